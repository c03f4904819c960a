"""Find a frame privately: locate the columns, refine by Gram matrices, then choose the radius."""

import math
from dataclasses import dataclass, replace

import numpy as np

from beam_privsketch.frames.frame import Frame
from beam_privsketch.frames.ranges import Spread, read_range, read_zoom
from beam_privsketch.frames.refinement import radius_that_clips, standardized, whitened
from beam_privsketch.jobs.findings import Findings, Step
from beam_privsketch.jobs.frame_tallies import CountTally, NormTally, RangeTally, Sampled, ZoomTally
from beam_privsketch.privacy.allowance import Allowance
from beam_privsketch.sketches.base import Needs, Noised, Sketch, Tally
from beam_privsketch.sketches.gram import GramTally
from beam_privsketch.sketches.residuals import WinsorizedGramTally
from beam_privsketch.tables.names import listed

# Shares of what the early passes may take; the refining passes split what is left.
_COUNT, _RANGE, _ZOOM, _RADIUS = 0.02, 0.28, 0.12, 0.10


def _unbounded(frame: Frame) -> tuple[int, ...]:
    return tuple(np.flatnonzero(np.isinf(frame.low)).tolist())


def _sampled(tally: Tally, found: Findings, allowance: Allowance) -> Tally:
    """Sum a sample where that still leaves the noise, and the sampling error, far too small to matter."""
    width = len(found.frame.scale) + 1
    enough = max(200_000, 500 * width, 3_000 * width**1.5 * allowance.noise_ratio / 10)
    rate = enough / (found.rows or 1)
    return Sampled(tally, rate) if rate < 0.5 else tally


def _located(found: Findings, robust: bool) -> Findings:
    """Centre and scale each unbounded column by its spread. One with no spread counts as constant."""
    frame = found.frame
    center, scale = frame.center.copy(), frame.scale.copy()
    for position, spread in zip(_unbounded(frame), found.spreads, strict=True):
        located = spread.center_and_scale(frame._layout.intercept, robust) if spread else (0.0, 0.0)
        center[position], scale[position] = located
    frame = replace(frame, center=center, scale=scale)
    frame = replace(frame, radius=3 * math.sqrt(frame._width))
    constant = [name for name, size in zip(frame._layout.names, scale, strict=True) if size == 0]
    if len(constant) == len(scale):
        return replace(found, refusal=_too_few(constant))
    note = (
        f"No spread was found in {listed(constant)}: treated as constant. Give bounds to keep such a column."
    )
    return replace(found, frame=frame, notes=(note,) if constant else ())


def _too_few(names: list[str]) -> str:
    return (
        f"there are too few rows for this budget to locate {listed(names)}, judging by the noisy histograms; "
        "give bounds for them, or use a larger epsilon"
    )


@dataclass(frozen=True)
class CountStep(Step):
    def tally(self, found: Findings) -> Tally:
        return CountTally()

    def learn(self, found: Findings, noised: Noised) -> Findings:
        return replace(found, rows=max(float(noised.values[0]), noised.noise, 1.0))


@dataclass(frozen=True)
class RangeStep(Step):
    robust: bool

    def tally(self, found: Findings) -> Tally:
        return RangeTally(_unbounded(found.frame))

    def learn(self, found: Findings, noised: Noised) -> Findings:
        layout, positions = found.frame._layout, _unbounded(found.frame)
        spreads = tuple(read_range(counts, noised.noise, len(positions)) for counts in noised.values[:-1])
        lost = [layout.names[at] for at, spread in zip(positions, spreads, strict=True) if spread is None]
        if set(lost) & set(layout.targets) or len(lost) > len(layout.names) / 2:
            return replace(found, refusal=_too_few(lost))
        rows = max(float(noised.values[-1, 0]), noised.noise, 1.0)
        return _located(replace(found, rows=rows, spreads=spreads), self.robust)


