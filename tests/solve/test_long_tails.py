"""Answers on skewed data: mended where the release can see the tail, and warned of where it cannot."""

import numpy as np
import pytest
import statsmodels.api as sm

import beam_privsketch as ps
from beam_privsketch.core.sketches.tails import NODES, smoothed
from tests.solve.gram_releases import USUAL, released

pytestmark = pytest.mark.filterwarnings("ignore::beam_privsketch.errors.AccuracyWarning")


def table(target, rows=20_000, seed=0):
    a, b, errors = np.random.default_rng(seed).normal(size=(3, rows))
    return {"a": a, "b": b, "y": target(a, errors)}


def skewed(a, errors):
    return np.exp(a / 2 + 1.5 * errors)


def normal(a, errors):
    return 5 + a + errors


@pytest.mark.parametrize("options", [{}, {"bounds": {"y": (0, 1e4)}}])
def test_a_log_normal_targets_mean_is_not_low(options):
    ratios, held = [], []
    for seed in range(16):
        rows = table(skewed, seed=seed)
        fit = ps.least_squares(released(rows, USUAL, seed=seed, target="y", **options))
        ratios.append(fit.predict(rows).mean() / rows["y"].mean())
        held.append(fit.conf_int()[0, 0] < np.exp(1.25) / 2 < fit.conf_int()[0, 1])
    assert np.mean(ratios) == pytest.approx(1, abs=0.04)
    assert np.mean(held) >= 0.8


def test_with_little_noise_robust_errors_are_whites():
    rows = table(lambda a, errors: a + a * errors, 5000)
    release, design = released(rows, target="y"), sm.add_constant(np.column_stack([rows["a"], rows["b"]]))
    for robust, kind in (True, "HC0"), (False, "nonrobust"):
        exact = sm.OLS(rows["y"], design).fit(cov_type=kind).bse[1:]
        np.testing.assert_allclose(ps.least_squares(release, robust=robust).bse_, exact, rtol=0.02)
    assert ps.least_squares(release).bse_[0] == ps.least_squares(release, robust=True).bse_[0]
    with pytest.raises(ps.ReleaseError, match="its own target and columns"):
        ps.least_squares(release, columns="a", robust=True)


def test_intervals_hold_a_skewed_columns_mean_variance_and_correlation():
    held = []
    for seed in range(15):
        rows = table(lambda a, errors: np.exp(0.6 * a + 0.6 * errors), seed=seed)
        release, data = released(rows, USUAL, seed=seed), np.column_stack(list(rows.values()))
        for exact, found in [
            (data.mean(axis=0), ps.second_moment(release, mean=True, intercept=True, alpha=0.05)[0, 1:]),
            (np.cov(data.T)[2], ps.second_moment(release, mean=True, centered=True, alpha=0.05)[2]),
            (np.corrcoef(data.T)[0], ps.second_moment(release, correlation=True, alpha=0.05)[0]),
        ]:
            held.append(found[2, 1] < exact[2] < found[2, 2])
            assert found[2, 2] - found[2, 1] < 2 * exact[2]
    assert np.mean(held) >= 0.9


def test_a_long_tails_variance_has_an_interval_that_reaches_further_up():
    truth, held = np.exp(2.25) * np.expm1(2.25), []
    for seed in range(40):
        release = released(table(lambda a, errors: np.exp(1.5 * errors), seed=seed), USUAL, seed=seed)
        value, low, high = ps.second_moment(release, mean=True, centered=True, alpha=0.05)[2, 2]
        held.append(low < truth < high)
        assert high - value > 2 * (value - low)
    assert np.mean(held) >= 0.85


def test_intervals_hold_a_slope_whose_errors_grow_with_its_feature():
    tables = (table(lambda a, errors: a + a * errors, seed=seed) for seed in range(60))
    fits = [ps.least_squares(released(rows, USUAL, seed=at, target="y")) for at, rows in enumerate(tables)]
    low, high = np.array([fit.conf_int()[0] for fit in fits]).T
    assert np.mean((low < 1) & (high > 1)) >= 0.9
    whites = np.sqrt(3 / 20_000)  # a normal feature's fourth moment is 3
    assert whites < np.median([fit.bse_[0] for fit in fits]) < 1.2 * whites


def test_histograms_of_pure_noise_give_few_rows_and_a_tail_among_them_is_kept():
    noisy = np.random.default_rng(0).normal(size=(len(NODES), 2, 200))
    assert smoothed(noisy, 1.0)[0][0].mean() < 0.02  # the positive part alone would give 0.4
    noisy[:3, 0, 0] += [20, 6, 2]
    assert smoothed(noisy, 1.0)[0][:3, 0, 0] == pytest.approx([20, 6, 2], abs=2)


def test_noise_in_the_counts_of_long_rows_does_not_inflate_a_small_tables_variances():
    rows = {f"x{at}": column for at, column in enumerate(np.random.default_rng(0).normal(size=(6, 1500)))}
    releases = [released(rows, USUAL, seed=seed) for seed in range(30)]
    variances = [np.diag(ps.second_moment(each, mean=True, centered=True)) for each in releases]
    assert np.mean(variances) == pytest.approx(1, abs=0.025)


def test_with_little_noise_a_correlations_interval_is_fishers():
    rows = table(normal, 5000)
    release = released(rows, bounds=dict.fromkeys(rows, (-20, 20)))
    value, low, high = ps.second_moment(release, correlation=True, alpha=0.05)[0, 2]
    fisher = np.tanh(
        np.arctanh(np.corrcoef(rows["a"], rows["y"])[0, 1]) + np.array([0, -1.96, 1.96]) / 4997**0.5
    )
    assert [value, low, high] == pytest.approx(fisher, abs=1e-3)


