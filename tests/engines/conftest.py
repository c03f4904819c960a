"""Real engines as fixtures. Each starts when a test first needs it, and fails if it cannot."""

import contextlib
import signal

import pytest

from tests.engines.harness.expansion import ExpansionService
from tests.engines.harness.flink import Flink
from tests.engines.harness.kafka import Kafka
from tests.engines.harness.outbox import Outbox
from tests.engines.harness.prism import Prism

# A streaming job that stalls would otherwise hold up CI for good.
TEST_SECONDS = 300


@pytest.fixture(scope="session", autouse=True)
def _stop_engines_on_sigterm():
    """Engines have process groups of their own, so they would outlive a terminated pytest."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    yield
    signal.signal(signal.SIGTERM, previous)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Limit the time of each test's body. Fetching and starting engines do not count."""
    previous = signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"Still running after {TEST_SECONDS} s."))
    signal.alarm(TEST_SECONDS)
    try:
        return (yield)
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, previous)


@contextlib.contextmanager
def _running(engine):
    try:
        engine.start()
        exposed = [address for server in engine.servers for address in server.exposed_addresses()]
        assert not exposed, f"Listening beyond loopback: {exposed}"
        yield engine
    finally:
        for server in engine.servers:
            server.kill()


@pytest.fixture(scope="session")
def _flink_cluster(tmp_path_factory):
    with _running(Flink(tmp_path_factory.mktemp("flink"))) as cluster:
        yield cluster


@pytest.fixture
def flink(_flink_cluster):
    """The shared cluster, with a task manager and no jobs."""
    _flink_cluster.start_task_manager()
    yield _flink_cluster
    _flink_cluster.cancel_jobs()


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with _running(Kafka(tmp_path_factory.mktemp("kafka"))) as broker:
        yield broker


@pytest.fixture(scope="session")
def expansion_service(tmp_path_factory):
    """The address to give to ReadFromKafka and WriteToKafka."""
    with _running(ExpansionService(tmp_path_factory.mktemp("expansion"))) as service:
        yield service.address


@pytest.fixture
def prism(tmp_path_factory):
    """A server for each test: it starts at once, and takes any unfinished job with it."""
    with _running(Prism(tmp_path_factory.mktemp("prism"))) as server:
        yield server


@pytest.fixture
def outbox(tmp_path):
    return Outbox(tmp_path / "outbox")
