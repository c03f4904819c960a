"""Minimise the pinball loss: exactly over weighted rows, or in expectation over blobs."""

import math

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.core.sketches.l1.blobs import INSIDE_A_SLICE, Strata
from beam_privsketch.errors import ReleaseError

USUAL_SLOPE = 0.5  # how far a quantile's slope strays from the frame's, in the frame's coordinates


def fit_rows(features: Floats, targets: Floats, quantile: float) -> Floats:
    """Solve the dual linear program, which has one constraint for each feature and not for each row."""
    from scipy.optimize import linprog

    unit = float(np.abs(targets).mean()) or 1.0  # HiGHS's tolerances are absolute
    result = linprog(
        -targets / unit,
        A_eq=features.T / unit,
        b_eq=np.zeros(features.shape[1]),
        bounds=(quantile - 1, quantile),
        method="highs",
    )
    if result.status != 0:
        raise ReleaseError(f"HiGHS could not solve this release's linear program: {result.message}")
    coefficients: Floats = -result.eqlin.marginals
    return coefficients


class BlobLoss:
    """The expected loss of [intercept, slopes], which is smooth and convex.

    An error that is normal with mean m and deviation s has the loss s·φ(m/s) + m·(Φ(m/s) − 1 + quantile).
    """

    def __init__(self, strata: Strata, quantile: float, intercept: bool) -> None:
        self.quantile, self.strata, self.first = quantile, strata, int(intercept)
        self.rows = strata.counts.sum()
        self.shares = strata.counts[:, None] / self.rows * strata.slices[0]  # buckets × slices
        self._design = np.column_stack([np.ones((len(self.shares), self.first)), strata.features])
        self._shapes = np.pad(strata.shapes, ((0, 0), (self.first, 0), (0, 0)))
        self.mean_row: Floats = strata.counts @ self._design / self.rows
        # Where noise swamps a slope, keep the frame's. This is a Wiener filter: the gradient's noise has
        # variance q(1 − q)·(noise / rows)², and the loss's curvature is about 1.6·q(1 − q).
        noise = np.linalg.norm(strata.sum_noises * strata.scales)
        self.ridge = np.full(len(self.mean_row), (noise / self.rows / USUAL_SLOPE) ** 2 / 1.6)
        self.ridge[: self.first] = 0

    def _steps(self, beta: Floats) -> Floats:
        """What each of the draws behind a blob takes from its error."""
        steps: Floats = self.strata.reach @ (np.append(beta, -1) @ self._shapes)
        return steps

    def errors(self, beta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each slice's mean error m and its deviation s, then φ(m/s) and Φ(m/s)."""
        from scipy.special import ndtr

        others, last = np.hsplit(self._steps(beta), [-1])
        means = (self.strata.residuals - self._design @ beta)[:, None] - last * self.strata.slices[1]
        deviations = np.sqrt(np.sum(others**2, axis=1, keepdims=True) + INSIDE_A_SLICE * last**2 + 1e-8)
        density = np.exp(-((means / deviations) ** 2) / 2) / math.sqrt(2 * math.pi)
        return means, deviations, density, ndtr(means / deviations)

    def with_gradient(self, beta: Floats) -> tuple[float, Floats]:
        means, deviations, density, above = self.errors(beta)
        slopes = self.shares * (above - 1 + self.quantile)
        loss = np.sum(self.shares * density * deviations + slopes * means) + self.ridge @ beta**2 / 2
        by_steps = self._steps(beta) * np.sum(self.shares * density / deviations, axis=1, keepdims=True)
        by_steps[:, -1] = INSIDE_A_SLICE * by_steps[:, -1] - np.sum(slopes * self.strata.slices[1], axis=1)
        inside = np.einsum("kij,kj->i", self._shapes[:, :-1], self.strata.reach.T @ by_steps)
        return float(loss), inside - slopes.sum(axis=1) @ self._design + self.ridge * beta

    def least(self) -> Floats:
        from scipy.optimize import minimize

        options = {"ftol": 1e-14, "gtol": 1e-9, "maxcor": 30}
        best: Floats = minimize(
            self.with_gradient, 0 * self.ridge, jac=True, method="L-BFGS-B", options=options
        ).x
        return best

    def beyond(self, beta: Floats, side: int) -> float:
        """The mean of the errors' parts above zero, or with a `side` of −1, below."""
        means, deviations, density, above = self.errors(beta)
        return float(np.sum(self.shares * (density * deviations + means * (above - (side < 0)))))

    def squares(self, weights: Floats) -> Floats:
        """The second moments of [intercept, features], with these weights on the slices."""
        weights, reach, shapes = weights.sum(axis=1), self.strata.reach, self._shapes[:, :-1]
        inside = np.tensordot(shapes, np.tensordot((reach.T * weights) @ reach, shapes, 1), ((0, 2), (0, 2)))
        squares: Floats = (self._design.T * weights) @ self._design + inside
        return squares
