import itertools

import numpy as np
import pytest
from sklearn.decomposition import PCA

import beam_privsketch as ps
from tests.solve.gram_releases import USUAL, linear_table, released, stacked

TABLE = linear_table()
A = stacked(TABLE, list(TABLE))


def mixed_table(seed):
    rng = np.random.default_rng(seed)
    rows = rng.uniform(-1, 1, (2000, 6)) @ rng.normal(size=(6, 6))
    return {f"x{i}": rows[:, i].copy() for i in range(6)}, np.cov(rows.T, ddof=0)


@pytest.mark.parametrize("standardize", [False, True])
def test_it_matches_scikit_learn_in_the_users_units(standardize):
    found = ps.pca(released(TABLE), 3, standardize=standardize)
    scaled = A / A.std(axis=0) if standardize else A
    exact = PCA(3).fit(scaled)
    np.testing.assert_allclose(found.components_, exact.components_, atol=2e-3)
    np.testing.assert_allclose(found.explained_variance_, exact.explained_variance_, rtol=2e-3)
    np.testing.assert_allclose(found.explained_variance_ratio_, exact.explained_variance_ratio_, rtol=2e-3)
    np.testing.assert_allclose(found.transform(TABLE), exact.transform(scaled), atol=0.02)


def test_without_an_intercept_it_is_the_singular_value_decomposition():
    found = ps.pca(released(TABLE, intercept=False), 2)
    _, singular, axes = np.linalg.svd(A, full_matrices=False)
    np.testing.assert_allclose(np.abs(found.components_ @ axes[:2].T), np.eye(2), atol=1e-3)
    np.testing.assert_allclose(found.explained_variance_, singular[:2] ** 2, rtol=1e-3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("sparsity", "nonnegative"), [(1, False), (3, False), (None, True), (2, True)])
def test_the_first_constrained_component_is_the_best_of_all_supports(seed, sparsity, nonnegative):
    table, covariance = mixed_table(seed)
    found = ps.pca(released(table, norm_bound=20), 3, sparsity=sparsity, nonnegative=nonnegative)
    best = 0
    for size in range(1, (sparsity or 6) + 1):
        for support in itertools.combinations(range(6), size):
            spectrum, axes = np.linalg.eigh(covariance[np.ix_(support, support)])
            if not nonnegative or abs(np.sign(axes[:, -1]).sum()) == size:
                best = max(best, spectrum[-1])
    assert found.explained_variance_[0] == pytest.approx(best, rel=1e-3)
    assert np.count_nonzero(found.components_, axis=1).max() <= (sparsity or 6)
    assert not nonnegative or found.components_.min() >= 0
    np.testing.assert_allclose(np.linalg.norm(found.components_, axis=1), 1)
    assert found.explained_variance_.sum() <= np.linalg.eigvalsh(covariance)[-3:].sum() * 1.001


@pytest.mark.parametrize("options", [{}, {"sparsity": 2}, {"nonnegative": True}, {"standardize": True}])
def test_pure_noise_and_constant_columns_give_unit_components(options):
    empty = released({name: np.zeros(0) for name in TABLE}, USUAL, norm_bound=1)
    constant = released({"a": TABLE["a"], **{name: np.full(len(A), 2.0) for name in "bcde"}})
    for release in (empty, constant):
        found = ps.pca(release, 5, **options)
        np.testing.assert_allclose(np.linalg.norm(found.components_, axis=1), 1)
        assert np.isfinite(found.transform(A)).all()
        assert found.explained_variance_ratio_.sum() <= 1 + 1e-9


@pytest.mark.parametrize("options", [{"k": 0}, {"k": 6}, {"k": 1.5}, {"k": 1, "sparsity": 0}])
def test_bad_sizes_are_refused(options):
    with pytest.raises(ps.OptionError, match="whole number from 1 to 5"):
        ps.pca(released(TABLE, norm_bound=1000), **options)
