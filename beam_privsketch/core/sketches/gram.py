"""The Gram matrix Σ z zᵀ with Gaussian noise."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.core.frames.frame import Frame
from beam_privsketch.core.frames.grid import STEPS, gram
from beam_privsketch.core.frames.layout import Rows
from beam_privsketch.core.frames.sums import ExactSums
from beam_privsketch.core.noise.noised import Noised
from beam_privsketch.core.noise.pass_budget import PassBudget
from beam_privsketch.core.sketches.base import Aggregator, Context, Sketch
from beam_privsketch.core.sketches.figures import Moments
from beam_privsketch.core.sketches.long_rows import LongRowAggregator, merged_parameters
from beam_privsketch.core.sketches.tails import Tails


@dataclass(frozen=True)
class GramAggregator(Aggregator):
    frame: Frame

    @property
    def shape(self) -> tuple[int, ...]:
        return self.frame._width, self.frame._width

    def add(self, sums: ExactSums, rows: Rows) -> None:
        for tile in self.frame._grid_tiles(rows):
            sums.add(gram(tile))

    def add_each(self, totals: Sequence[ExactSums], rows: Rows, edges: Sequence[int]) -> None:
        if len(totals) == 1:
            self.add(totals[0], rows)
            return
        grid, *more = self.frame._grid_tiles(rows)
        grid = np.hstack([grid, *more]) if more else grid
        for total, (start, stop) in zip(totals, itertools.pairwise(edges), strict=True):
            total.add(gram(grid[:, start:stop]))

    def noised(self, sums: ExactSums, budget: PassBudget) -> Noised:
        """One row adds z zᵀ, of Frobenius norm at most B²."""
        unit = (self.frame.radius / STEPS) ** 2
        return budget.symmetric_gaussian("Gram matrix", sums.integers(), STEPS**2, unit)

    def core(self, values: Floats) -> Floats:
        return values


@dataclass(frozen=True)
class Gram(Sketch):
    """The noisy Gram matrix: the most accurate kind for least squares, second moments and PCA.

    It takes no options.

    Example:
        >>> release = ps.release(trips, ps.Gram(), ps.Budget(1.0, 1e-6), columns=["km"], target="fare")
        >>> release.values.shape  # the intercept, km and fare
        (3, 3)
    """

    kind: ClassVar[str] = "gram"
    _title: ClassVar[str] = "Gram matrix"
    _family: ClassVar[str] = "moments"

    def _aggregator(self, context: Context) -> Aggregator:
        if context.frame.mixing is None or context.windowed:
            return GramAggregator(context.frame)
        return LongRowAggregator.planned(context)

    @classmethod
    def _moments(cls, noised: Noised) -> Moments:
        noise, parameters = noised.noise / math.sqrt(2), noised.parameters
        if "excess_counts" not in parameters:
            return Moments(noised.values, noise)
        tails = Tails.read(parameters)
        return Moments(
            noised.values + tails.clamped + tails.restored,
            noise,
            intercept_gain=parameters["intercept_gain"],
            tails=tails,
            spreads=parameters.get("spreads"),
            spreads_noise=parameters.get("spreads_noise", 0.0),
        )

    @classmethod
    def _merged(cls, parts: Sequence[Noised]) -> Noised:
        if not any("excess_counts" in part.parameters for part in parts):
            return super()._merged(parts)
        merged = super()._merged([replace(part, parameters={}) for part in parts])
        return replace(merged, parameters=merged_parameters(parts))

    @classmethod
    def _matrix(cls, noised: Noised) -> Floats:
        spectrum, axes = np.linalg.eigh(cls._moments(noised).gram)
        rows: Floats = (axes * np.sqrt(np.maximum(spectrum, noised.noise))).T
        return rows
