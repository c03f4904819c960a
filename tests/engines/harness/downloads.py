"""Fetch the engines with Maven and Go, and keep the results under .engines/."""

import hashlib
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.engines.harness.processes import LOOPBACK, REPOSITORY, EngineError

CACHE = REPOSITORY / ".engines"
JAVA_SOURCES = Path(__file__).parent / "java"

_BUILD_CLASS_PATH = "org.apache.maven.plugins:maven-dependency-plugin:2.8:build-classpath"
_BEAM_GO_MODULE = "github.com/apache/beam/sdks/v2"
_PRISM_VERSION = "v2.78.0"
_PRISM_SERVER = "go/pkg/beam/runners/prism/internal/jobservices/server.go"
_PRISM_LISTEN = 'net.Listen("tcp", fmt.Sprintf(":%d", port))'


def class_path(project: str) -> str:
    """The jars that java/`project`/pom.xml depends on, downloaded if need be."""
    pom = JAVA_SOURCES / project / "pom.xml"
    listing = CACHE / f"{project}-{hashlib.sha256(pom.read_bytes()).hexdigest()[:12]}.classpath"
    if not (listing.exists() and all(map(os.path.isfile, listing.read_text().split(os.pathsep)))):
        CACHE.mkdir(exist_ok=True)
        run_tool("mvn", "-B", "-q", "-f", pom, _BUILD_CLASS_PATH, f"-Dmdep.outputFile={listing}")
    return listing.read_text()


def prism_binary() -> Path:
    """Prism, built with one line changed: it has no option to listen on loopback only."""
    binary = CACHE / f"prism-{_PRISM_VERSION}" / "prism"
    if binary.exists():
        return binary
    CACHE.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        download = run_tool("go", "mod", "download", "-json", f"{_BEAM_GO_MODULE}@{_PRISM_VERSION}")
        source = Path(scratch)
        _copy_go_sources(Path(json.loads(download)["Dir"]), source)
        _bind_to_loopback(source / _PRISM_SERVER)
        build = ["go", "install", "-C", source, "-buildvcs=false", "./go/cmd/prism"]
        run_tool("nice", *build, GOBIN=str(binary.parent))
    return binary


def run_tool(*command: str | Path, **environment: str) -> str:
    """Run a command to its end and return its standard output."""
    if shutil.which(command[0]) is None:
        raise EngineError(f"The engine tests need `{command[0]}` on the PATH.")
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        output = (done.stdout + done.stderr)[-4000:]
        raise EngineError(f"`{command[0]}` exited with status {done.returncode}:\n{output}")
    return done.stdout


def _copy_go_sources(module: Path, target: Path) -> None:
    # File by file, because copytree would keep the module cache's read-only modes.
    for file in [module / "go.mod", module / "go.sum", *(module / "go").rglob("*")]:
        if file.is_file():
            copy = target / file.relative_to(module)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)


def _bind_to_loopback(server: Path) -> None:
    code = server.read_text()
    if _PRISM_LISTEN not in code:
        raise EngineError(f"Prism {_PRISM_VERSION} no longer calls {_PRISM_LISTEN} in {_PRISM_SERVER}.")
    server.write_text(code.replace(_PRISM_LISTEN, _PRISM_LISTEN.replace(":%d", f"{LOOPBACK}:%d")))
