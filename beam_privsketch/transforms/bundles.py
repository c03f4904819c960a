"""The part of a DoFn that turns a bundle's elements into batches."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows, WindowedValue

from beam_privsketch.core.passes.batch import Batch
from beam_privsketch.jobs.capping import Masked, read_batches
from beam_privsketch.jobs.diagnostics import NOT_PRIVATE
from beam_privsketch.jobs.job import Job
from beam_privsketch.jobs.reading import ROWS_AT_ONCE, holds_many_rows
from beam_privsketch.transforms.steps import QuickDoFn

BUNDLE_BYTES = 64 << 20  # what a bundle may hold back before it emits


def at_the_end(value: Any) -> WindowedValue:
    """A bundle's leftovers must name their window and time. Rows are always summed in the global window."""
    return GlobalWindows.windowed_value_at_end_of_window(value)


def add_to_metrics(counts: Mapping[str, int]) -> None:
    for name, count in counts.items():
        beam.metrics.Metrics.counter(NOT_PRIVATE, name).inc(count)


class BatchingDoFn(QuickDoFn):
    """Subclasses say what to do with a batch, and emit what they still hold at the end of a bundle."""

    def __init__(self, job: Job, counts_rows: bool = False) -> None:
        self.job = job
        self._counts_rows = counts_rows and job.options.diagnostics

    def take(self, batch: Batch) -> Iterator[WindowedValue]:
        raise NotImplementedError

    def drain(self) -> Iterator[WindowedValue]:
        return iter(())

    def start_bundle(self) -> None:
        self.counts: Counter[str] | None = Counter() if self._counts_rows else None
        self._rows: list[Any] = []

    def process(self, element: Any) -> Iterator[WindowedValue] | None:
        if type(element) is not dict and (type(element) is Masked or holds_many_rows(element)):
            return self._read([element])
        self._rows.append(element)
        return self._read_waiting_rows() if len(self._rows) >= ROWS_AT_ONCE else None

    def batches(self, elements: list[Any]) -> Iterable[Batch]:
        return read_batches(self.job, elements, self.counts)

    def _read(self, elements: list[Any]) -> Iterator[WindowedValue]:
        for batch in self.batches(elements):
            if len(batch) or batch.dropped:
                yield from self.take(batch)

    def _read_waiting_rows(self) -> Iterator[WindowedValue]:
        rows, self._rows = self._rows, []
        if rows:
            yield from self._read(rows)

    def finish_bundle(self) -> Iterator[WindowedValue]:
        yield from self._read_waiting_rows()
        yield from self.drain()
        add_to_metrics(self.counts or {})


class ReadRows(BatchingDoFn):
    """Elements in: anything that holds rows. Out: batches of the columns that the job uses."""

    def take(self, batch: Batch) -> Iterator[WindowedValue]:
        yield at_the_end(batch)
