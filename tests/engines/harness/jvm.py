"""The command line for a small, quickly started JVM that listens on loopback only."""

import zipfile
from pathlib import Path

from tests.engines.harness.downloads import JAVA_SOURCES, class_path, run_tool

# Flink and Beam serialise these packages' classes by reflection.
_OPENED_PACKAGES = ["lang", "net", "io", "nio", "time", "util", "util.concurrent", "util.concurrent.atomic"]


def java_command(project: str, heap_megabytes: int, directory: Path) -> list[str]:
    """`java` and its options, up to the main class. Temporary files go in `directory`."""
    return [
        "env",
        f"LD_PRELOAD={_loopback_library(directory)}",
        # Google's libraries are on the class path, and would look for a cloud metadata server.
        "NO_GCE_CHECK=true",
        "java",
        f"-Xmx{heap_megabytes}m",
        # The optimising compiler and the parallel collector cost more than a short test gains.
        "-XX:TieredStopAtLevel=1",
        "-XX:+UseSerialGC",
        "-XX:-UsePerfData",
        "-Djava.net.preferIPv4Stack=true",
        f"-Djava.io.tmpdir={directory}",
        "-Dorg.slf4j.simpleLogger.showDateTime=true",
        "-Dorg.slf4j.simpleLogger.dateTimeFormat=HH:mm:ss.SSS",
        *(f"--add-opens=java.base/java.{package}=ALL-UNNAMED" for package in _OPENED_PACKAGES),
        "--add-opens=java.base/sun.nio.ch=ALL-UNNAMED",
        "-cp",
        class_path(project),
    ]


def empty_jar(directory: Path) -> Path:
    """A jar to stage in place of the class path, which every process here already has."""
    jar = directory / "empty.jar"
    with zipfile.ZipFile(jar, "w") as archive:
        archive.writestr("META-INF/MANIFEST.MF", "Manifest-Version: 1.0\n")
    return jar


def _loopback_library(directory: Path) -> Path:
    library = directory / "bind_loopback.so"
    if not library.exists():
        run_tool("cc", "-shared", "-fPIC", "-o", library, JAVA_SOURCES / "bind_loopback.c")
    return library
