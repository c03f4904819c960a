"""Standard errors of means, second moments and correlations: from the noise, long rows and sampling."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.solve.accuracy import deviations_for
from beam_privsketch.solve.moments.noisy_gram import NoisyGram

_TAIL_SKEW = 0.7  # a tail's true mass over its estimate is taken as log-normal, with this σ
_AMOUNT_LEAN = 0.5  # deviations of a tail's doubt


class Error(NamedTuple):
    """A standard error. With a positive `skew` the truth may lie further above the estimate than below."""

    deviation: float
    skew: float = 0.0


def with_intervals(values: Floats, errors: Floats, alpha: float) -> Floats:
    """[value, low, high], from an `Error` along the last axis of `errors`."""
    ends, skews = deviations_for(alpha) * np.array([0, -1, 1]), errors[..., 1:]
    stretched = np.where(skews == 0, ends, np.expm1(skews * ends) / np.where(skews == 0, 1, skews))
    stretched *= np.exp(-0.75 * skews**2)  # which gives that log-normal a deviation of about 1
    intervals: Floats = values[..., None] + np.where(ends == 0, 1, errors[..., :1]) * stretched
    return intervals


class MomentErrors:
    """A variable is a combination of the frame's coordinates. All errors are to first order."""

    def __init__(self, noisy: NoisyGram) -> None:
        self._noisy, self._rows, frame = noisy, noisy.rows(), noisy.frame
        self._one = np.eye(frame._width)[0] / frame._mixing[0, 0]
        # No fourth moments are released. They are taken as normal, or larger where the radius shows tails.
        self._tailedness = 1.0 if frame.mixing is None else min(max(frame.radius**2 / frame._width / 4, 1), 4)

    @cached_property
    def centered(self) -> Floats:
        """A line for each column, less its mean."""
        frame = self._noisy.frame
        lines: Floats = frame._to_centered[1:] - np.outer(self._noisy.means() - frame.center, self._one)
        return lines

    def _mean_of(self, first: Floats, second: Floats) -> float:
        return float(first @ self._noisy.gram @ second) / self._rows

    def _square(self, variable: Floats) -> float:
        return max(self._mean_of(variable, variable), 0)

    def _noise(self, first: Floats, second: Floats) -> float:
        return float(self._noisy.moments.total_variance(first[:, None], second)[0]) / self._rows**2

    def _sampling(self, first: Floats, second: Floats) -> float:
        spread = self._square(first) * self._square(second) + self._mean_of(first, second) ** 2
        return self._tailedness * spread / self._rows

    def _skewed(self, deviation: float, first: Floats, second: Floats, lean: float = 0.0) -> Error:
        """The error of a mean of products. A tail is more often underrated than overrated, and by more.

        `lean` is the side on which one is expected before any is seen, in deviations of its doubt.
        """
        tails = self._noisy.moments.tails
        doubt = math.sqrt(tails.moment_variance(first[:, None], second)[0]) if tails else 0
        if not (tails and doubt and deviation):
            return Error(deviation)
        seen = tails.added_back(first, second) / doubt + lean
        side = 1.0 if np.array_equal(first, second) else seen / math.hypot(seen, 0.5)
        # The other errors are symmetric, and third cumulants add.
        return Error(deviation, _TAIL_SKEW * side * min(doubt / self._rows / deviation, 1) ** 3)

    def _of_mean(self, centered: Floats) -> float:
        """A mean is a ratio of two entries of the Gram matrix, and moves as Σ(x − mean)·1 does."""
        return math.sqrt(self._noise(centered, self._one) + self._square(centered) / self._rows)

    def of_means(self) -> Floats:
        """An `Error` for each column."""
        lines = zip(self.centered, self._noisy.means(), strict=True)
        return np.array([self._of_column(line, mean) for line, mean in lines])

    def _of_column(self, centered: Floats, mean: float) -> Error:
        """A column whose mean is clear of zero is mostly an amount, and its tail points away from zero."""
        size = float(np.abs(centered).max()) or 1.0
        centered, mean = centered / size, mean / size
        lean = _AMOUNT_LEAN * mean / (math.hypot(mean, math.sqrt(self._square(centered)) / 5) or 1)
        deviation, skew = self._skewed(self._of_mean(centered), centered, self._one, lean)
        return Error(deviation * size, skew)

    def of_product(self, first: Floats, second: Floats, *, mean: bool) -> Error:
        """Of the sum of two variables' products, or of their mean."""
        # At unit size, the fourth powers of a column in vast units do not overflow.
        sizes = float(np.abs(first).max()) or 1.0, float(np.abs(second).max()) or 1.0
        deviation, skew = self._of_product(first / sizes[0], second / sizes[1], mean)
        return Error(deviation * sizes[0] * sizes[1], skew)

    def _of_product(self, first: Floats, second: Floats, mean: bool) -> Error:
        if not self._noisy.frame._layout.intercept:
            variance = self._noise(first, second) + self._sampling(first, second)
            deviation, skew = self._skewed(math.sqrt(variance), first, second)
            return Error(self._rows * deviation, skew)
        means = self._mean_of(first, self._one), self._mean_of(second, self._one)
        first, second = first - means[0] * self._one, second - means[1] * self._one
        shift = means[1] * first + means[0] * second
        # A mean moves with the count's noise as far as it is a covariance, and a sum as far as it is not.
        counted = self._mean_of(first, second) if mean else means[0] * means[1]
        variance = self._noise(first, second) + self._sampling(first, second)
        from_means = self._of_mean(shift)
        variance += from_means**2 + counted**2 * self._noise(self._one, self._one)
        deviation, skew = self._skewed(math.sqrt(variance), first, second)
        if from_means**2 > variance / 2:
            skew = self._of_column(shift, means[0] * means[1]).skew * (from_means / deviation) ** 3
        return Error(deviation * (1 if mean else self._rows), skew)

    def of_correlation(self, first: Floats, second: Floats, correlation: float) -> float:
        """Of two centred variables. Scaled alike, their sum and difference have variances 2 ± 2ρ."""
        squares = self._square(first), self._square(second)
        if not all(squares):
            return math.inf
        first, second = first / math.sqrt(squares[0]), second / math.sqrt(squares[1])
        total, gap = (
            self._noise(each, each) + self._sampling(each, each) for each in (first + second, first - second)
        )
        return math.sqrt((1 - correlation) ** 2 * total + (1 + correlation) ** 2 * gap) / 4
