"""How many rows a release holds, as far as its noise lets one tell."""

import math
from dataclasses import dataclass

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.releases.release import Release
from beam_privsketch.report.markup import number
from beam_privsketch.sketches.strata import count_over_noise
from beam_privsketch.solve.counters import Counters
from beam_privsketch.solve.noisy_gram import MOMENT_KINDS, NoisyGram

Z_95 = 1.96
_CLEAR = 3.0


@dataclass(frozen=True, slots=True)
class Count:
    """A clipped row counts as less than one. Both figures are NaN where nothing counts the rows."""

    rows: float = math.nan
    deviation: float = math.nan

    @property
    def is_known(self) -> bool:
        return not math.isnan(self.rows)

    @property
    def is_noise(self) -> bool:
        return self.rows < _CLEAR * self.deviation

    @property
    def estimate(self) -> Floats:
        return np.maximum(self.rows + Z_95 * self.deviation * np.array([0, -1, 1]), 0)

    def __str__(self) -> str:
        if not self.is_known:
            return "–"
        return "lost in noise" if self.is_noise else number(round(float(f"{self.rows:.3g}")))


def class_counts(release: Release) -> list[Count]:
    counters = Counters.of(release, "the report")
    return [Count(float(rows), counters.rows_noise) for rows in counters.rows]


def count_of(release: Release) -> Count:
    frame, noised = release.frame, release._noised
    if release.kind == "race":
        counters = Counters.of_class(release, "the report", None)
        return Count(float(counters.rows[0]), counters.rows_noise)
    if release.kind == "l1-strata":
        counts = release.values[: -release.values.shape[1], 0]
        rows, evidence = float(counts.sum()), count_over_noise(noised)
        # The second moments count the rows too, so they can show rows that the buckets alone do not.
        deviation = noised.noise * math.sqrt(len(counts))
        return Count() if rows < _CLEAR * deviation and evidence > 2 * _CLEAR else Count(rows, deviation)
    if not frame._layout.intercept:
        return Count()
    one = float(frame._mixing[0, 0])
    if release.kind in MOMENT_KINDS:
        noisy, first = NoisyGram.of(release, "the report"), np.eye(frame._width, 1)
        variance = float(noisy.variance(first, first[:, 0])[0])
        return Count(float(noisy.gram[0, 0]) / one**2, math.sqrt(variance) / one**2)
    counts, unit = release.values[: noised.parameters["size"], 0], one * noised.parameters["copies"]
    return Count(float(counts.sum()) / unit, noised.noise * math.sqrt(len(counts)) / unit)
