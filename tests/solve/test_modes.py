import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import beam_privsketch as ps
from tests.inputs import BUDGET, seeded

CENTERS, SIZES = np.array([[0, 0], [10, 1], [-3, 12.0]]), [5000, 2500, 1200]
ROWS = np.repeat(CENTERS, SIZES, axis=0) + np.random.default_rng(0).normal(size=(sum(SIZES), 2))
SKETCH = ps.Race(1, repetitions=1024, width=128)


def released(rows, sketch=SKETCH, **options):
    return ps.release(rows, sketch, BUDGET, _source=seeded(), **options)


@pytest.fixture(scope="module")
def release():
    return released(ROWS + 40)


def test_the_modes_of_a_mixture_come_highest_first_and_no_others(release):
    assert ps.modes(release) == pytest.approx(CENTERS + 40, abs=0.4)
    assert ps.modes(release, 1) == pytest.approx(CENTERS[:1] + 40, abs=0.4)


def test_a_found_frame_leads_the_search_to_far_data():
    origin, unit = np.array([1.7e9, 0]), np.array([3600, 0.01])
    found = ps.modes(released(origin + unit * ROWS, ps.Race(width=128)), 5)
    assert (found - origin) / unit == pytest.approx(CENTERS, abs=0.4)


def test_far_data_in_the_users_units_need_a_hint_or_bounds():
    release = released(ROWS + 1e8)
    with pytest.raises(ps.NotEnoughDataError, match="near="):
        ps.modes(release, 3)
    assert ps.modes(release, 3, near=[1e8 + 50, 1e8]) - 1e8 == pytest.approx(CENTERS, abs=0.4)
    bounded = released(ROWS + 1e8, bounds=dict.fromkeys(release.columns, (1e8 - 50, 1e8 + 900)))
    assert ps.modes(bounded, 3) - 1e8 == pytest.approx(CENTERS, abs=0.4)


def test_angular_modes_are_directions():
    axes = np.array([[1, 0, 0], [0, -0.6, 0.8]])
    rows = 10 * np.repeat(axes, [3000, 2000], axis=0) + np.random.default_rng(0).normal(size=(5000, 3))
    release = released(rows, ps.Race(kernel="angular", concatenate=6, repetitions=512))
    assert ps.modes(release, 4) == pytest.approx(axes, abs=0.1)


def test_a_diverse_sample_reaches_every_cluster_and_skips_empty_places(release):
    generator = np.random.default_rng(1)
    candidates = np.vstack([generator.uniform(-60, 140, (1500, 2)), ROWS[::20] + 40])
    picks = ps.diverse_sample(release, candidates, 10)
    distances = cdist(candidates[picks], CENTERS + 40)
    assert set(distances.argmin(axis=1)) == {0, 1, 2} and distances.min(axis=1).max() < 4
    assert pdist(candidates[picks]).min() > 0.8
    wide = released(ROWS + 40, ps.Race(5, repetitions=1024, width=128))
    assert cdist(candidates[ps.diverse_sample(wide, candidates, 3)], CENTERS + 40).argmin(
        axis=1
    ).tolist() == [0, 1, 2]


def test_copies_of_a_pick_come_last(release):
    candidates = np.array([[40, 40], [40, 40], [50, 41], [np.inf, 0]])
    assert ps.diverse_sample(release, candidates, 4).tolist() == [0, 2, 3, 1]


def test_bad_questions_are_named(release):
    with pytest.raises(ps.OptionError, match="k must be"):
        ps.modes(release, 0)
    with pytest.raises(ps.InputError, match="no infinite"):
        ps.modes(release, near=[np.inf, 0])
    with pytest.raises(ps.OptionError, match="from 1 to 3"):
        ps.diverse_sample(release, CENTERS, 4)
    with pytest.raises(ps.InputError, match="at least one candidate"):
        ps.diverse_sample(release, np.zeros((0, 2)))
    with pytest.raises(ps.ReleaseError, match="at least 4 repetitions"):
        ps.modes(released(ROWS, ps.Race(1, repetitions=1)))
