import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.linear_model import LinearRegression, Ridge

import beam_privsketch as ps
from tests.solve.gram_releases import FEATURES, USUAL, linear_table, released, stacked, true_bounds

TABLE = linear_table()
X, Y = stacked(TABLE), TABLE["y"]
SINGLE = {name: TABLE[name] for name in [*FEATURES, "y"]}
FRAMES = {
    "bounds": {"bounds": true_bounds(SINGLE)},
    "refined bounds": {"bounds": true_bounds(SINGLE), "refine": 2},
    "refined norm bound": {"norm_bound": 1000, "refine": 3},
    "found": {},
}


def error_ratio(fit, X, y):
    best = LinearRegression().fit(X, y).predict(X)
    return np.mean((fit.predict(X) - y) ** 2) / np.mean((best - y) ** 2)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("frame", FRAMES)
def test_with_little_noise_it_is_ordinary_least_squares(frame, intercept):
    fit = ps.least_squares(released(SINGLE, target="y", intercept=intercept, **FRAMES[frame]))
    exact = LinearRegression(fit_intercept=intercept).fit(X, Y)
    np.testing.assert_allclose(fit.coef_, exact.coef_, rtol=2e-3)
    assert fit.intercept_ == pytest.approx(exact.intercept_, rel=2e-3)
    assert list(fit.feature_names_in_) == FEATURES


@pytest.mark.parametrize("alpha", [1.0, 1e4, 1e9])
@pytest.mark.parametrize("intercept", [True, False])
def test_ridge_is_scikit_learns_alpha_for_each_of_several_targets(alpha, intercept):
    fit = ps.least_squares(released(TABLE, target=["y", "second"], intercept=intercept), ridge=alpha)
    exact = Ridge(alpha, fit_intercept=intercept).fit(X, stacked(TABLE, ["y", "second"]))
    assert fit.coef_.shape == (2, 3)
    assert fit.conf_int().shape == (2, 3, 2)
    np.testing.assert_allclose(fit.predict(X), exact.predict(X), atol=5e-3)


@pytest.mark.parametrize("options", [{}, {"bounds": true_bounds(TABLE)}, {"target": "second"}])
def test_any_column_can_be_regressed_on_any_others(options):
    fit = ps.least_squares(released(TABLE, **options), target="a", columns=["y", "b"])
    exact = LinearRegression().fit(stacked(TABLE, ["y", "b"]), TABLE["a"])
    assert list(fit.feature_names_in_) == ["y", "b"]
    np.testing.assert_allclose([fit.intercept_, *fit.coef_], [exact.intercept_, *exact.coef_], rtol=2e-3)


@pytest.mark.parametrize(
    ("sketch", "limit"), [(ps.Gram(), 1.01), (ps.JL(size=5000), 1.03), (ps.CountSketch(), 1.6)]
)
def test_each_kind_is_near_the_best_fit_at_the_usual_budget(sketch, limit):
    table = linear_table(60_000)
    fit = ps.least_squares(released(table, USUAL, sketch, columns=FEATURES, target="y"))
    assert error_ratio(fit, stacked(table), table["y"]) < limit


def test_the_ridge_of_a_projection_is_subtracted():
    table = linear_table(20_000)
    table = {name: table[name] for name in ("a", "y")}
    release = released(table, USUAL, ps.JL(size=100_000), target="y", bounds=true_bounds(table))
    exact = np.polyfit(table["a"], table["y"], 1)[0]
    rows = release.matrix()
    assert abs(np.linalg.lstsq(rows[:, :2], rows[:, 2])[0][1] / exact - 1) > 0.2
    assert ps.least_squares(release).coef_[0] == pytest.approx(exact, rel=0.15)


def test_swamped_directions_leave_the_fit_little_worse_than_the_mean():
    rng = np.random.default_rng(1)
    table = {f"x{i}": rng.exponential(size=2000) ** 2 for i in range(10)} | {"y": rng.exponential(size=2000)}
    bounds = dict.fromkeys(table, (0, 100)) | {"y": (0, 10)}
    points, ratios = stacked(table, list(table)[:-1]), []
    for seed in range(15):
        fit = ps.least_squares(released(table, USUAL, seed=seed, target="y", bounds=bounds))
        ratios.append(np.mean((fit.predict(points) - table["y"]) ** 2) / table["y"].var())
    assert np.median(ratios) < 1.1
    assert max(ratios) < 1.6


def test_a_constant_column_gets_zero_and_a_duplicate_does_no_harm():
    fit = ps.least_squares(
        released(SINGLE | {"k": np.full(len(Y), 288.0), "a2": TABLE["a"]}, USUAL, target="y")
    )
    assert fit.coef_[3] == 0
    assert fit.conf_int()[3].tolist() == [-np.inf, np.inf]
    assert fit.coef_[0] + fit.coef_[4] == pytest.approx(2, abs=0.15)
    assert error_ratio(fit, np.column_stack([X, np.full(len(Y), 288.0), TABLE["a"]]), Y) < 1.1


def test_a_constant_target_is_predicted_as_that_constant():
    fit = ps.least_squares(released(SINGLE | {"y": np.full(len(Y), 3.25)}, target="y"))
    np.testing.assert_allclose(fit.predict(X), 3.25)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("sketch", [ps.Gram(), ps.JL(size=2), ps.JL(size=500), ps.CountSketch()])
def test_pure_noise_gives_finite_answers(sketch, intercept):
    empty = {name: np.zeros(0) for name in SINGLE}
    for seed in range(5):
        release = released(empty, USUAL, sketch, seed, target="y", intercept=intercept, **FRAMES["bounds"])
        fit = ps.least_squares(release)
        assert np.abs(fit.predict(X)).max() < 10 * np.abs(Y).max()
        assert np.isfinite(fit.conf_int(intercept=True)).all()


def test_predict_turns_categories_into_indicators():
    group = np.array(["north", "south", "east"])[np.arange(len(Y)) % 3]
    table = SINGLE | {"group": group, "y": Y + 5 * (group == "south")}
    release = released(table, target="y", categories={"group": ["north", "south"]})
    fit = ps.least_squares(release)
    assert fit.coef_[3:] == pytest.approx([0, 5], abs=0.2)
    expected = fit.predict(np.column_stack([X, group == "north", group == "south"]))
    for points in (pd.DataFrame(table), pa.table(table), pa.table(table).to_pylist()):
        np.testing.assert_allclose(fit.predict(points), expected)
    assert list(ps.least_squares(release, columns="group").feature_names_in_) == [
        "group=north",
        "group=south",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "made with no target"),
        ({"target": "z"}, "no column 'z'"),
        ({"target": 3}, "column name or a list"),
        ({"target": ["y", "y"]}, "only once"),
        ({"target": "y", "columns": ["a", "y"]}, "both a feature and a target"),
        ({"target": list(SINGLE)}, "no feature is left"),
        ({"target": "y", "ridge": -1}, "ridge must be"),
        ({"target": "y", "ridge": float("nan")}, "ridge must be"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ps.OptionError, match=message):
        ps.least_squares(released(SINGLE, **FRAMES["bounds"]), **options)
