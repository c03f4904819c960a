import numpy as np
import pytest
import statsmodels.api as sm

import beam_privsketch as ps
from tests.solve.gram_releases import COEF, FEATURES, INTERCEPT, USUAL, linear_table, released, stacked

BOUNDS = {"a": (7, 13), "b": (-800, -200), "c": (-0.14, 0.14), "y": (20, 65)}


@pytest.mark.parametrize("alpha", [0.05, 0.3])
@pytest.mark.parametrize("options", [{}, {"bounds": BOUNDS}])
def test_with_little_noise_they_are_the_classical_ones(options, alpha):
    table = linear_table()
    fit = ps.least_squares(released(table, columns=FEATURES, target="y", **options))
    exact = sm.OLS(table["y"], sm.add_constant(stacked(table))).fit().conf_int(alpha)
    assert (np.abs(fit.conf_int(alpha, intercept=True) - exact) < 0.02 * np.diff(exact)).all()
    np.testing.assert_array_equal(fit.conf_int(alpha), fit.conf_int(alpha, intercept=True)[1:])


@pytest.mark.parametrize(
    ("sketch", "options"),
    [
        (ps.Gram(), {"bounds": BOUNDS}),
        (ps.Gram(), {}),
        (ps.JL(size=500), {"bounds": BOUNDS}),
    ],
)
def test_they_cover_the_truth_when_the_noise_matters(sketch, options):
    truth, covered = np.array([INTERCEPT, *COEF]), []
    for seed in range(60):
        table = linear_table(4000, seed)
        fit = ps.least_squares(released(table, USUAL, sketch, seed, columns=FEATURES, target="y", **options))
        low, high = fit.conf_int(intercept=True).T
        assert ((low[1:] <= fit.coef_) & (fit.coef_ <= high[1:])).all()
        covered.append((low <= truth) & (truth <= high))
    assert np.mean(covered) >= 0.9


def test_a_column_lost_in_the_noise_gets_an_interval_that_says_so():
    table, bounds = linear_table(4000), BOUNDS | {"c": (-10, 10)}
    for seed in range(20):
        fit = ps.least_squares(released(table, USUAL, seed=seed, columns=FEATURES, target="y", bounds=bounds))
        low, high = fit.conf_int()[2]
        assert low < 0 < COEF[2] < high
        assert abs(fit.coef_[2]) < 5


def test_equal_columns_widen_only_their_own_intervals():
    table = linear_table(20_000)
    options = {"target": "y", "columns": [*FEATURES, "twin"]}
    fits = [
        ps.least_squares(released(table | {"twin": table["a"]}, USUAL, seed=seed, **options))
        for seed in range(9)
    ]
    widths = np.median([np.diff(fit.conf_int())[:, 0] for fit in fits], axis=0)
    assert (widths[[0, 3]] > 10).all()
    assert (widths[[1, 2]] < 0.1 * np.abs(COEF[1:])).all()


def test_their_width_is_the_scatter_that_the_noise_causes():
    table = linear_table(10_000)
    options = {"columns": FEATURES, "target": "y", "bounds": BOUNDS}
    fits = [ps.least_squares(released(table, USUAL, seed=seed, **options)) for seed in range(60)]
    scatter = np.std([fit.coef_ for fit in fits], axis=0)
    widths = np.mean([np.diff(fit.conf_int())[:, 0] for fit in fits], axis=0)
    np.testing.assert_allclose(widths / 3.92, scatter, rtol=0.3)


@pytest.mark.parametrize("alpha", [0, 1, 95, "0.05"])
def test_a_bad_level_is_refused(alpha):
    fit = ps.least_squares(released(linear_table(), columns=FEATURES, target="y", bounds=BOUNDS))
    with pytest.raises(ps.OptionError, match="alpha must be"):
        fit.conf_int(alpha)
