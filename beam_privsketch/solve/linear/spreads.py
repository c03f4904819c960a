"""Where among the features a fit's squared error lies, from the release's noisy Σ r² x xᵀ."""

from dataclasses import dataclass

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.solve.moments.doubts import far_out, numeric_coordinates
from beam_privsketch.solve.moments.noisy_gram import NoisyGram

_TRUSTED = 3.0  # deviations of noise at which the weighted moments get half of the say
_FAR_OUT, _CLEAR = 0.6, 2.0  # deviations of a feature, and of the noise
_MOSTLY_SEEN = 2 / 3  # of the squared error


@dataclass(frozen=True)
class ErrorSpread:
    """Means of x xᵀ over the rows: `even` plainly, and `weighted` by each row's squared residual."""

    even: Floats
    weighted: Floats
    noise: float = np.inf  # in an entry of `weighted`
    seen: float = np.inf  # the sum of those weights, which lacks what clipping took

    @classmethod
    def of(cls, noisy: NoisyGram) -> "ErrorSpread":
        """The rows are taken to weigh alike as far as the release does not show otherwise."""
        frame, spreads, noise = noisy.frame, noisy.moments.spreads, noisy.moments.spreads_noise
        even = noisy.gram[: frame._feature_width, : frame._feature_width] / noisy.rows()
        if spreads is None or not frame._layout.intercept:
            return cls(even, even)
        total, one = max(spreads[0, 0], noise, 1e-100), frame._mixing[0, 0] ** 2
        trust = 1 / (1 + (_TRUSTED * noise / total) ** 2)
        weighted = trust * one * spreads / total + (1 - trust) * even
        return cls(even, weighted, one * noise / total, spreads[0, 0] / one)

    @property
    def growth(self) -> Floats:
        """For each coordinate, how many times further out the error lies than the rows, in mean square."""
        growth: Floats = np.maximum(
            (np.diag(self.weighted) - _CLEAR * self.noise) / np.maximum(np.diag(self.even), 1), 1
        )
        return growth

    def clipped_part(self, squared_error: float) -> Floats:
        """What clipping took from Σ r² x xᵀ. Its rows are taken to lie as much further out again."""
        stretch = np.sqrt(self.growth)
        part: Floats = max(squared_error - self.seen, 0) * self.weighted * np.outer(stretch, stretch)
        return part


def leverage_doubts(noisy: NoisyGram) -> list[str]:
    """Of long residuals on rows that are also far out in a feature.

    A few such rows steer the exact slope, and they are the ones that the release weighs down most.
    """
    spread = ErrorSpread.of(noisy)
    if spread.seen > _MOSTLY_SEEN * noisy.gram[-1, -1]:
        return []
    shifts = np.abs(spread.weighted[0] - spread.even[0]) - _CLEAR * spread.noise
    limits = _FAR_OUT * np.sqrt(np.maximum(np.diag(spread.even), 1) * max(spread.even[0, 0], 0))
    places = numeric_coordinates(noisy.frame)
    far = [name for name, at in places.items() if at < len(shifts) and shifts[at] > limits[at]]
    return [far_out(far, " and hold much of the fit's error")] if far else []
