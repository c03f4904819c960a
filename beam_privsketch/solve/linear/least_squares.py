"""Least squares and ridge regression on a release, with intervals that include the noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.checks import real_number
from beam_privsketch.core.frames.frame import Frame
from beam_privsketch.core.sketches.kinds import kinds_in
from beam_privsketch.errors import OptionError
from beam_privsketch.releases.release import Release
from beam_privsketch.solve.accuracy import release_warnings, warn
from beam_privsketch.solve.inputs import check_kind, columns_named
from beam_privsketch.solve.linear.errors import check_robust, covered, noise_doubts, standard_errors
from beam_privsketch.solve.linear.far_rows import flattening
from beam_privsketch.solve.linear.fit import (
    LinearFit,
    active_targets,
    in_user_units,
    split_parameters,
    unstandardizer,
)
from beam_privsketch.solve.linear.shrinkage import Directions, solve_target, tamed
from beam_privsketch.solve.linear.spreads import leverage_doubts
from beam_privsketch.solve.linear.summary import Inference
from beam_privsketch.solve.moments.doubts import FOR_A_FIT
from beam_privsketch.solve.moments.noisy_gram import NoisyGram

Names = str | Sequence[str] | None


def _listed(option: str, names: Names, release: Release) -> list[str]:
    """The release's columns that these names stand for; a column of categories stands for its indicators."""
    if not isinstance(names, str | Sequence | np.ndarray):
        raise OptionError(f"{option} must be a column name or a list of them; got {names!r}")
    listed = []
    for name in [names] if isinstance(names, str) else names:
        if found := columns_named(release.frame._layout, name, with_indicators=option != "target"):
            listed += [each for each in found if each == name or each not in names]
        else:
            raise OptionError(f"{option}: the release has no column {name!r}; it has {release.columns}")
    if not listed or len(set(listed)) < len(listed):
        raise OptionError(f"{option} must name at least one column, and each only once; got {names!r}")
    return listed


def _roles(release: Release, target: Names, columns: Names) -> tuple[list[str], list[str]]:
    layout = release.frame._layout
    targets = list(layout.targets) if target is None else _listed("target", target, release)
    if not targets:
        raise OptionError(f"the release was made with no target; name one of {release.columns} as the target")
    if columns is None:
        features = [name for name in layout.features if name not in targets]
    else:
        features = _listed("columns", columns, release)
    if both := [name for name in features if name in targets]:
        raise OptionError(f"{both[0]!r} cannot be both a feature and a target")
    if not features:
        raise OptionError(f"no feature is left to regress on; name some of {release.columns} as the columns")
    return features, targets


def _ridge_map(frame: Frame, directions: Directions, ridge: float) -> Floats:
    """The matrix that takes standardized weights to those with the penalty, which is in the user's units."""
    width, first = frame._feature_width, int(frame._layout.intercept)
    if ridge == 0:
        return np.eye(width)
    root = np.linalg.inv(directions.axes[:width].T @ frame._mixing[:width, :width]) * np.sqrt(directions.sums)
    penalty = np.append(np.zeros(first), np.sqrt(ridge) / frame.scale[frame._active[: width - first]])
    # Units can differ by many orders of magnitude, so each column is scaled before solving.
    lengths = np.hypot(np.linalg.norm(root, axis=1), penalty)
    orthogonal, triangle = np.linalg.qr(np.vstack([root.T, np.diag(penalty)]) / lengths)
    matrix: Floats = np.linalg.solve(triangle, orthogonal[:width].T @ root.T) / lengths[:, None]
    return matrix


def _explained(noisy: NoisyGram, weights: Floats) -> list[float]:
    """R² for each target, from standardized weights. As is usual, it is uncentred with no intercept."""
    frame, width = noisy.frame, noisy.frame._feature_width
    spectrum, axes = np.linalg.eigh(noisy.gram)
    rows = (axes * np.sqrt(np.maximum(spectrum, 0))).T @ np.linalg.inv(frame._mixing).T
    ones, targets = rows[:, : int(frame._layout.intercept)], rows[:, width:]
    total = np.sum((targets - ones @ np.linalg.lstsq(ones, targets)[0]) ** 2, axis=0)
    left = np.sum((targets - rows[:, :width] @ weights) ** 2, axis=0)
    r2 = np.full(len(frame._layout.targets), np.nan)
    r2[active_targets(frame)] = np.maximum(1 - left / np.where(total > 0, total, np.nan), 0)
    return list(r2.tolist())


