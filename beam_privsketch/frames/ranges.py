"""Locate a column from noisy histograms on bins that are fixed in advance."""

from dataclasses import dataclass

import numpy as np

from beam_privsketch.arrays import Flags, Floats, Ints
from beam_privsketch.privacy.calibration import gaussian_threshold

_OCTAVES = 128  # magnitudes from 2^−128 to 2^128
_SIDE = 4 * _OCTAVES
RANGE_BINS = 2 * _SIDE + 1  # negative magnitudes, zero, positive magnitudes
_POOLS = (1, 2, 4, 8, 16)
_FALSE_ALARM = 1e-4  # the chance that noise alone puts a bin into any column's range

ZOOM_LEVELS, ZOOM_BINS, _ZOOM_FACTOR = 10, 64, 16

_MAGNITUDES = np.ldexp(np.tile([1.0, 1.5], 2 * _OCTAVES + 1), np.arange(_SIDE + 2) // 2 - _OCTAVES)[:-1]
_LOWS = np.concatenate([-_MAGNITUDES[:0:-1], [0], _MAGNITUDES[:-1]])
_HIGHS = -_LOWS[::-1]


def _bin_of_leading_bits() -> Ints:
    """A float's sign, exponent and first mantissa bit name its half-octave."""
    magnitude = np.clip(np.arange(4096) - 2 * (1023 - _OCTAVES) + 1, 0, _SIDE)
    return np.concatenate([_SIDE + magnitude, _SIDE - magnitude])


_BIN_OF_LEADING_BITS = _bin_of_leading_bits()


def range_counts(column: Floats) -> Ints:
    """Count each value, however large or small, in exactly one signed half-octave bin."""
    leading = np.bincount((column.view(np.uint64) >> np.uint64(51)).view(np.int64), minlength=8192)
    return np.bincount(_BIN_OF_LEADING_BITS, leading, RANGE_BINS).astype(np.int64)


@dataclass(frozen=True)
class Spread:
    """A column's bins that clear the noise, in rising order, with their noisy counts."""

    lows: Floats
    highs: Floats
    counts: Floats

    def quantile(self, level: float) -> float:
        below = np.cumsum(self.counts) - level * self.counts.sum()
        at = min(int(np.searchsorted(below, 0)), len(below) - 1)
        return float(self.highs[at] - (self.highs[at] - self.lows[at]) * below[at] / self.counts[at])

    def center_and_scale(self, centered: bool, robust: bool) -> tuple[float, float]:
        """The mean and deviation, or with `robust` those of the values winsorized near the bulk."""
        lows, highs = self.lows, self.highs
        first, last = self.quantile(0.15), self.quantile(0.85)
        if robust and last > first:
            lows, highs = (np.clip(edges, 2 * first - last, 2 * last - first) for edges in (lows, highs))
        middles, weights = lows / 2 + highs / 2, self.counts / self.counts.sum()
        center = float(weights @ middles) if centered else 0.0
        return center, float(np.sqrt(weights @ ((middles - center) ** 2 + (highs - lows) ** 2 / 12)))

    def narrow_interval(self) -> tuple[float, float] | None:
        """The span of the bins, if they are too few to show the spread within it."""
        adjacent = len(self.lows) == 1 or (len(self.lows) == 2 and self.lows[1] == self.highs[0])
        return (
            (float(self.lows[0]), float(self.highs[-1]))
            if adjacent and self.highs[-1] > self.lows[0]
            else None
        )


def _clear_of_noise(noisy: Floats, noise: float, tests: int) -> Flags:
    """Bins that stand out alone or pooled with their neighbours, and the run of lesser bins around them."""
    threshold = gaussian_threshold(_FALSE_ALARM / (tests * len(noisy) * len(_POOLS))) * noise
    kept = np.zeros(len(noisy), np.bool_)
    for pool in _POOLS:
        window = np.ones(pool)
        # Bins already kept are left out, or one tall bin would carry its empty neighbours in.
        stands_out = np.convolve(np.where(kept, 0, noisy), window, "valid") > threshold * np.sqrt(pool)
        kept |= (np.convolve(stands_out, window) > 0) & (noisy > 1.5 * noise)
    likely = noisy > 2.5 * noise
    while (grown := likely & ~kept & (np.convolve(kept, np.ones(3), "same") > 0)).any():
        kept |= grown
    return kept


def read_range(noisy: Floats, noise: float, columns: int) -> Spread | None:
    """A column's spread from its noisy half-octave counts; None if no bin clears the noise."""
    kept = _clear_of_noise(noisy, noise, columns)
    return Spread(_LOWS[kept], _HIGHS[kept], noisy[kept]) if kept.any() else None


def _zoom_widths(interval: tuple[float, float]) -> Floats:
    return (interval[1] - interval[0]) / ZOOM_BINS / float(_ZOOM_FACTOR) ** np.arange(ZOOM_LEVELS)


def zoom_counts(column: Floats, interval: tuple[float, float]) -> Ints:
    """Histograms of the position within an interval, each 16 times finer than the last and wrapped around.

    A value counts once at each level. One pass so locates 1013 ± 6, and also 1e8 ± 0.01.
    """
    inside = column[(column >= interval[0]) & (column <= interval[1])]
    finest = ((inside - interval[0]) / _zoom_widths(interval)[-1]).astype(np.int64)
    finest = np.minimum(finest, ZOOM_BINS * _ZOOM_FACTOR ** (ZOOM_LEVELS - 1) - 1)
    levels = (finest // _ZOOM_FACTOR**level % ZOOM_BINS for level in reversed(range(ZOOM_LEVELS)))
    return np.stack([np.bincount(bins, minlength=ZOOM_BINS) for bins in levels])


def read_zoom(noisy: Floats, noise: float, interval: tuple[float, float], coarse: Spread) -> Spread:
    """Follow the levels down while the values fit in a few bins. A constant comes back with no width."""
    spread, first = coarse, 0
    for counts, width in zip(noisy, _zoom_widths(interval), strict=True):
        positions = first + np.arange(ZOOM_BINS)
        counts = counts[positions % ZOOM_BINS]
        kept = _clear_of_noise(counts, noise, ZOOM_LEVELS)
        if counts[kept].sum() < coarse.counts.sum() / 2:
            return spread
        lows = interval[0] + positions[kept] * width
        spread = Spread(lows, lows + width, counts[kept])
        low, high = positions[kept][[0, -1]]
        if high - low >= ZOOM_BINS // _ZOOM_FACTOR:
            return spread
        first = int(low) * _ZOOM_FACTOR
    value = np.array([spread.quantile(0.5)])
    return Spread(value, value, np.ones(1))
