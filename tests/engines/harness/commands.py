"""Run the product as a user does, in a process of its own."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from tests.engines.harness.flink import Flink
from tests.engines.harness.processes import REPOSITORY, Server

PRIVSKETCH = [sys.executable, "-m", "beam_privsketch"]


def submit(flink: Flink, *arguments: str | Path) -> list[str | Path]:
    """The command that launches a job with templates/flink/submit.sh."""
    settings = [f"PYTHON={sys.executable}", f"JOB_ENDPOINT={flink.job_endpoint}"]
    return ["env", *settings, REPOSITORY / "templates/flink/submit.sh", *arguments, *flink.worker_arguments]


def run(command: list[str | Path]) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, capture_output=True, text=True)


@contextlib.contextmanager
def background(command: list[str | Path], directory: Path) -> Iterator[Server]:
    """A command that reads a stream, and so never ends by itself."""
    process = Server("command", command, directory)
    try:
        yield process
    finally:
        process.kill()
