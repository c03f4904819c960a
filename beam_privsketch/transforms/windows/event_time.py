"""From timestamped or windowed elements to rows in the slots of a schedule, all in the global window."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.transforms import trigger
from apache_beam.transforms.window import (
    FixedWindows,
    GlobalWindow,
    GlobalWindows,
    Sessions,
    SlidingWindows,
    WindowedValue,
)
from apache_beam.utils.timestamp import MAX_TIMESTAMP, MIN_TIMESTAMP, Duration, Timestamp

from beam_privsketch.arrays import Ints
from beam_privsketch.core.frames.sums import ExactSums
from beam_privsketch.core.passes.batch import Batch
from beam_privsketch.core.passes.summing import Placed, Summer
from beam_privsketch.errors import OptionError
from beam_privsketch.jobs.diagnostics import WORKER_LOG
from beam_privsketch.jobs.reading import holds_many_rows
from beam_privsketch.jobs.windows.scheduled import ScheduledJob
from beam_privsketch.jobs.windows.sequence import runs_by_slot
from beam_privsketch.jobs.windows.stream import Part
from beam_privsketch.transforms.bundles import BUNDLE_BYTES, BatchingDoFn, at_the_end
from beam_privsketch.transforms.io.read_table import _ReadSplits
from beam_privsketch.transforms.stamped_rows import PassesStampedRows, StampedRows, TakesStampedRows
from beam_privsketch.transforms.steps import QuickDoFn


def window_shape(windowing: Any) -> tuple[int, int, int]:
    """The size, period and offset of windows that each get exactly one release, in microseconds."""
    windows, fires = windowing.windowfn, windowing.triggerfn
    if isinstance(windows, Sessions):
        raise OptionError(
            "session windows cannot be released: their bounds come from the rows, so they would reveal when "
            "rows occur. Use FixedWindows or SlidingWindows"
        )
    once = isinstance(fires, trigger.AfterWatermark) and not fires.early and not fires.late
    if not once and not isinstance(fires, trigger.DefaultTrigger):
        raise OptionError(
            "a trigger that fires more than once spends the budget each time, and one that counts rows "
            "reveals them; leave the trigger out, so that each window is released once"
        )
    if windowing.allowed_lateness > 0:
        raise OptionError(
            "allowed_lateness fires a window again for late rows, which would spend the budget twice; "
            "give PrivateSketch lateness= instead, which holds each window open for that long"
        )
    if type(windows) not in (FixedWindows, SlidingWindows):
        raise OptionError(
            "a stream, and the options time, start and end, need a public schedule of windows, which "
            f"{type(windows).__name__} does not give; put WindowInto with FixedWindows or SlidingWindows "
            "ahead of PrivateSketch, or use PrivateSlidingWindow"
        )
    size, period = windows.size.micros, getattr(windows, "period", windows.size).micros
    if period <= 0:
        raise OptionError("the period of sliding windows must be positive")
    return size, period, windows.offset.micros


def windows_from(start: int, size: int, period: int) -> Any:
    """`WindowInto` for windows of which one begins at `start`. All three are microseconds."""
    offset = Timestamp(micros=start % period)
    return beam.WindowInto(SlidingWindows(Duration(micros=size), Duration(micros=period), offset))


class _InLatestWindow(QuickDoFn, PassesStampedRows):
    def __init__(self, period: int) -> None:
        self._period = period

    def process(
        self, element: Any, stamp: Any = beam.DoFn.TimestampParam, window: Any = beam.DoFn.WindowParam
    ) -> list[Any]:
        return [element] if 0 <= stamp.micros - window.start.micros < self._period else []


def each_once(rows: Any, source: Any, scheduled: ScheduledJob) -> Any:
    """The elements in the global window, with their timestamps: once each, however many windows they had.

    `source` is what `upstream` gives for the rows.
    """
    windows, has_column = rows.windowing.windowfn, scheduled.roles.time is not None
    step = rows.producer
    while step is not None and isinstance(step.transform, beam.WindowInto):
        step = step.inputs[0].producer
    if not has_column and step is not None and isinstance(step.transform, _ReadSplits):
        raise OptionError("rows from ReadTable have no timestamps; name their time column with time=")
    if type(windows) is SlidingWindows:
        if has_column and windows.period > windows.size:
            raise OptionError(
                "with time=, sliding windows may not leave gaps, since Beam drops a batch that falls in one; "
                "make the period no longer than the size"
            )
    elif type(windows) not in (GlobalWindows, FixedWindows):
        raise OptionError(
            f"rows in {type(windows).__name__} cannot be put on a schedule; leave WindowInto out"
        )
    if source is not rows:
        return source
    if type(windows) is SlidingWindows:
        rows |= "OneCopy" >> beam.ParDo(_InLatestWindow(windows.period.micros)).with_output_types(Any)
    return rows if rows.windowing.is_default() else rows | "Global" >> beam.WindowInto(GlobalWindows())


class ReadSlots(BatchingDoFn, TakesStampedRows):
    """Elements in: anything that holds rows. Out: batches with their slots."""

    def __init__(self, scheduled: ScheduledJob) -> None:
        super().__init__(scheduled, counts_rows=True)
        self._reader = scheduled.slot_reader
        self._seen: list[Ints] | None = None

    def start_bundle(self) -> None:
        super().start_bundle()
        self._stamps: list[int] = []
        self._earliest = MAX_TIMESTAMP.micros

    def process(self, element: Any, stamp: Any = beam.DoFn.TimestampParam) -> Iterator[WindowedValue] | None:
        micros = stamp.micros
        self._earliest = min(self._earliest, micros)
        if type(element) is StampedRows:
            return self._read_stamped(element.rows, np.array(element.stamps, np.int64))
        if type(element) is not dict and holds_many_rows(element):
            return self._read_stamped([element], micros)
        self._stamps.append(micros)
        return super().process(element)

    def _read(self, elements: list[Any]) -> Iterator[WindowedValue]:
        stamps, self._stamps = np.array(self._stamps, np.int64), []
        return self._read_stamped(elements, stamps)

    def _read_stamped(self, elements: list[Any], stamps: Ints | int) -> Iterator[WindowedValue]:
        for batch in self._reader.batches(elements, stamps, self.counts, self._seen):
            yield from self.take(batch)

    def take(self, batch: Batch) -> Iterator[WindowedValue]:
        yield at_the_end(batch)


class SumSlots(ReadSlots):
    """Reduces each bundle of a stream. Elements out: (a key's place, a packed part)."""

    def __init__(self, scheduled: ScheduledJob) -> None:
        super().__init__(scheduled)
        self._scheduled = scheduled

    def finish_bundle(self) -> Iterator[WindowedValue]:
        yield from super().finish_bundle()
        if self.counts:
            WORKER_LOG.add(self.counts)

    def start_bundle(self) -> None:
        super().start_bundle()
        found = self.job.plan.start
        self._summer = Summer(self._scheduled.aggregator, found, most_bytes=BUNDLE_BYTES, counts=self.counts)
        self._seen = [] if self._scheduled.schedule.positions else None

    def _part(self, number: int, sums: ExactSums | None, runs: Ints | None = None) -> WindowedValue:
        slot, place = divmod(number, len(self._scheduled.keys))
        # The earliest timestamp holds the watermark back until these sums have reached their pane.
        stamp = max(Timestamp(micros=self._earliest), MIN_TIMESTAMP)
        stamp = min(stamp, GlobalWindow().max_timestamp())
        part = Part(slot, None if sums is None else sums.to_bytes(), runs)
        return WindowedValue((place, part.packed()), stamp, (GlobalWindow(),))

    def take(self, batch: Batch) -> Iterator[WindowedValue]:
        return (self._part(*placed) for placed in self._summer.add(batch))

    def drain(self) -> Iterator[WindowedValue]:
        if self._seen is None:
            yield from (self._part(*placed) for placed in self._summer.drain())
            return
        # A pane's positions travel with its sums, so that it cannot close between the two.
        placed: list[Placed] = list(self._summer.drain())
        last = {slot: at for at, (slot, _) in enumerate(placed)}
        yield from (self._part(*part) for at, part in enumerate(placed) if last[part[0]] != at)
        for slot, runs in runs_by_slot(self._seen, self._scheduled.schedule):
            yield self._part(slot, placed[last[slot]][1] if slot in last else None, runs)
