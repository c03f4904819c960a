"""The Java service that expands Beam's ReadFromKafka and WriteToKafka."""

from pathlib import Path

from tests.engines.harness.jvm import empty_jar, java_command
from tests.engines.harness.processes import LOOPBACK, Server, free_port


class ExpansionService:
    """Pass `address` as a Kafka transform's `expansion_service`. The result runs on Flink only."""

    def __init__(self, directory: Path):
        self.directory = directory
        self._port = free_port()
        self.address = f"{LOOPBACK}:{self._port}"
        self.servers: list[Server] = []

    def start(self) -> None:
        command = [
            *java_command("flink", 384, self.directory),
            "org.apache.beam.sdk.expansion.service.ExpansionService",
            str(self._port),
            # Java transforms then run inside the task manager, and need no container.
            "--defaultEnvironmentType=EMBEDDED",
            # Flink's own source operator reads the topic, in place of a splittable DoFn.
            "--experiments=use_deprecated_read",
            f"--filesToStage={empty_jar(self.directory)}",
        ]
        self.servers.append(Server("expansion-service", command, self.directory))
        self.servers[0].wait_for_port(self._port)
