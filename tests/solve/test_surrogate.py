import numpy as np
import pyarrow as pa
import pytest

import beam_privsketch as ps
from tests.inputs import BUDGET, linear_table, seeded

ANGULAR = ps.Race(kernel="angular", repetitions=512, concatenate=6)


def test_a_close_fit_is_recovered_in_the_users_units():
    a, b, error = np.random.default_rng(0).normal(size=(3, 8000))
    table = pa.table(
        {"a": 1000 + 5 * a, "b": b / 100, "y": 7 + 2 * a - b + 0.3 * error, "z": b + 0.1 * error}
    )
    fit = ps.least_squares(ps.release(table, ANGULAR, BUDGET, target=["y", "z"], _source=seeded()))
    assert fit.coef_ * [5, 0.01] == pytest.approx(np.array([[2, -1], [0, 1]]), abs=0.2)
    assert np.std(fit.predict(table)[:, 0] - table["y"].to_numpy()) < 0.3 * 1.25
    assert fit.predict([1000, 0])[0] == pytest.approx([7, 0], abs=0.2)


def test_features_that_predict_each_other_are_refused_not_fitted_wildly():
    a, error, y = np.random.default_rng(0).normal(size=(3, 4000))
    table = pa.table({"a": a, "b": a + 0.01 * error, "y": y})
    with pytest.raises(ps.NotEnoughDataError, match="--sketch gram"):
        ps.least_squares(ps.release(table, ANGULAR, BUDGET, target="y", _source=seeded()))


@pytest.mark.parametrize(
    ("sketch", "options"),
    [(ps.Race(1, 8, 8), {"target": "y"}), (ps.Race(kernel="angular", repetitions=8), {})],
)
def test_other_race_releases_are_refused(sketch, options):
    with pytest.raises(ps.ReleaseError, match="--kernel angular --target"):
        ps.least_squares(ps.release(linear_table(10), sketch, BUDGET, **options))
