"""Second moments in the user's units."""

from typing import Any

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.core.sketches.kinds import kinds_in
from beam_privsketch.errors import OptionError
from beam_privsketch.releases.release import Release
from beam_privsketch.solve.inputs import check_kind, is_one_point, points_array
from beam_privsketch.solve.moments.intervals import Error, MomentErrors, with_intervals
from beam_privsketch.solve.moments.low_rank import LowRankMoments
from beam_privsketch.solve.moments.noisy_gram import NoisyGram


def _require_intercept(noisy: NoisyGram, **asked: bool) -> None:
    for option, given in asked.items():
        if given and not noisy.frame._layout.intercept:
            raise OptionError(
                f"{option}=True needs the row count, and a release made with intercept=False does not hold it"
            )


def square_root(noisy: NoisyGram, centered: bool, mean: bool) -> Floats:
    """R with RᵀR the second moments of [1, columns], or of the columns alone without an intercept.

    Negative eigenvalues are set to zero in frame coordinates, where the noise is alike in every direction.
    """
    _require_intercept(noisy, centered=centered, mean=mean)
    spectrum, axes = np.linalg.eigh(noisy.gram)
    rows = (axes * np.sqrt(np.maximum(spectrum, 0))).T
    # Centring before the frame's centre is added back keeps the digits of a column such as 1e8 ± 0.01.
    root: Floats = rows @ (noisy.frame._to_centered if centered else noisy.frame._to_user).T
    count = float(root[:, 0] @ root[:, 0])
    if centered and count:
        root -= np.outer(root[:, 0], root[:, 0] @ root / count)
    return root / np.sqrt(max(count, noisy.rows())) if mean else root


def _limited_intervals(
    values: Floats, errors: Floats, alpha: float, low: Floats | float, high: float
) -> Floats:
    intervals = with_intervals(values, errors, alpha)
    intervals[..., 1] = np.maximum(intervals[..., 1], low)
    intervals[..., 2] = np.minimum(intervals[..., 2], high)
    return intervals


def correlations(noisy: NoisyGram, columns: slice, alpha: float | None) -> Floats:
    root = square_root(noisy, centered=True, mean=True)[:, 1:][:, columns]
    lengths = np.hypot.reduce(root, axis=0)
    units = root / np.where(lengths > 0, lengths, np.nan)
    matrix = np.clip(units.T @ units, -1, 1)
    if alpha is None:
        return matrix
    known, errors = MomentErrors(noisy), np.zeros((*matrix.shape, 2))
    lines = known.centered[columns]
    for i, j in zip(*np.triu_indices(len(matrix), 1), strict=True):
        errors[i, j] = errors[j, i] = Error(known.of_correlation(lines[i], lines[j], matrix[i, j]))
    return _limited_intervals(matrix, errors, alpha, -1, 1)


def _variables(noisy: NoisyGram, centered: bool) -> Floats:
    """A line in frame coordinates for each column, after one for the intercept unless `centered`."""
    return MomentErrors(noisy).centered if centered else noisy.frame._to_user


def variances_along(
    noisy: NoisyGram, vectors: Floats, centered: bool, mean: bool, alpha: float | None
) -> Floats:
    width = vectors.shape[1]
    variances: Floats = np.sum((vectors @ square_root(noisy, centered, mean)[:, -width:].T) ** 2, axis=1)
    if alpha is None:
        return variances
    known, lines = MomentErrors(noisy), vectors @ _variables(noisy, centered)[-width:]
    errors = np.array([known.of_product(line, line, mean=mean) for line in lines])
    return _limited_intervals(variances, errors, alpha, 0, np.inf)


def second_moment(
    release: Release,
    *,
    centered: bool = False,
    mean: bool = False,
    intercept: bool = False,
    correlation: bool = False,
    alpha: float | None = None,
) -> Floats:
    """AᵀA, the sum of x xᵀ over the rows, for `release.columns`. It is positive semidefinite.

    Args:
        release: A `Gram`, `JL` or `CountSketch` release.
        centered: Subtract the columns' means first.
        mean: Divide by the noisy row count. With `centered`, that gives the covariance matrix.
        intercept: Put a column of ones first, so that the first row holds the count and the columns' sums.
            With `mean`, it holds the means.
        correlation: Give the correlation matrix instead. A constant column's entries are NaN.
        alpha: Give [value, low, high] for each entry, along a new last axis, with intervals of level
            1 − alpha. They cover the noise, sampling and what a `Gram` release saw of long rows.

    Example:
        >>> release = ps.release(trips, ps.Gram(), ps.Budget(1.0), columns=["km", "minutes"])
        >>> ps.second_moment(release, centered=True, mean=True).shape
        (2, 2)
        >>> value, low, high = ps.second_moment(release, correlation=True, alpha=0.05)[0, 1]
        >>> bool(low < value < high)
        True
    """
    noisy = NoisyGram.of(release, "a second moment")
    _require_intercept(noisy, intercept=intercept, correlation=correlation)
    if (centered or correlation) and intercept:
        raise OptionError("centring would turn the column of ones into zeros; leave out intercept=True")
    if correlation:
        return correlations(noisy, slice(None), alpha)
    root = square_root(noisy, centered, mean)
    kept = root if intercept else root[:, -len(release.columns) :]
    matrix = kept.T @ kept
    if alpha is None:
        return matrix
    known, lines = MomentErrors(noisy), _variables(noisy, centered)[-len(matrix) :]
    errors = np.zeros((*matrix.shape, 2))
    for i, j in zip(*np.triu_indices(len(matrix)), strict=True):
        errors[i, j] = errors[j, i] = known.of_product(lines[i], lines[j], mean=mean)
    return _limited_intervals(matrix, errors, alpha, np.where(np.eye(len(matrix)), 0, -np.inf), np.inf)


def directional_variance(
    release: Release,
    directions: Any,
    *,
    centered: bool = False,
    mean: bool = False,
    alpha: float | None = None,
) -> Floats | float:
    """‖Av‖² = vᵀ·second_moment·v for each direction v, which is not normalized. One flat v gives one number.

    Args:
        release: A `Gram`, `JL`, `CountSketch` or `LowRank` release. The last is rough along any direction
            but its leading components.
        directions: Each has an entry for each of `release.columns`, by position or by name.
        centered: Subtract the columns' means first.
        mean: Divide by the noisy row count. With `centered`, that is the variance of x·v over the rows.
        alpha: Give [value, low, high] for each direction, as `second_moment` does. Not for `LowRank`.

    Example:
        >>> release = ps.release(trips, ps.Gram(), ps.Budget(1.0), columns=["km", "minutes"])
        >>> 15 < ps.directional_variance(release, [1, 0], centered=True, mean=True) < 21
        True
    """
    question = "a directional variance"
    check_kind(release, kinds_in("moments", "low rank"), question)
    vectors = points_array(directions, release.columns)
    if release._sketch._family == "low rank":
        if alpha is not None:
            raise OptionError("a low-rank release gives no intervals; leave out alpha, or release with Gram")
        variances = LowRankMoments.of(release, centered, mean).variances(vectors)
    else:
        variances = variances_along(NoisyGram.of(release, question), vectors, centered, mean, alpha)
    is_flat = is_one_point(directions, release.columns) and len(variances) == 1
    if not is_flat:
        return variances
    return float(variances[0]) if alpha is None else np.asarray(variances[0])
