"""The standard errors of a least-squares fit: from the noise, from sampling, and from long rows."""

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.errors import OptionError, ReleaseError
from beam_privsketch.solve.linear.far_rows import likely_stray
from beam_privsketch.solve.linear.shrinkage import Solution
from beam_privsketch.solve.linear.spreads import ErrorSpread
from beam_privsketch.solve.moments.noisy_gram import NoisyGram

_MUCH_NOISE = 0.07


def check_robust(noisy: NoisyGram, robust: object) -> None:
    if robust is not None and not isinstance(robust, bool):
        raise OptionError(f"robust must be True, False or None; got {robust!r}")
    if robust and noisy.moments.spreads is None:
        raise ReleaseError(
            "robust intervals need a gram release with one target that refined its own frame, fitted with "
            "its own target and columns; release with no bounds, or with bounds and refine=2"
        )


def covered(noisy: NoisyGram, robust: bool | None) -> str:
    is_robust = noisy.moments.spreads is not None and robust is not False
    errors = "whose errors may differ in spread" if is_robust else "whose errors have equal variance"
    tails = ", an estimate of what long rows lost," if noisy.moments.tails else ""
    return f"The intervals cover the privacy noise{tails} and the sampling of rows {errors}."


def _sandwich(noisy: NoisyGram, spreads: Floats, solution: Solution, influence: Floats) -> Floats:
    """White's variance. The release holds Σ r² x xᵀ for the frame's residual r, which is near the fit's."""
    gram, influence = noisy.gram, influence[: len(spreads)]
    total = max(gram[-1, -1], noisy.deviation)
    meat = spreads + ErrorSpread.of(noisy).clipped_part(total)
    left = np.clip(solution.residual @ gram @ solution.residual / total, 0, 1)
    variances: Floats = np.maximum(left * np.sum(influence * (meat @ influence), axis=0), 0)
    return variances


def standard_errors(noisy: NoisyGram, solution: Solution, loadings: Floats, robust: bool | None) -> Floats:
    """The error of `loadings @ solution.plain`, for each row of `loadings`. `robust` is `least_squares`'s."""
    directions, moments = solution.directions, noisy.moments
    influence = directions.axes @ (loadings / directions.sums).T
    variances = loadings**2 @ solution.sampling
    if moments.spreads is not None and robust is not False:
        white = _sandwich(noisy, moments.spreads, solution, influence)
        variances = white if robust else np.maximum(variances, white)
    if moments.tails is not None:
        stray = likely_stray(noisy)
        variances = variances + moments.tails.fit_variance(influence, solution.residual, noisy.gram, stray)
    errors: Floats = np.sqrt(variances + solution.variances(loadings))
    return errors


def noise_doubts(noisy: NoisyGram, solution: Solution, target: str) -> list[str]:
    """Of a fit whose squared error the noise is expected to raise much above that of the exact one."""
    left = max(float(solution.residual @ noisy.gram @ solution.residual), noisy.deviation)
    added = float(solution.directions.sums @ solution.noise) / left
    doubt = (
        f"the privacy noise may raise the squared error in {target!r} by {min(added, 1):.0%} or more over "
        "that of an exact fit. Use fewer columns, more rows or a larger epsilon; with bounds, try refine=2"
    )
    return [doubt] if added > _MUCH_NOISE else []
