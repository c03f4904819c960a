"""The quick form of the audit; benchmarks/audit.py is the long one. All noise here is seeded."""

import math

import numpy as np
import pytest
from scipy import stats

from beam_privsketch import Budget
from tests.audit.attacks import ATTACKS, PROBES, TIGHT
from tests.audit.bound import CONFIDENCE, Attack, bounds_for_cuts, epsilon_bound
from tests.audit.faults import FAULTS


def share_of_claim(attack, runs, seed=0):
    return epsilon_bound(attack, runs, np.random.default_rng(seed).bytes) / attack.claim.epsilon


@pytest.mark.parametrize("name", TIGHT)
def test_the_bound_comes_near_the_claim_and_stays_under_it(name):
    attack = TIGHT[name]()
    assert 0.1 < share_of_claim(attack, attack.runs) < 1


@pytest.mark.parametrize("name", PROBES)
def test_a_probe_for_one_leak_stays_under_the_claim(name):
    attack = PROBES[name]()
    assert share_of_claim(attack, attack.runs) < 1


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_takes_the_bound_past_the_claim(name):
    fault = FAULTS[name]
    attack = ATTACKS[fault.attack]()
    with fault.plant():
        assert share_of_claim(attack, fault.runs) > 1


def test_the_rates_are_scipys_exact_intervals():
    alarms, hits = np.arange(500.0) < 12, np.arange(400.0) < 170
    high = stats.binomtest(12, 500).proportion_ci(CONFIDENCE).high
    low = stats.binomtest(170, 400).proportion_ci(CONFIDENCE).low
    bounds = [bounds_for_cuts(alarms, hits, np.array([cut]), 0.1)[0] for cut in (-1, 0.5, 2)]
    np.testing.assert_allclose(bounds, [0, math.log((low - 0.1) / high), 0], rtol=1e-6)


def test_the_bound_is_sound_and_close_for_randomized_response():
    """Its ε is known exactly. Beside it stand figures of pure noise, on which a test could be overfitted."""

    def observe(present, runs, source):
        generator = np.random.default_rng(list(source(8)))
        answers = (generator.random(runs) < 1 / (1 + math.e)) != present
        return np.column_stack([answers, generator.standard_normal((runs, 20))])

    shares = np.array([share_of_claim(Attack(Budget(1, 0), observe, 0), 1000, seed) for seed in range(100)])
    assert (shares > 1).sum() <= 1
    assert np.median(shares) > 0.65
