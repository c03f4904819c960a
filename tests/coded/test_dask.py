"""Descent on a real Dask cluster: four worker processes on the loopback interface."""

import os
import signal
from concurrent.futures import Executor

import pytest

from beam_privsketch import coded
from beam_privsketch.errors import PrivSketchError
from tests.coded.problems import awkward_problem, encoded, loss_over_optimum

distributed = pytest.importorskip("distributed")


class KilledMidway(Executor):
    """Kills its worker's process just before the third request."""

    def __init__(self, executor, process):
        self.executor, self.process, self.requests = executor, process, 0

    def submit(self, task):
        self.requests += 1
        if self.requests == 3:
            os.kill(self.process, signal.SIGKILL)
        return self.executor.submit(task)


def test_descent_outlives_a_slow_worker_and_a_dead_one(tmp_path):
    problem = awkward_problem()
    blocks = encoded(*problem, blocks=4)
    coded.save(blocks, tmp_path)
    # The scheduler serves HTTP even with no dashboard; keep that on a free loopback port.
    cluster = distributed.LocalCluster(
        n_workers=4,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        processes = client.run(os.getpid)
        addresses = sorted(processes)
        workers = [client.get_executor(workers=[address]) for address in addresses]

        exact = coded.descend(tmp_path, workers, wait_for=4)
        assert loss_over_optimum(exact, *problem) == pytest.approx(1, abs=1e-9)
        held = client.run(_indices_of_kept_blocks())
        assert [held[address] for address in addresses] == [[0], [1], [2], [3]]

        pooled = coded.descend(blocks, client.get_executor(), steps=6)
        assert loss_over_optimum(pooled, *problem) < 1.01

        # Worker 0 is too slow to answer until it is released, and worker 1 dies during the descent.
        started, release = distributed.Event(), distributed.Event()
        stall = client.submit(lambda: (started.set(), release.wait()), workers=[addresses[0]])
        started.wait()
        doomed = KilledMidway(workers[1], processes[addresses[1]])
        fit = coded.descend(blocks, [workers[0], doomed, *workers[2:]], steps=40)
        assert doomed.requests >= 3
        assert 0 not in fit.blocks_used_
        assert fit.blocks_used_[-1].tolist() == [2, 3]
        assert loss_over_optimum(fit, *problem) < 1.01

        release.set()
        stall.result()
        recovered = coded.descend(blocks, workers, wait_for=3, steps=4)
        assert recovered.blocks_used_[-1].tolist() == [0, 2, 3]
        with pytest.raises(PrivSketchError, match="of the 4 blocks needed"):
            coded.descend(blocks, workers, wait_for=4, timeout=0.5)


def _indices_of_kept_blocks():
    def indices():  # Nested, so that it is sent by value to workers that cannot import the tests.
        import gc

        from beam_privsketch.coded import Block

        return sorted(each.index for each in gc.get_objects() if type(each) is Block)

    return indices
