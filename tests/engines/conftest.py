"""Real engines as fixtures. Each starts when a test first needs it, and fails if it cannot."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.engines.harness.downloads import prism_binary
from tests.engines.harness.expansion import ExpansionService
from tests.engines.harness.flink import Flink
from tests.engines.harness.kafka import Kafka
from tests.engines.harness.prism import Prism
from tests.engines.harness.processes import running

# A streaming job that stalls would otherwise hold up CI for good.
TEST_SECONDS = 600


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


@pytest.fixture(scope="session")
def _flink_cluster(tmp_path_factory):
    with running(Flink(tmp_path_factory.mktemp("flink"))) as cluster:
        yield cluster


@pytest.fixture
def flink(_flink_cluster):
    """The shared cluster, with its task managers and no jobs."""
    _flink_cluster.start_task_managers()
    yield _flink_cluster
    _flink_cluster.cancel_jobs()


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with running(Kafka(tmp_path_factory.mktemp("kafka"))) as broker:
        yield broker


@pytest.fixture(scope="session")
def expansion_service(tmp_path_factory):
    """The address to give to ReadFromKafka and WriteToKafka."""
    with running(ExpansionService(tmp_path_factory.mktemp("expansion"))) as service:
        yield service.address


@pytest.fixture(scope="session", autouse=True)
def _prism_build(request):
    """Prism takes minutes to compile, so that goes on while other tests download jars or wait for windows."""
    is_needed = any("prism" in test.fixturenames for test in request.session.items)
    with ThreadPoolExecutor(1) as background:
        yield background.submit(prism_binary) if is_needed else None


@pytest.fixture
def prism(_prism_build, tmp_path_factory):
    """A server for each test: it starts at once, and takes any unfinished job with it."""
    _prism_build.result()
    with running(Prism(tmp_path_factory.mktemp("prism"))) as server:
        yield server
