"""Linear regression through RACE's angular surrogate loss."""

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.errors import ReleaseError
from beam_privsketch.releases.release import Release
from beam_privsketch.solve.climbing import climb
from beam_privsketch.solve.counters import Counters
from beam_privsketch.solve.fit import LinearFit, fit_from_frame


def _coefficients(counters: Counters, target: int) -> Floats:
    frame = counters.space.frame
    features = frame._feature_width

    def negative_loss(coefficients: Floats) -> Floats:
        normals = np.zeros((frame._width, coefficients.shape[1]))
        normals[:features], normals[target] = coefficients, -1
        return -counters.sums(normals) - counters.sums(-normals)

    if not features:
        return np.zeros(0)
    start, generator = np.zeros((features, 1)), np.random.default_rng(0)
    found = climb(negative_loss, start, np.array([0.5]), 0.2, generator, pairs=64, rounds=80 + 4 * features)
    return found[:, 0]


def surrogate_regression(release: Release) -> LinearFit:
    """Minimise Σ k(row, θ) + k(row, −θ) over θ = [β, −1], without derivatives.

    Each term is least when the row is at right angles to θ, that is, when its residual is 0. The loss sees
    angles only, so it acts like total least squares, and suits tables in which the fit is close.
    """
    counters, frame = Counters.of_class(release, "least_squares", None), release.frame
    if counters.space.kernel != "angular" or not frame._layout.targets or counters.hashes.concatenated < 2:
        raise ReleaseError(
            "least squares on a race release needs a target, the angular kernel and at least 2 concatenated "
            "hashes; make one with --sketch race --kernel angular --target COL, or better with --sketch gram"
        )
    columns = [_coefficients(counters, target) for target in range(frame._feature_width, frame._width)]
    return fit_from_frame(frame, np.array(columns).T)
