"""The exact sums behind the passes that find a frame. Bins are fixed in advance, and all are noised."""

import math
from dataclasses import dataclass, replace

import numpy as np

from beam_privsketch.frames.frame import Frame
from beam_privsketch.frames.layout import Rows
from beam_privsketch.frames.ranges import RANGE_BINS, ZOOM_BINS, ZOOM_LEVELS, range_counts, zoom_counts
from beam_privsketch.frames.refinement import NORM_BINS, norm_counts
from beam_privsketch.privacy.allowance import Allowance
from beam_privsketch.sketches.base import Noised, Tally, fresh_generator
from beam_privsketch.sketches.sums import ExactSums


def _noised_counts(sums: ExactSums, allowance: Allowance, name: str, histograms: int) -> Noised:
    """A row adds 1 to at most one bin of each histogram, which is √histograms in all."""
    spent = allowance.gaussian_pass(name, math.sqrt(histograms))
    return Noised(allowance.gaussian(sums.integers(), math.sqrt(histograms)), spent.noise, (spent,))


@dataclass(frozen=True)
class CountTally(Tally):
    @property
    def shape(self) -> tuple[int, ...]:
        return (1,)

    def add(self, sums: ExactSums, rows: Rows) -> None:
        sums.add(np.array([len(rows)]))

    def noised(self, sums: ExactSums, allowance: Allowance) -> Noised:
        return _noised_counts(sums, allowance, "row count", 1)


@dataclass(frozen=True)
class RangeTally(Tally):
    """A histogram for each column, then a line whose first cell counts the rows."""

    positions: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.positions) + 1, RANGE_BINS

    def add(self, sums: ExactSums, rows: Rows) -> None:
        counts = np.zeros(self.shape, np.int64)
        for line, position in zip(counts, self.positions, strict=False):
            line[:] = range_counts(rows.columns[position])
        counts[-1, 0] = len(rows)
        sums.add(counts)

    def noised(self, sums: ExactSums, allowance: Allowance) -> Noised:
        return _noised_counts(sums, allowance, "column ranges", self.shape[0])


@dataclass(frozen=True)
class ZoomTally(Tally):
    intervals: tuple[tuple[int, tuple[float, float]], ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.intervals), ZOOM_LEVELS, ZOOM_BINS

    def add(self, sums: ExactSums, rows: Rows) -> None:
        sums.add(np.stack([zoom_counts(rows.columns[at], interval) for at, interval in self.intervals]))

    def noised(self, sums: ExactSums, allowance: Allowance) -> Noised:
        return _noised_counts(sums, allowance, "narrow columns", len(self.intervals) * ZOOM_LEVELS)


@dataclass(frozen=True)
class NormTally(Tally):
    frame: Frame

    @property
    def shape(self) -> tuple[int, ...]:
        return (NORM_BINS,)

    def add(self, sums: ExactSums, rows: Rows) -> None:
        for tile in self.frame._tiles(rows):
            sums.add(norm_counts(tile))

    def noised(self, sums: ExactSums, allowance: Allowance) -> Noised:
        return _noised_counts(sums, allowance, "clipping radius", 1)


@dataclass(frozen=True)
class Sampled(Tally):
    """A tally of each row with probability `rate`, scaled back up.

    Each row tosses its own coin, so for any outcome of the other rows' coins one more row moves the sums by
    no more than it would unsampled. No gain in privacy is claimed.
    """

    inner: Tally
    rate: float

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inner.shape

    def add(self, sums: ExactSums, rows: Rows) -> None:
        self.inner.add(sums, rows.take(fresh_generator().random(len(rows)) < self.rate))

    def noised(self, sums: ExactSums, allowance: Allowance) -> Noised:
        noised = self.inner.noised(sums, allowance)
        return replace(noised, values=noised.values / self.rate, noise=noised.noise / self.rate)
