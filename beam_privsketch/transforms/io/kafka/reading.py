"""Read a Kafka topic through Beam's Java connector."""

import logging
import time
from typing import Any

from apache_beam.options.pipeline_options import DebugOptions

from beam_privsketch.jobs.windows import times
from beam_privsketch.transforms.flink_options import FlinkJavaOptions
from beam_privsketch.transforms.io.addresses import choice
from beam_privsketch.transforms.io.kafka.checks import check_transactions, seek_time, survey_topic
from beam_privsketch.transforms.io.kafka.records import parsed
from beam_privsketch.transforms.io.kafka.topic import KafkaTopic
from beam_privsketch.transforms.io.messages.envelopes import parse_operations
from beam_privsketch.transforms.io.messages.parser import MessageParser
from beam_privsketch.transforms.io.messages.registry import REGISTRY_URL, Registry
from beam_privsketch.transforms.running import is_dataflow, is_dry_run

_SETTINGS = ("timestamps", "since", "commit_group", "operations", "heartbeats", REGISTRY_URL)
_TIMESTAMP_POLICIES = {"broker": "LogAppendTime", "producer": "CreateTime"}
_BUNDLE_MESSAGES = "20000"  # a bundle also ends after a second
_CONSUMER = {
    # A new job reads the topic again, for the rows of the windows that the last one left open.
    "auto.offset.reset": "earliest",
    "enable.auto.commit": "false",
    # A producer that aborts and sends again would otherwise have its rows counted twice.
    "isolation.level": "read_committed",
}


class KafkaSource:
    def __init__(self, address: str) -> None:
        self.topic = KafkaTopic.parse(address, *_SETTINGS)
        settings = self.topic.settings
        self._policy = _TIMESTAMP_POLICIES[choice(settings, "timestamps", list(_TIMESTAMP_POLICIES))]
        self._has_heartbeats = choice(settings, "heartbeats", ["false", "true"]) == "true"
        self._operations = parse_operations(settings.get("operations"))
        self.since = times.moment("since", settings["since"]) if "since" in settings else None
        self.columns: frozenset[str] = frozenset()  # of the latest messages, once the job is built

    def _parser(self) -> MessageParser:
        settings = self.topic.settings
        url = settings.get(REGISTRY_URL) or self.topic.with_secrets().get(REGISTRY_URL)
        return MessageParser(self._operations, Registry(url, settings.get("properties")) if url else None)

    def _check(self, pipeline: Any, parser: MessageParser, since: int | None) -> int | None:
        """Check the topic, and give the time to seek to."""
        if parser.registry is not None:
            parser.registry.check()
        survey = survey_topic(self.topic, parser, self._policy)
        if survey is not None:
            self.columns = survey.columns
            # Dataflow runs another reader.
            if not self._has_heartbeats and not is_dataflow(pipeline):
                check_transactions(self.topic.name, survey)
        return None if since is None else seek_time(self.topic.name, since, survey)

    def _group(self) -> dict[str, str]:
        """A group for this job alone: from an older job's offsets it would skip the open windows' rows."""
        if not (prefix := self.topic.settings.get("commit_group")):
            return {}
        group = f"{prefix}-{time.time_ns() // 10**6}"
        logging.getLogger("beam_privsketch").warning("The job commits its offsets to the group %s.", group)
        return {"group.id": group}

    def read(self, begin: Any) -> Any:
        from apache_beam.io.kafka import ReadFromKafka

        pipeline, parser = begin.pipeline, self._parser()
        self.topic.check_runner(pipeline)
        since = None if self.since is None else -(-self.since // 1000)  # Kafka keeps milliseconds
        seek = since if is_dry_run(pipeline.options) else self._check(pipeline, parser, since)
        _prepare_runner(pipeline)
        group = self._group()
        with self.topic.expansion_service(pipeline) as service:
            records = begin | ReadFromKafka(
                {**_CONSUMER, **self.topic.for_workers(), **group},
                [self.topic.name],
                start_read_time=seek,
                commit_offset_in_finalize=bool(group),
                timestamp_policy=self._policy,
                with_metadata=True,
                expansion_service=service,
            )
        return parsed(records, parser, self._policy, since)


def _prepare_runner(pipeline: Any) -> None:
    if not is_dataflow(pipeline):
        pipeline.options.view_as(DebugOptions).add_experiment("use_deprecated_read")
    flink = pipeline.options.view_as(FlinkJavaOptions)
    # Flink otherwise copies each record between its operators, and waits for Python after every thousand.
    flink.faster_copy = True
    flink.max_bundle_size = flink.max_bundle_size or _BUNDLE_MESSAGES
    if flink.checkpointing_interval is not None:
        # Else a bundle that a checkpoint ends holds its output and the watermark until the next row comes.
        flink.finish_bundle_before_checkpointing = True