def _fit(noisy: NoisyGram, ridge: float, robust: bool | None) -> LinearFit:
    check_robust(noisy, robust)
    noisy = noisy.for_fitting()
    frame, directions = noisy.frame, Directions.of(noisy)
    width, features, active = frame._feature_width, len(frame._layout.features), active_targets(frame)
    ridged = _ridge_map(frame, directions, ridge)
    # Each standardized target is the frame's own fit plus a combination of the targets' coordinates.
    residuals = np.linalg.inv(frame._mixing[width:, width:])
    own_fits = -(residuals @ frame._mixing[width:, :width]).T
    to_weights = frame._mixing[:width, :width].T @ directions.axes[:width]
    loadings, first = unstandardizer(frame) @ ridged @ to_weights, int(frame._layout.intercept)
    shrunk, plain = own_fits.copy(), own_fits.copy()
    errors = np.full((len(frame._layout.targets), 1 + features), np.inf)
    doubts = leverage_doubts(noisy)
    for column, (position, residual) in enumerate(zip(active, residuals, strict=True)):
        length = np.linalg.norm(residual)
        solution = solve_target(noisy, directions, np.append(np.zeros(width), residual / length))
        shrunk[:, column] += length * to_weights @ solution.shrunk
        plain[:, column] += length * to_weights @ solution.plain
        scatter = (length * to_weights * np.sqrt(solution.noise))[:, first:]
        shrunk[:, column] += scatter @ tamed(shrunk[first:, column], scatter[first:])
        flatter = length * to_weights @ flattening(noisy, directions, shrunk[:, column] / length)
        shrunk[:, column] += flatter
        plain[:, column] += flatter
        errors[position] = standard_errors(
            noisy, solution, loadings * length * frame.scale[features + position], robust
        )
        doubts += noise_doubts(noisy, solution, frame._layout.targets[position])
    shrunk, plain = ridged @ shrunk, ridged @ plain
    errors[:, 1:][:, frame.scale[:features] == 0] = np.inf
    coef, intercept = split_parameters(in_user_units(frame, shrunk))
    inference = Inference(
        "Least-squares fit",
        r2=_explained(noisy, shrunk),
        centers=in_user_units(frame, plain),
        errors=errors,
        covers=covered(noisy, robust),
        warnings=doubts,
    )
    return LinearFit(coef, intercept, frame._layout, _inference=inference)


def least_squares(
    release: Release,
    ridge: float = 0.0,
    *,
    target: Names = None,
    columns: Names = None,
    robust: bool | None = None,
) -> LinearFit:
    """Regress the release's targets on its features, and return a `LinearFit`.

    A RACE release gives a rough fit by its surrogate loss, with no options and no intervals.

    Args:
        release: A gram, jl, countsketch or race release.
        ridge: scikit-learn's `alpha`. It adds ridge · ‖coef‖², in the user's units, to the sum of squares.
        target: Another of the release's columns to predict, or several, at no further cost in privacy.
        columns: Other features among the release's columns.
        robust: True gives White's standard errors, which hold when the errors' spread varies with the
            features, and False the classical ones. By default each is the larger of the two, if the release
            has White's: it must be a Gram release that refined its frame, fitted in its own roles.

    Example:
        >>> release = ps.release(trips, ps.Gram(), ps.Budget(1.0, 1e-6), columns=["km"], target="fare")
        >>> fit = ps.least_squares(release, robust=True)
        >>> fit.predict({"km": [2.0, 5.0]}).shape
        (2,)
    """
    check_kind(release, kinds_in("moments", "densities"), "least squares")
    ridge = real_number("ridge", ridge, low=0)
    if release.kind == "race":
        if ridge or robust or target is not None or columns is not None:
            raise OptionError(
                "robust, ridge, target and columns need a gram, jl or countsketch release; this is race"
            )
        from beam_privsketch.solve.linear.surrogate import surrogate_regression

        fit, doubts = surrogate_regression(release), release_warnings(release)
    else:
        noisy, (features, targets) = NoisyGram.read(release), _roles(release, target, columns)
        chosen, used = noisy.for_roles(features, targets), features + targets
        fit = _fit(chosen, ridge, robust)
        doubts = [*release_warnings(release, used), *noisy.doubts(used, FOR_A_FIT, chosen.misses)]
        doubts += [] if release._count.is_noise else fit.warnings_
        for message in doubts:
            warn(message)
    return replace(fit, _inference=replace(fit._inference, rows=release._count.rows, warnings=doubts))
