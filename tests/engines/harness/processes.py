"""Background servers: start one, wait for it, check where it listens, and kill it."""

import contextlib
import ipaddress
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import psutil

LOOPBACK = "127.0.0.1"
REPOSITORY = Path(__file__).resolve().parents[3]
# Generous, because several JVMs start at once on a small machine.
START_SECONDS = 300

T = TypeVar("T")
_ports_given: set[int] = set()


class EngineError(RuntimeError):
    """An engine could not be fetched or started, or a job on it failed."""


def free_port() -> int:
    """A port that is free now and was not promised to a server that has yet to bind it."""
    while True:
        with socket.socket() as probe:
            probe.bind((LOOPBACK, 0))
            port = probe.getsockname()[1]
        if port not in _ports_given:
            _ports_given.add(port)
            return port


def wait_until(condition: Callable[[], T], what: str, seconds: float = 120) -> T:
    """Poll `condition` and return its first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s for {what}.")
        time.sleep(0.2)
    return value


class Server:
    """A process in a group of its own, so that killing it kills its children too."""

    def __init__(self, name: str, command: Sequence[str | Path], directory: Path):
        self.name = name
        self.log = directory / f"{name}.log"
        with self.log.open("ab") as output:
            self._process = subprocess.Popen(
                command,
                cwd=directory,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        self.pid = self._process.pid
        self._killed = False

    def wait_until(self, condition: Callable[[], T], what: str) -> T:
        """Wait for `condition`, but fail at once, with the log, if the server exits."""

        def alive_and_ready() -> T:
            if (status := self._process.poll()) is not None:
                raise EngineError(f"{self.name} exited with status {status}.\n{self.log_tail()}")
            return condition()

        try:
            return wait_until(alive_and_ready, what, START_SECONDS)
        except TimeoutError as error:
            raise EngineError(f"{error}\n{self.log_tail()}") from None

    def wait(self) -> int:
        """Wait for the process to end by itself, and give its exit status."""
        return self._process.wait(START_SECONDS)

    def wait_for_port(self, port: int) -> None:
        self.wait_until(lambda: _accepts_connections(port), f"{self.name} to listen on port {port}")

    def exposed_addresses(self) -> list[str]:
        """Where the server or any of its children listens, other than on loopback."""
        exposed = []
        root = psutil.Process(self.pid)
        for process in [root, *root.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                exposed += [
                    f"{self.name} {connection.laddr.ip}:{connection.laddr.port}"
                    for connection in process.net_connections("tcp")
                    if connection.status == psutil.CONN_LISTEN
                    and not ipaddress.ip_address(connection.laddr.ip).is_loopback
                ]
        return exposed

    def log_tail(self, lines: int = 40) -> str:
        tail = self.log.read_text(errors="replace").splitlines()[-lines:]
        return "\n".join([f"End of {self.log}:", *tail])

    def kill(self) -> None:
        """Send SIGKILL to the whole group. Its data is scratch, so nothing needs a clean exit."""
        if not self._killed:
            self._killed = True
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self._process.wait()


@contextlib.contextmanager
def running(engine: Any) -> Iterator[Any]:
    """Start anything that has `start()` and `servers`, and kill those servers afterwards."""
    try:
        engine.start()
        if exposed := [address for server in engine.servers for address in server.exposed_addresses()]:
            raise EngineError(f"Listening beyond loopback: {exposed}")
        yield engine
    finally:
        for server in engine.servers:
            server.kill()


def _accepts_connections(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
