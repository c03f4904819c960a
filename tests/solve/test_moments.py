import numpy as np
import pytest

import beam_privsketch as ps
from tests.solve.gram_releases import USUAL, linear_table, released, stacked, true_bounds

TABLE = linear_table()
A = stacked(TABLE, list(TABLE))


def assert_near(matrix, exact, tolerance):
    scale = np.sqrt(np.diag(exact))
    assert np.abs((matrix - exact) / np.outer(scale, scale)).max() < tolerance


@pytest.mark.parametrize("options", [{}, {"bounds": true_bounds(TABLE)}, {"target": "second"}])
def test_sums_means_and_covariances_match_numpy(options):
    release = released(TABLE, **options)
    with_ones = np.column_stack([np.ones(len(A)), A])
    assert_near(ps.second_moment(release), A.T @ A, 1e-3)
    assert_near(ps.second_moment(release, intercept=True), with_ones.T @ with_ones, 1e-3)
    assert_near(ps.second_moment(release, mean=True), A.T @ A / len(A), 1e-3)
    assert_near(ps.second_moment(release, centered=True, mean=True), np.cov(A.T, ddof=0), 1e-3)


@pytest.mark.parametrize("sketch", [ps.JL(size=20_000), ps.CountSketch(size=4000)])
def test_row_sketches_estimate_the_same_matrix(sketch):
    table = linear_table(40_000)
    release = released(table, ps.Budget(20, 1e-6), sketch)
    assert_near(
        ps.second_moment(release, centered=True, mean=True), np.cov(stacked(table, list(table)).T), 0.25
    )


def test_a_tiny_spread_far_from_zero_keeps_its_digits():
    column = 1e8 + np.random.default_rng(0).uniform(-0.01, 0.01, 3000)
    covariance = ps.second_moment(released({"x": column}), centered=True, mean=True)
    assert covariance[0, 0] == pytest.approx(column.var(), rel=1e-2)


@pytest.mark.parametrize("sketch", [ps.Gram(), ps.JL(size=50), ps.CountSketch(size=50)])
@pytest.mark.parametrize("centered", [False, True])
def test_pure_noise_is_still_positive_semidefinite(sketch, centered):
    for seed in range(5):
        release = released({name: np.zeros(0) for name in TABLE}, USUAL, sketch, seed, norm_bound=1)
        matrix = ps.second_moment(release, centered=centered, mean=centered)
        np.testing.assert_array_equal(matrix, matrix.T)
        assert np.linalg.eigvalsh(matrix)[0] >= -1e-12 * np.trace(matrix)


def test_directional_variance_answers_cut_queries():
    rng = np.random.default_rng(0)
    ends = rng.integers(6, size=(20_000, 2))
    edges = np.eye(6)[ends[:, 0]] - np.eye(6)[ends[:, 1]]
    table = {f"v{i}": edges[:, i].copy() for i in range(6)}
    release = released(table, USUAL, norm_bound=2**0.5, intercept=False)
    sides = np.array([[1, 0, 0, 0, 0, 0], [1, 1, 0, 1, 0, 0]])
    cuts = [np.sum(side[ends[:, 0]] != side[ends[:, 1]]) for side in sides]
    assert ps.directional_variance(release, sides) == pytest.approx(cuts, abs=100)


def test_one_direction_gives_one_number_by_position_or_name():
    release, direction = released(TABLE), [1, 0.01, 0, -1, 2]
    named = dict(zip(TABLE, direction, strict=True))
    for given in (direction, np.array(direction), named):
        variance = ps.directional_variance(release, given, centered=True, mean=True)
        assert isinstance(variance, float)
        assert variance == pytest.approx((A @ direction).var(), rel=1e-3)
    for given in ([direction], [named]):
        assert ps.directional_variance(release, given).shape == (1,)


@pytest.mark.parametrize("option", ["centered", "mean", "intercept"])
def test_without_an_intercept_there_is_no_count(option):
    with pytest.raises(ps.OptionError, match=f"{option}=True needs the row count"):
        ps.second_moment(released(TABLE, intercept=False, norm_bound=1000), **{option: True})
