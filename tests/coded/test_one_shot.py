import numpy as np
import pytest
import scipy.linalg

from beam_privsketch import coded
from beam_privsketch.errors import InputError, OptionError
from tests.coded.problems import awkward_problem, encoded, loss_over_optimum, plain_problem, table_of


def test_the_embedding_error_falls_as_q_grows():
    basis = scipy.linalg.orth(np.random.default_rng(0).standard_t(2, size=(2000, 11)))
    blocks = encoded(basis[:, :-1], basis[:, -1], blocks=100, intercept=False)
    errors = []
    for count in (5, 20, 50, 90, 100):
        sketches = (coded.sketch(blocks, count, seed=seed) for seed in range(10))
        errors.append(np.mean([np.linalg.norm(np.eye(11) - rows.T @ rows, 2) for rows in sketches]))
    assert errors == sorted(errors, reverse=True)
    assert errors[2] < 2 * np.sqrt(11 / 1024)  # A Gaussian sketch of as many rows.
    assert errors[-1] < 1e-12


def test_the_fit_is_least_squares_on_the_sketch():
    blocks = encoded(*plain_problem())
    rows, fit = coded.sketch(blocks, 3, seed=5), coded.solve_sketch(blocks, 3, seed=5)
    np.testing.assert_allclose([fit.intercept_, *fit.coef_], scipy.linalg.lstsq(rows[:, :-1], rows[:, -1])[0])


def test_awkward_columns_are_solved():
    problem = awkward_problem()
    blocks = encoded(*problem)
    assert loss_over_optimum(coded.solve_sketch(blocks, 16), *problem) == pytest.approx(1, abs=1e-9)
    assert loss_over_optimum(coded.solve_sketch(blocks, seed=0), *problem) < 1.01


def test_too_few_blocks_are_explained():
    blocks = encoded(*plain_problem(32), blocks=16)
    with pytest.raises(OptionError, match="at least 2 blocks"):
        coded.solve_sketch(blocks, 1)
    with pytest.raises(InputError, match="only 5 of the 16"):
        coded.solve_sketch(blocks[:5])


def test_predict_takes_columns_by_name():
    features, target = plain_problem()
    fit = coded.solve_sketch(encoded(features, target))
    shuffled = table_of(features, target).select(["y", "x2", "x0", "x1"])
    for data in (shuffled, shuffled.to_pandas()):
        np.testing.assert_allclose(fit.predict(data), features @ fit.coef_ + fit.intercept_)
    for wrong in (shuffled.drop(["x1"]), features[:, :2]):
        with pytest.raises(InputError, match="x0, x1, x2"):
            fit.predict(wrong)
