"""Rows summed in strata of like residual and like direction, from which any quantile can be fitted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import ClassVar

import numpy as np

from beam_privsketch.arrays import Floats, Ints
from beam_privsketch.core.frames.frame import Frame
from beam_privsketch.core.frames.grid import STEPS, gram, grid_factors, product, squared_norms
from beam_privsketch.core.frames.layout import Layout, Rows
from beam_privsketch.core.frames.sums import ExactSums
from beam_privsketch.core.noise.noised import Noised, Parameters
from beam_privsketch.core.noise.pass_budget import PassBudget
from beam_privsketch.core.noise.samplers import Integers
from beam_privsketch.core.sketches.base import Aggregator, Context, Needs, Sketch, check_cells
from beam_privsketch.core.sketches.buckets import noised_buckets
from beam_privsketch.core.sketches.figures import CLEAR_OF_NOISE, NoisyCount
from beam_privsketch.core.sketches.l1 import marginal
from beam_privsketch.core.sketches.l1.common import expected_rows_option, l1_needs, planned_rows
from beam_privsketch.core.sketches.l1.mixture import (
    SHELLS,
    buckets_and_moments,
    count_gain,
    count_over_noise,
    read_strata,
)
from beam_privsketch.core.sketches.residuals import winsorized_tiles
from beam_privsketch.declarations import whole_option

_RESIDUAL_LIMIT = 32  # in the frame's residual deviations; a residual beyond it counts as this
_TICKS = 256  # the bins' edges are multiples of 1/256, so that a table finds a row's bin
_DIRECTION_LENGTH = 1024
_FRAME_SHARE = 0.35  # the solver corrects a rough frame, so the sums have more use for the budget
_MOMENTS_SHARE = 0.15
_MOST_DEFAULT_SIGNS = 6
_FIRST_SHELL = 1.4  # in radii; each further shell starts at twice the length
_COUNT_GAIN = 0.55  # in radii; the count then stands above the noise in far smaller buckets


@dataclass(frozen=True)
class L1StrataAggregator(Aggregator):
    """Sums [1, features, offset] by bucket, where the offset, from −1 to 1, places a residual in its bin.

    The lines after the buckets hold the second moments of the same vectors. They give the spread within
    buckets, which is not the frame's when the rows are one key's, or a later window's.

    The pinball loss scales with a row. So with `shells`, a row with long features is halved whole, residual
    and all, until it fits, and goes to a cell for rows halved that often. The solver doubles it back. Such
    rows lie along other directions than the rest, so their moments are a second matrix, after the first.
    """

    frame: Frame
    bins: int
    signs: int
    radius: float
    has_marginal: bool = False  # the last lines of the sums then hold a histogram of the target
    shells: int = 0

    @property
    def _cells_in_a_bin(self) -> int:
        return (1 << self.signs) + self.shells

    @property
    def _buckets(self) -> int:
        return self.bins * self._cells_in_a_bin

    @property
    def _count_gain(self) -> float:
        """What stands for the 1 in a row's vector."""
        return _COUNT_GAIN * self.radius if self.shells else 1.0

    @property
    def shape(self) -> tuple[int, int]:
        width = _features(self.frame) + 2
        return self._buckets + width * (2 if self.shells else 1) + marginal.BINS * self.has_marginal, width

    @cached_property
    def _edges(self) -> Floats:
        """Narrow bins for the bulk, and in the tails each a fixed multiple wider than the last."""
        bulk = 0.2 if self.shells else 0.4  # bins are evenly spaced within about this many deviations
        steps = np.linspace(-1, 1, self.bins + 1) * math.asinh(_RESIDUAL_LIMIT / bulk)
        return np.rint(bulk * np.sinh(steps) * _TICKS) / _TICKS

    @cached_property
    def _bin_of_tick(self) -> Ints:
        ticks = np.diff(self._edges * _TICKS).astype(np.int64)
        return np.append(np.repeat(np.arange(self.bins), ticks), self.bins - 1)

    @cached_property
    def _directions(self) -> Floats:
        """Orthogonal directions among the features, as integers so that BLAS projects grid rows exactly.

        The first is the frame's own prediction, since the residuals' spread and skew most often vary with it.
        """
        frame, features = self.frame, _features(self.frame)
        count = min(features, 1 + self.signs - self._leading_signs)
        waves = np.cos(np.pi * np.outer(np.arange(features) + 0.5, np.arange(count) + 0.5) / max(features, 1))
        prediction = frame._to_centered[-1, int(frame._layout.intercept) : frame._feature_width]
        if prediction.any():
            waves[:, 0] = prediction / np.abs(prediction).max()
        directions: Floats = np.rint(_DIRECTION_LENGTH * np.linalg.qr(waves)[0].T)
        return directions

    @property
    def _leading_signs(self) -> int:
        """How many of the signs halve the first direction again and again. Each other direction has one."""
        return max(min(self.signs, 2), self.signs + 1 - _features(self.frame))

    @cached_property
    def _cuts(self) -> Floats:
        parts, unit = 2**self._leading_signs, _DIRECTION_LENGTH * STEPS / self.radius
        return np.array([NormalDist(0, unit).inv_cdf(part / parts) for part in range(1, parts)])

    def _cells(self, features: Floats) -> Ints:
        leading, *others = product(self._directions, features)
        is_few = len(self._cuts) < 16  # comparing with each cut is then quicker than a search
        cells: Ints = (
            (leading > self._cuts[:, None]).sum(axis=0) if is_few else np.searchsorted(self._cuts, leading)
        )
        for projection in others:
            cells = 2 * cells + (projection > 0)
        return cells

    def _stratified(self, tile: Floats) -> tuple[Ints, Floats, Ints]:
        """Each row's bucket, its [1, features, offset] on the grid, and the places of the halved rows."""
        first, split = int(self.frame._layout.intercept), self.frame._feature_width
        has_target = split < len(tile)
        squared = squared_norms(tile[first:split]) if first < split else np.zeros(tile.shape[1])
        halvings = np.zeros(tile.shape[1], np.int8)
        for shell in range(self.shells):
            halvings += squared > (_FIRST_SHELL * self.radius * 2**shell) ** 2
        scales = np.ldexp(1.0, halvings)
        residuals = tile[-1] / scales if has_target else np.zeros(tile.shape[1])
        np.clip(residuals, -_RESIDUAL_LIMIT, _RESIDUAL_LIMIT, out=residuals)
        bins = self._bin_of_tick[((residuals + _RESIDUAL_LIMIT) * _TICKS).astype(np.int64)]
        offsets = (residuals - self._edges[bins]) * (2 / np.diff(self._edges))[bins] - 1
        if not (first and has_target):
            tile = np.vstack([residuals, tile[first:split], residuals])
        # One product both halves the features and clips the row. Powers of two add no rounding error.
        tile[0], tile[-1] = self._count_gain * scales, offsets * scales
        tile *= grid_factors(self._count_gain**2 + squared / scales**2 + offsets**2, self.radius) / scales
        np.trunc(tile, out=tile)
        cells = self._cells(tile[1:-1]) if self.signs else 0
        cells = np.where(halvings, halvings + np.int64((1 << self.signs) - 1), cells)
        return bins * self._cells_in_a_bin + cells, tile, np.flatnonzero(halvings)

    def add(self, sums: ExactSums, rows: Rows) -> None:
        # A clipped row weighs the square of its shrinkage in the moments, and so in its bucket too. Shells
        # spare the rows that they hold: only a wild one, beyond the last, shrinks by more than half.
        to_weight = (2 if self.shells else 1) * self.radius / STEPS / self._count_gain
        lines, width = self.shape
        moments = np.zeros((lines - self._buckets, width), np.int64)  # zeros where the histogram lies
        for mapped in winsorized_tiles(self.frame, rows, _RESIDUAL_LIMIT << self.shells):
            buckets, tile, long_rows = self._stratified(mapped)
            moments[:width] = gram(tile)
            if self.shells:  # both products are exact, so the difference is that of the short rows alone
                moments[width : 2 * width] = gram(tile[:, long_rows])
                moments[:width] -= moments[width : 2 * width]
            sums.add(moments, self._buckets)
            weights = np.minimum(tile[0] * to_weight, 1)
            if weights.min() < 1:
                tile *= weights  # a factor of at most 1, and rounding toward zero, can only shorten a row
            sums.scatter(buckets, tile.astype(np.int64))
        if self.has_marginal:
            histogram = marginal.target_sums(self.frame, rows)
            sums.add(np.pad(histogram, ((0, 0), (0, width - 2))), lines - marginal.BINS)

    def noised(self, sums: ExactSums, budget: PassBudget) -> Noised:
        exact = sums.integers()
        if not self.has_marginal:
            return self._noised_strata(exact, budget)
        for_strata, for_target = budget.split(1 - marginal.SHARE, marginal.SHARE)
        strata = self._noised_strata(exact[: -marginal.BINS], for_strata)
        target = marginal.noised_target(exact[-marginal.BINS :, :2], for_target)
        parameters = {**strata.parameters, **target.parameters}
        return replace(strata, passes=strata.passes + target.passes, parameters=parameters)

    def _noised_strata(self, exact: Integers, budget: PassBudget) -> Noised:
        """A row's bucket depends on that row alone, so one more row moves one bucket by at most B.

        That holds in a shell too: the whole vector, with the count's gain, is clipped to B after halving.
        It also moves one matrix of moments, the short rows' or the long rows', by u uᵀ with |u| ≤ B, which is
        at most B² over all their cells. The two Gaussian mechanisms split the pass budget. The moments are
        then scaled to have the buckets' noise.
        """
        for_buckets, for_moments = budget.split(1 - _MOMENTS_SHARE, _MOMENTS_SHARE)
        name = "ℓ1 strata's second moments"
        buckets = noised_buckets(exact[: self._buckets], for_buckets, "ℓ1 strata", self.radius)
        moments = for_moments.gaussian(name, exact[self._buckets :], STEPS**2, (self.radius / STEPS) ** 2)
        scale = math.sqrt(_MOMENTS_SHARE / (1 - _MOMENTS_SHARE)) / self.radius
        return Noised(
            np.vstack([buckets.values, moments.values * scale]),
            buckets.noise,
            buckets.passes + moments.passes,
            {
                "edges": self._edges,
                "signs": self.signs,
                "moment_scale": scale,
                # The frame's coordinate for the intercept is a constant near 1, not 1 itself.
                "intercept": float(self.frame._mixing[0, 0]) if self.frame._layout.intercept else 0.0,
                "has_residual": self.frame._feature_width < self.frame._width,
                **self._shell_parameters(),
            },
        )

    def _shell_parameters(self) -> Parameters:
        """Nothing without shells, so that such a release merges with those of format version 1."""
        if not self.shells:
            return {}
        cuts = self._cuts * self.radius / STEPS / _DIRECTION_LENGTH
        return {
            "count_gain": self._count_gain,
            "leading": self._directions[0] / _DIRECTION_LENGTH,
            "cuts": np.array([-self.radius, *cuts, self.radius]),
        }


