"""Many rows of a stream as one element. Beam takes longer to pass on a row than a sketch takes to sum it."""

from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.pipeline import PipelineVisitor
from apache_beam.transforms.window import FixedWindows, GlobalWindows, SlidingWindows


@dataclass(frozen=True, repr=False)
class StampedRows:
    """At most `ROWS_AT_ONCE` rows, with their timestamps in microseconds. The element has the earliest."""

    rows: list[dict[str, Any]]
    stamps: list[int]


class TakesStampedRows:
    """Marks a DoFn that reads them."""


class PassesStampedRows:
    """Marks a DoFn that hands them on as they are."""


class _Readers(PipelineVisitor):
    def __init__(self, rows: Any) -> None:
        self._rows = rows
        self.steps: list[Any] = []

    def visit_transform(self, applied: Any) -> None:
        if any(
            read is self._rows for read in (*applied.inputs, *(side.pvalue for side in applied.side_inputs))
        ):
            self.steps.append(applied)


def _passes_them_on(transform: Any) -> bool:
    if not isinstance(transform, beam.WindowInto):
        return isinstance(getattr(transform, "fn", None), PassesStampedRows)
    windows = transform.windowing.windowfn
    if type(windows) is SlidingWindows:
        return bool(windows.period <= windows.size)  # an element in a gap is dropped whole
    return type(windows) in (FixedWindows, GlobalWindows)


def may_come_together(rows: Any) -> bool:
    """Whether only sketches read these rows. Ask once the whole pipeline is built."""
    readers = _Readers(rows)
    rows.pipeline.visit(readers)
    return bool(readers.steps) and all(
        isinstance(getattr(step.transform, "fn", None), TakesStampedRows)
        or (_passes_them_on(step.transform) and all(map(may_come_together, step.outputs.values())))
        for step in readers.steps
    )
