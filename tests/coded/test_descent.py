import multiprocessing
import os
import pickle
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np
import pytest

from beam_privsketch import coded
from beam_privsketch.coded.worker import kept_blocks
from beam_privsketch.errors import OptionError, PrivSketchError
from tests.coded.problems import awkward_problem, encoded, loss_over_optimum, plain_problem, table_of


class Wire(Executor):
    """Runs each task at once through pickle, as a network would, and records the traffic."""

    def __init__(self):
        self.sent, self.received = [], []

    def submit(self, task):
        message = pickle.dumps(task)
        future = Future()
        future.set_result(pickle.loads(message)())
        self.sent.append(len(message))
        self.received.append(len(pickle.dumps(future.result())))
        return future


class Silent(Executor):
    def __init__(self):
        self.futures = []

    def submit(self, task):
        self.futures.append(Future())
        return self.futures[-1]


class Failing(Executor):
    def submit(self, task):
        future = Future()
        future.set_exception(ConnectionError("unplugged"))
        return future


@pytest.mark.parametrize("encoding", ["garbled", "srht", "haar"])
def test_waiting_for_all_gives_the_exact_gradient(encoding):
    features, target = plain_problem()
    blocks = encoded(features, target, encoding=encoding, blocks=7)
    fit = coded.descend(blocks, wait_for=7, steps=3, step_size=1e-4)
    design, expected = np.column_stack([np.ones(500), features]), np.zeros(4)
    for found in fit.path_:
        expected = expected - 1e-4 * 2 * design.T @ (design @ expected - target)
        np.testing.assert_allclose(found, expected, rtol=1e-11)


def test_gradients_of_disjoint_quorums_average_to_the_exact_one():
    features, target = plain_problem()
    blocks = encoded(features, target, blocks=6, intercept=False)
    firsts = [coded.descend(blocks[i : i + 2], wait_for=2, steps=1, step_size=1).coef_ for i in (0, 2, 4)]
    np.testing.assert_allclose(np.mean(firsts, axis=0), 2 * features.T @ target)


def test_exact_gradients_converge_at_once_on_awkward_columns():
    problem = awkward_problem()
    fit = coded.descend(encoded(*problem), wait_for=16)
    assert loss_over_optimum(fit, *problem) == pytest.approx(1, abs=1e-9)
    assert len(fit.path_) < 15


def test_changing_stragglers_beat_the_one_shot_sketch():
    problem = plain_problem(1024, 20)
    fit = coded.descend(encoded(*problem), Wire(), steps=200)
    assert fit.blocks_used_.shape == (200, 8)
    # One sketch of half the rows costs about d/N, and averaging 100 steps a hundredth of that.
    assert loss_over_optimum(fit, *problem) - 1 < 21 / 1024 / 10


def test_a_quorum_with_barely_enough_rows_does_not_diverge():
    problem = plain_problem(512, 15)
    fit = coded.descend(encoded(*problem, blocks=32), Wire(), wait_for=1, steps=300)
    assert loss_over_optimum(fit, *problem) < 1.1


def test_constant_zero_and_repeated_columns_are_harmless():
    features, target = awkward_problem()
    features = np.column_stack([features, features[:, 1], np.zeros(6000), np.full(6000, 0.998)])
    assert loss_over_optimum(coded.descend(encoded(features, target), Wire()), features, target) < 1.01


def test_a_target_of_zeros_gives_zeros():
    fit = coded.descend(encoded(plain_problem()[0], np.zeros(500)))
    assert not fit.path_.any()


@pytest.mark.parametrize("stored", [False, True])
def test_blocks_travel_at_most_once(stored, tmp_path):
    blocks, wire = encoded(*plain_problem(8192), blocks=4), Wire()
    coded.save(blocks, tmp_path)
    coded.descend(tmp_path if stored else blocks, wire, steps=10)
    small = blocks[0].values.nbytes / 50
    assert sum(size > small for size in wire.sent) == (0 if stored else 4)
    assert max(wire.received) < small


def test_a_restarted_worker_gets_its_block_again():
    class Forgetful(Wire):
        def submit(self, task):
            if len(self.sent) == 6:
                kept_blocks.cache_clear()
            return super().submit(task)

    problem, wire = plain_problem(8192), Forgetful()
    fit = coded.descend(encoded(*problem, blocks=4), wire, wait_for=4, steps=3, step_size=1 / 16384)
    assert sum(size > 10_000 for size in wire.sent) == 8
    assert loss_over_optimum(fit, *problem) < 1.001


def test_silent_and_failing_workers_are_passed_over():
    problem, silent = awkward_problem(), Silent()
    fit = coded.descend(encoded(*problem, blocks=8), [Wire(), silent, Wire(), Failing()])
    assert set(fit.blocks_used_.ravel()) == {0, 2, 4, 6}
    assert loss_over_optimum(fit, *problem) < 1.01
    assert [future.cancelled() for future in silent.futures] == [True, True]


def test_late_answers_are_never_used():
    class Late(Executor):
        """Answers each request only when the next worker is asked again."""

        def __init__(self):
            self.held = []

        def submit(self, task):
            self.held.append((Future(), task))
            return self.held[-1][0]

    class Prompt(Wire):
        def submit(self, task):
            while late.held and late.held[0][1].__self__.step < task.__self__.step:
                future, old = late.held.pop(0)
                future.set_result(old())
            return super().submit(task)

    late = Late()
    fit = coded.descend(encoded(*plain_problem(), blocks=2), [Prompt(), late], steps=6)
    assert not fit.blocks_used_.any()


def test_a_small_pool_still_hears_every_block():
    with ThreadPoolExecutor(1) as pool:
        fit = coded.descend(encoded(*plain_problem(), blocks=8), pool, steps=100)
    assert set(fit.blocks_used_.ravel()) == set(range(8))


def test_a_process_that_died_is_passed_over():
    problem, context = awkward_problem(), multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as alive, ProcessPoolExecutor(1, context) as dead:
        with pytest.raises(BrokenProcessPool):
            dead.submit(os._exit, 1).result()
        fit = coded.descend(encoded(*problem, blocks=4), [alive, dead])
    assert loss_over_optimum(fit, *problem) < 1.01


def test_too_many_lost_workers_are_an_error_and_not_a_hang():
    blocks = encoded(*plain_problem(), blocks=4)
    with pytest.raises(PrivSketchError, match=r"blocks 1, 3 keep failing.*unplugged"):
        coded.descend(blocks, [Wire(), Failing()], wait_for=3)
    with pytest.raises(PrivSketchError, match="only 2 of the 3 blocks"):
        coded.descend(blocks, [Wire(), Silent()], wait_for=3, timeout=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wait_for": 17}, "from 1 to 16; got 17"),
        ({"steps": 0}, "from 1 to"),
        ({"step_size": float("nan")}, "above 0"),
        ({"timeout": -1}, "above 0"),
        ({"executor": []}, "get_executor"),
        ({"step_size": 1e9}, "diverged"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(OptionError, match=message):
        coded.descend(encoded(*plain_problem()), **options)


def test_a_table_is_not_mistaken_for_blocks():
    with pytest.raises(PrivSketchError, match="list of coded blocks"):
        coded.descend(table_of(*plain_problem()))