def _features(frame: Frame) -> int:
    return frame._feature_width - frame._layout.intercept


@dataclass(frozen=True)
class L1Strata(Sketch):
    """Noisy sums of rows with like residuals: the most accurate kind for medians and other quantiles.

    Args:
        bins: The ranges of the residual into which rows are sorted.
        signs: Each range is split by this many signs of projections of the features.
        expected_rows: A public guess from which those two follow by default; otherwise a noisy count.

    Example:
        >>> release = ps.release(trips, ps.L1Strata(), ps.Budget(1.0, 1e-6), columns=["km"], target="fare")
        >>> ps.quantile_regression(release, 0.75).coef_.shape
        (1,)
    """

    bins: int | None = whole_option("bins of the residual", 8, 256)
    signs: int | None = whole_option("feature directions that split each bin", 0, 12)
    expected_rows: int | None = expected_rows_option()
    kind: ClassVar[str] = "l1-strata"
    _title: ClassVar[str] = "ℓ1 strata sketch"
    _family: ClassVar[str] = "quantiles"

    @property
    def _is_sized(self) -> bool:
        return self.expected_rows is not None or None not in (self.bins, self.signs)

    def _needs(self, layout: Layout) -> Needs:
        return replace(l1_needs(self.kind, layout, count=not self._is_sized), early_share=_FRAME_SHARE)

    def _aggregator(self, context: Context) -> Aggregator:
        frame, rows = context.frame, planned_rows(self.expected_rows, context)
        features, ratio = _features(frame), context.share.part(1 - _MOMENTS_SHARE).noise_ratio
        # A job that counted no rows was given its frame. Its sums keep the shape of format version 1, since
        # they may be a window's or be merged with older ones. So do those whose sizes the options fix.
        is_own = context.rows is not None and frame.mixing is not None and features > 0
        shells = SHELLS if is_own and not self._is_sized else 0
        # The radius widens as the noise matters less. With shells it hardly does: they keep long rows whole
        # and apart, where a wide radius would blur them into the bulk's buckets.
        width = features + 2
        plenty = rows / ratio / width
        squared = width * (min(max(plenty**0.3 / 4, 1), 1.5) if shells else max(math.sqrt(plenty) / 3, 1.5))
        # The frame's radius leaves out the count and the offset, which add up to 2.
        radius = math.sqrt(min(squared, frame.radius**2 + 2))
        # The average bucket holds at least this many times its noise, which each slope pays for.
        affordable = rows / ((3 * math.sqrt(width) if shells else 8) * radius * ratio)
        bins = self.bins or (16 if affordable < 256 else 32)
        signs = self.signs
        if signs is None:
            signs = min(int(math.log2(max(affordable / bins, 1))), _MOST_DEFAULT_SIGNS)
        has_marginal = is_own and frame._layout.intercept and features < frame._width - 1
        aggregator = L1StrataAggregator(frame, bins, signs if features else 0, radius, has_marginal, shells)
        check_cells(aggregator.shape, "lower bins or signs, or use fewer columns")
        return aggregator

    @classmethod
    def _merged(cls, parts: Sequence[Noised]) -> Noised:
        own = (
            {name: value for name, value in part.parameters.items() if not name.startswith("target")}
            for part in parts
        )
        merged = super()._merged(
            [replace(part, parameters=kept) for part, kept in zip(parts, own, strict=True)]
        )
        target = marginal.merged_target([part.parameters for part in parts])
        return replace(merged, parameters={**merged.parameters, **target})

    @classmethod
    def _count(cls, noised: Noised, frame: Frame) -> NoisyCount:
        counts = buckets_and_moments(noised)[0][:, 0]
        # The second moments count the rows too, so they can show rows that the buckets alone do not.
        is_noise = count_over_noise(noised) < CLEAR_OF_NOISE
        gain = count_gain(noised)
        return NoisyCount(float(counts.sum()) / gain, noised.noise * math.sqrt(len(counts)) / gain, is_noise)

    @classmethod
    def _matrix(cls, noised: Noised) -> Floats:
        """Weighted points spread over each bucket's blob: a fit to the bare means would overshoot."""
        weights, points = read_strata(noised).points()
        intercept = noised.parameters["intercept"]
        rows: Floats = np.column_stack([np.full(len(points), intercept), points]) * weights[:, None]
        return rows[:, (0 if intercept else 1) : (None if noised.parameters["has_residual"] else -1)]

    @classmethod
    def _describe(cls, noised: Noised) -> list[str]:
        bins, signs = len(noised.parameters["edges"]) - 1, noised.parameters["signs"]
        buckets = len(buckets_and_moments(noised)[0])
        shells = buckets // bins - 2**signs
        for_long_rows = f", with {shells} more parts for long rows" if shells else ""
        return [
            f"Each row is in one of {buckets:,} buckets: {bins} bins of its residual, each split in "
            f"{2**signs} by its features{for_long_rows}. This one release answers any quantile."
        ]
