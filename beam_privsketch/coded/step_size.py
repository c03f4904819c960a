"""The automatic step: whiten the columns, and never step past the answering blocks' own minimum."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from beam_privsketch.coded.whitening import triangular_factor, whitener


class AutomaticStep:
    """Learns the curvature from the triangular factor that each block sends with its first answer."""

    def __init__(self, unknowns: int, block_count: int) -> None:
        self._block_count = block_count
        self._known: set[int] = set()
        self._factor = np.empty((0, unknowns))
        self._basis = np.empty((unknowns, 0))

    def move(
        self,
        gradient: NDArray[np.float64],
        answered: Iterable[int],
        factors: Mapping[int, NDArray[np.float64]],
        longest: float,
    ) -> tuple[NDArray[np.float64], float]:
        """The change to subtract (at most `longest` Newton steps), and the gain that a full step offers."""
        self._learn(factors)
        whitened = self._basis.T @ gradient / 2
        newton, offered = self._basis @ whitened, float(whitened @ whitened)
        # With few rows answering, their curvature can far exceed the average, and a full step would diverge.
        along = [float(np.sum((factors[index] @ newton) ** 2)) for index in answered]
        curvature = self._block_count * sum(along) / len(along)
        return newton * (min(longest, offered / curvature) if curvature > 0 else 0.0), offered

    def _learn(self, factors: Mapping[int, NDArray[np.float64]]) -> None:
        if new := [factor for index, factor in factors.items() if index not in self._known]:
            self._known = set(factors)
            self._factor = triangular_factor(np.vstack([self._factor, *new]))
            self._basis = whitener(self._factor * math.sqrt(self._block_count / len(self._known)))
