"""Beam's portable local runner, as a job server that outlives its jobs."""

from pathlib import Path

from apache_beam.options.pipeline_options import PipelineOptions

from tests.engines.harness.downloads import prism_binary
from tests.engines.harness.processes import LOOPBACK, Server, free_port
from tests.engines.harness.python_worker import process_environment


class Prism:
    """Runs Beam pipelines that are given `options()`."""

    def __init__(self, directory: Path):
        self.directory = directory
        self._port = free_port()
        self.job_endpoint = f"{LOOPBACK}:{self._port}"
        # Not LOOPBACK workers: despite the name, their pool listens on every interface.
        self._worker_arguments = process_environment(directory)
        self.servers: list[Server] = []

    def start(self) -> None:
        command = [prism_binary(), f"--job_port={self._port}", "--serve_http=false", "--log_kind=text"]
        self.servers.append(Server("prism", command, self.directory))
        self.servers[0].wait_for_port(self._port)

    def arguments(self, *extra: str) -> list[str]:
        """Command-line options for a job. Add `--streaming` for a TestStream."""
        return [
            "--runner=PortableRunner",
            f"--job_endpoint={self.job_endpoint}",
            *self._worker_arguments,
            *extra,
        ]

    def options(self, *extra: str) -> PipelineOptions:
        return PipelineOptions(self.arguments(*extra))
