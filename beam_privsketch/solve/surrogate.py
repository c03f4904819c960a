"""Linear regression through RACE's angular surrogate loss."""

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.errors import NotEnoughDataError, ReleaseError
from beam_privsketch.releases.release import Release
from beam_privsketch.solve.climbing import climb
from beam_privsketch.solve.counters import Counters
from beam_privsketch.solve.fit import LinearFit, fit_from_frame

_SMOOTHING = (
    0.4  # radians; the loss is nearly quadratic, so wide probes even it out and hardly move its minimum
)
_STEEPEST = 4  # standardized coefficients any longer mean that the target has dropped out of the fit


def _coefficients(counters: Counters, target: int) -> Floats:
    frame = counters.space.frame
    features = frame._feature_width

    def negative_loss(normals: Floats) -> Floats:
        points = np.zeros((frame._width, normals.shape[1]))
        points[:features], points[target] = normals[:-1], normals[-1]
        return -counters.sums(points) - counters.sums(-points)

    if not features:
        return np.zeros(0)
    start, step, generator = -np.eye(features + 1)[:, -1:], np.array([_SMOOTHING]), np.random.default_rng(0)
    rounds = min(60 + 4 * features, 400)
    normal = climb(
        negative_loss, start, step, _SMOOTHING, generator, pairs=48, rounds=rounds, on_sphere=True
    )[:, 0]
    if np.linalg.norm(normal[:-1]) > _STEEPEST * abs(normal[-1]):
        raise NotEnoughDataError(
            "the surrogate loss found no fit: the features predict one another better than they predict the "
            "target, or the noise hides the fit; release with --sketch gram"
        )
    return np.asarray(-normal[:-1] / normal[-1])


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