@dataclass(frozen=True)
class ZoomStep(Step):
    robust: bool

    def _narrow(self, found: Findings) -> list[tuple[int, Spread, tuple[float, float]]]:
        spreads = enumerate(found.spreads)
        return [(at, spread, span) for at, spread in spreads if spread and (span := spread.narrow_interval())]

    def tally(self, found: Findings) -> Tally | None:
        positions = _unbounded(found.frame)
        intervals = tuple((positions[at], span) for at, _, span in self._narrow(found))
        return _sampled(ZoomTally(intervals), found, self.allowance) if intervals else None

    def learn(self, found: Findings, noised: Noised) -> Findings:
        spreads = list(found.spreads)
        for (at, coarse, span), counts in zip(self._narrow(found), noised.values, strict=True):
            spreads[at] = read_zoom(counts, noised.noise, span, coarse)
        return _located(replace(found, spreads=tuple(spreads)), self.robust)


@dataclass(frozen=True)
class RefineStep(Step):
    needs: Needs

    def _frame(self, found: Findings) -> Frame:
        """As wide a radius as leaves the noise small beside the rows; a narrow one resists outliers."""
        frame, width = found.frame, found.frame._width
        affordable = (found.rows or 1) / self.allowance.noise_ratio / (50 * math.sqrt(width))
        radius = math.sqrt(min(max(affordable, 1.5 * width), (2 if self.needs.robust else 100) * width))
        is_bounded = frame.mixing is None and not found.spreads
        return replace(frame, radius=min(radius, frame.radius) if is_bounded else radius)

    def tally(self, found: Findings) -> Tally | None:
        gram = WinsorizedGramTally if self.needs.robust and self.needs.frame == "whitened" else GramTally
        return None if found.settled else _sampled(gram(self._frame(found)), found, self.allowance)

    def learn(self, found: Findings, noised: Noised) -> Findings:
        refine = whitened if self.needs.frame == "whitened" else standardized
        frame, settled = refine(found.frame, noised.values, noised.noise / math.sqrt(2), found.rows or 1)
        *earlier, last = found.passes
        passes = (*earlier, replace(last, name="refine the frame"))
        frame = replace(frame, radius=3 * math.sqrt(frame._width))
        return replace(found, frame=frame, settled=settled, passes=passes)


@dataclass(frozen=True)
class RadiusStep(Step):
    sketch: Sketch

    def _limits(self, found: Findings) -> tuple[float, float]:
        """How many rows of all keys are worth clipping, and the radius below which clipping buys nothing."""
        facts = found.frame._width, found.final.noise_ratio, found.rows_in_a_release or 1
        return self.sketch._rows_to_clip(*facts) * len(found.keys), self.sketch._harmless_radius(*facts)

    def tally(self, found: Findings) -> Tally:
        return NormTally(found.frame)

    def learn(self, found: Findings, noised: Noised) -> Findings:
        rows, harmless = self._limits(found)
        radius = radius_that_clips(noised.values, noised.noise, found.frame._width, rows)
        return replace(found, frame=replace(found.frame, radius=max(radius, harmless)))


def frame_steps(
    sketch: Sketch, needs: Needs, is_public: bool, refine: int | None, pool: Allowance
) -> list[Step]:
    """The passes that a kind needs. Their allowances add up to at most `pool`."""
    if refine is None:
        refine = needs.refine[0 if is_public else 1]
    steps: list[Step] = []
    if not is_public:
        steps += [RangeStep(pool.part(_RANGE), needs.robust), ZoomStep(pool.part(_ZOOM), needs.robust)]
    elif refine or needs.count:
        steps += [CountStep(pool.part(_COUNT))]
    left = 1 - _RADIUS - (_COUNT if is_public else _RANGE + _ZOOM)
    steps += [RefineStep(pool.part(left / max(refine, 3)), needs) for _ in range(refine)]
    if needs.radius and (refine or not is_public):
        steps += [RadiusStep(pool.part(_RADIUS), sketch)]
    return steps
