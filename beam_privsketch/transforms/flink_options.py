"""The flags of Beam's Flink runner that only its Java side declares, so that they count as known."""

import argparse

from apache_beam.options.pipeline_options import PipelineOptions

_VALUES = """
    auto_watermark_interval checkpoint_timeout_millis checkpointing_interval checkpointing_mode
    execution_mode_for_batch execution_retry_delay flink_conf_dir job_check_interval_in_secs
    latency_tracking_interval max_bundle_size max_bundle_time_mills min_pause_between_checkpoints
    num_concurrent_checkpoints number_of_execution_retries report_checkpoint_duration savepoint_path
    shutdown_sources_after_idle_ms state_backend state_backend_factory state_backend_storage_path
    tolerable_checkpoint_failure_number
"""
_SWITCHES = """
    allow_non_restored_state disable_metrics externalized_checkpoints_enabled faster_copy
    finish_bundle_before_checkpointing force_unaligned_checkpoint_enabled object_reuse
    retain_externalized_checkpoints_on_cancellation unaligned_checkpoint_enabled
"""


class FlinkJavaOptions(PipelineOptions):
    @classmethod
    def _add_argparse_args(cls, parser: argparse.ArgumentParser) -> None:
        for name in _VALUES.split():
            parser.add_argument(f"--{name}")
        for name in _SWITCHES.split():
            parser.add_argument(f"--{name}", action="store_true", default=None)