def test_a_release_merges_with_a_later_one_and_with_a_window_in_its_frame():
    rows = table(skewed)
    first = released(rows, ps.Budget(20, 1e-6), target="y")
    later = released(rows, ps.Budget(20, 1e-6), seed=1, frame=first.frame)
    fit = ps.least_squares(ps.merge([first, later]))
    assert fit.predict(rows).mean() == pytest.approx(rows["y"].mean(), rel=0.02)
    assert fit.n_ == pytest.approx(40_000, abs=4 * ps.merge([first, later])._count.deviation)
    schedule = {"time": "at", "window": 10, "pane": 10, "start": 0, "end": 10}
    (window,) = ps.release_windows(rows | {"at": np.ones(20_000)}, USUAL, frame=first.frame, **schedule)
    assert window.values.shape == first.values.shape


def warnings_of(rows, sketch=None, **options):
    release = released(rows, USUAL, sketch, target="y", **options)
    return " ".join((ps.quantile_regression if sketch else ps.least_squares)(release).warnings_)


def with_long_feature(effect, seed=0):
    rows = table(normal, seed=seed)
    a = np.exp(1.5 * rows["a"])
    return rows | {"a": a, "y": rows["y"] - rows["a"] + effect(a)}


def levels_off(a):
    return np.minimum(a, 15) / 2


def test_a_fit_flattens_toward_the_exact_one_where_an_effect_levels_off():
    excesses = []
    for seed in range(8):
        rows = with_long_feature(levels_off, seed)
        release = released(rows, USUAL, seed=seed, target="y")
        exact = sm.OLS(rows["y"], sm.add_constant(np.column_stack([rows["a"], rows["b"]]))).fit()
        # With the columns in another order, the fit is not the frame's own, and cannot use the misses.
        fits = ps.least_squares(release), ps.least_squares(release, columns=["b", "a"])
        excesses.append([np.sum((fit.predict(rows) - rows["y"]) ** 2) / exact.ssr - 1 for fit in fits])
    with_misses, without = np.mean(excesses, axis=0)
    assert with_misses < without / 2


def test_a_long_feature_warns_if_its_far_rows_leave_the_line():
    def warned(effect):
        return sum("far out in 'a'" in warnings_of(with_long_feature(effect, seed)) for seed in range(8))

    assert warned(lambda a: a / 2) <= 1
    assert warned(lambda a: a / 2 * (a < 50)) >= 7  # about 90 rows; 20 would be at the edge of the noise


def test_long_residuals_warn_if_their_rows_are_also_far_out_in_a_feature():
    for seed in range(4):
        fanned = table(lambda a, errors: a + np.exp(a) * errors, seed=seed)
        assert "far out in 'a' and hold much of the fit's error" in warnings_of(fanned)
        assert "far out in" not in warnings_of(table(lambda a, errors: a + np.exp(errors), seed=seed))


def test_misses_merge_and_are_kept_in_a_file(tmp_path):
    first = released(with_long_feature(levels_off), USUAL, target="y")
    parameters = first._details.parameters
    merged = ps.Gram._merged([first._noised, first._noised]).parameters
    np.testing.assert_allclose(merged["misses"], 2 * parameters["misses"])
    assert merged["misses_noise"] == pytest.approx(2**0.5 * parameters["misses_noise"])
    first.save(tmp_path / "first.avro")
    loaded = ps.load(tmp_path / "first.avro")
    np.testing.assert_array_equal(loaded._details.parameters["misses"], parameters["misses"])
    np.testing.assert_array_equal(ps.least_squares(loaded).coef_, ps.least_squares(first).coef_)


def test_each_doubt_names_its_column_and_plain_data_raise_none():
    rows, is_far = table(normal), np.arange(20_000) < 70
    assert not warnings_of(rows)
    assert "'y' has a long tail" in warnings_of(table(lambda a, errors: np.exp(1.8 * errors)))
    assert "very far out in 'b'," in warnings_of(rows | {"b": np.where(is_far, 300, rows["b"])})
    assert "no spread was found in 'b'," in warnings_of(rows | {"b": np.ones(20_000)})
    assert "privacy noise may raise" in warnings_of(rows, bounds=dict.fromkeys(rows, (-100, 100)))


@pytest.mark.parametrize("sketch", [None, ps.L1Strata()])
def test_a_misspelled_level_is_named(sketch):
    rows = table(normal) | {"side": np.resize(["north", "south", "east"], 20_000)}
    assert "level 'side=Suoth' seems empty" in warnings_of(
        rows, sketch, categories={"side": ["north", "Suoth"]}
    )


def test_with_little_noise_a_quantile_fits_errors_are_near_those_of_statsmodels():
    rows = table(normal)
    fit = ps.quantile_regression(released(rows, sketch=ps.L1Strata(), target="y"), 0.75)
    exact = sm.QuantReg(rows["y"], sm.add_constant(np.column_stack([rows["a"], rows["b"]]))).fit(0.75)
    np.testing.assert_allclose(fit.bse_, exact.bse[1:], rtol=0.15)
    assert fit.r2_ == pytest.approx(exact.prsquared, abs=0.02)


def test_a_target_that_is_mostly_one_value_gets_that_constant():
    rows = table(lambda a, errors: np.minimum(10, 13 + 2 * a + 2 * errors))
    fit = ps.quantile_regression(released(rows, USUAL, ps.L1Strata(), target="y"), 0.9)
    assert fit.predict(rows) == pytest.approx(10, abs=0.005)
