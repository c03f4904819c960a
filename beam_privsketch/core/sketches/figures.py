"""What a kind can say of its own noisy sums. All of it is public."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.core.frames.frame import Frame
from beam_privsketch.core.sketches.tails import Tails

CLEAR_OF_NOISE = 3.0  # deviations by which a noisy count must exceed zero to show any rows
_ROUNDING = 1e-12  # the grid blurs eigenvalues that are this far below the trace


@dataclass(frozen=True, slots=True)
class NoisyCount:
    """The rows in a release, where a clipped row counts as less than one. NaN if nothing counts them."""

    rows: float = math.nan
    deviation: float = math.nan
    is_noise: bool = False

    @classmethod
    def of(cls, rows: float, deviation: float, when_empty: float | None = None) -> "NoisyCount":
        """`when_empty` is the deviation with no rows, for a kind whose error grows with them."""
        return cls(float(rows), deviation, bool(rows < CLEAR_OF_NOISE * (when_empty or deviation)))

    @property
    def is_known(self) -> bool:
        return not math.isnan(self.rows)


@dataclass(frozen=True)
class Table:
    """Figures for the report. The first cell of a row names it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | float]]


@dataclass(frozen=True)
class Moments:
    """An unbiased estimate of Σ z zᵀ in frame coordinates, with what is known of its error.

    For orthogonal unit v and w, vᵀ·gram·w has variance noise² + (vᵀMv)(wᵀMw) / size, with M = gram + ridge·I.
    """

    gram: Floats
    noise: float = 0.0
    ridge: float = 0.0
    size: float = math.inf
    intercept_gain: float = 1.0  # how many times less noise the first coordinate has
    tails: Tails | None = None  # estimates of what long rows lost, which `gram` includes
    spreads: Floats | None = None  # Σ r² x xᵀ, for the frame's residual r and features x
    spreads_noise: float = 0.0

    @property
    def deviation(self) -> float:
        """The deviation of an entry between two directions that hold no data."""
        noise = math.hypot(self.noise, self.ridge / math.sqrt(self.size))
        return max(noise, _ROUNDING * abs(float(np.trace(self.gram))), 1e-100)

    def variance(self, first: Floats, second: Floats) -> Floats:
        """The noise's variance in vᵀ·gram·w, for each column v of `first` and the one vector w."""
        if self.intercept_gain != 1:
            damping = np.append(1 / self.intercept_gain, np.ones(len(second) - 1))
            first, second = first * damping[:, None], second * damping
        lengths, length = np.sum(first**2, axis=0), second @ second
        variance: Floats = self.deviation**2 * (lengths * length + (second @ first) ** 2)
        if math.isfinite(self.size):
            sums = np.maximum(np.sum(first * (self.gram @ first), axis=0), 0)
            total = max(second @ self.gram @ second, 0)
            variance += (sums * total + self.ridge * (sums * length + lengths * total)) / self.size
        return variance

    def total_variance(self, first: Floats, second: Floats) -> Floats:
        """The same, with the doubt about what long rows lost."""
        return self.variance(first, second) + (self.tails.moment_variance(first, second) if self.tails else 0)

    def count(self, frame: Frame) -> NoisyCount:
        if not frame._layout.intercept:
            # Nothing counts the rows, but each adds to the trace.
            noise = math.sqrt(2 * len(self.gram)) * self.deviation
            return NoisyCount(is_noise=bool(np.trace(self.gram) < CLEAR_OF_NOISE * noise))
        one = float(frame._mixing[0, 0])
        first = np.eye(frame._width, 1) / one
        deviation = math.sqrt(self.total_variance(first, first[:, 0])[0])
        when_empty = deviation if self.tails else math.sqrt(2) * self.deviation / one**2
        return NoisyCount.of(self.gram[0, 0] / one**2, deviation, when_empty)
