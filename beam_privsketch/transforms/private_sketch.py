"""The main transform: rows in, differentially private releases out."""

from typing import Any, Unpack

import apache_beam as beam

from beam_privsketch.checks import whole_number
from beam_privsketch.core.noise.budget import Budget
from beam_privsketch.core.sketches.base import Sketch
from beam_privsketch.jobs.driver import run
from beam_privsketch.jobs.job import Job, check_sketch_and_budget
from beam_privsketch.jobs.keywords import lists_its_options
from beam_privsketch.jobs.windows.options import ScheduleKeywords, windowed_options
from beam_privsketch.jobs.windows.scheduled import Environment
from beam_privsketch.jobs.windows.separate import SeparateWindows
from beam_privsketch.transforms.bundles import ReadRows
from beam_privsketch.transforms.combining import DEFAULT_FANOUT
from beam_privsketch.transforms.copies import check_one_copy
from beam_privsketch.transforms.engine import BeamEngine
from beam_privsketch.transforms.io.connections import connect
from beam_privsketch.transforms.io.origins import Origin, mark
from beam_privsketch.transforms.io.release_io import WriteReleases, reserve
from beam_privsketch.transforms.io.upstream import file_bytes, upstream
from beam_privsketch.transforms.one_step import run_in_one_step
from beam_privsketch.transforms.steps import has_one_worker
from beam_privsketch.transforms.windows.scheduling import release_on_schedule, schedule_of


class PrivateSketch(beam.PTransform):
    """Sketch rows privately. Follow it with `WriteReleases`, which makes sure that noise is drawn once.

    Elements in: tables (Arrow, pandas, polars, 2-D arrays), rows (dicts, `beam.Row`s, named tuples,
    dataclasses), or lists of either.
    Elements out: a `Release` for each key and window, in the global window.

    Args:
        sketch: A kind, such as `Gram()`.
        budget: Covers every pass over the rows.
        fanout: How many workers share the merging of one key's sums.
        options: The columns (`columns`, `target`, `categories`, `intercept`), their frame (`bounds`,
            `norm_bound`, `frame`, `refine`), `label` with `classes`, `key` with `keys`, `user` with
            `max_rows`, `diagnostics`, and `store`, a folder to publish in as `WriteReleases` does. After
            `WindowInto` with fixed or sliding windows, `start` and `end` give the public schedule: each
            window between them gets one release, with rows or without. `time` names the column of event
            times. A stream needs a `store`, may leave `end` out, and holds each window open for `lateness`.
            With `per="pane"`, `user` protects a person's rows in one period, and not in all of them.

    Example:
        >>> sketch = ps.PrivateSketch(ps.Gram(), ps.Budget(1.0), columns=["km"], target="fare")
        >>> with beam.Pipeline(runner="FnApiRunner") as pipeline:
        ...     _ = pipeline | ps.ReadTable("trips.parquet") | sketch | ps.WriteReleases("fares")
        >>> ps.load("fares").kind
        'gram'
    """

    @lists_its_options
    def __init__(
        self,
        sketch: Sketch,
        budget: Budget,
        *,
        fanout: int = DEFAULT_FANOUT,
        **options: Unpack[ScheduleKeywords],
    ) -> None:
        super().__init__()
        check_sketch_and_budget(sketch, budget)
        self._sketch, self._budget = sketch, budget
        self._options, self._windows = windowed_options(options, ScheduleKeywords)
        self._fanout = whole_number("fanout", fanout, 1, 100_000)

    def display_data(self) -> dict[str, Any]:
        return {"sketch": self._sketch.kind, "epsilon": self._budget.epsilon, "delta": self._budget.delta}

    def expand(self, rows: Any) -> Any:
        check_one_copy(rows)
        source, known = upstream(rows, self._options)
        windows, options = self._windows, self._options
        timed = any(given is not None for given in (windows.time, windows.start, windows.end, windows.per))
        job: Job
        if timed or not rows.is_bounded or not rows.windowing.is_default():
            environment = Environment(known.schema, known.unnamed, not rows.is_bounded, known.versions)
            schedule = schedule_of(rows.windowing, windows)
            job = SeparateWindows(self._sketch, self._budget, options, windows, schedule, environment)
            connect(self, rows, job)
            releases = release_on_schedule(rows, source, job, self._fanout)
            if job.stream:
                assert job.store is not None
                reserve(rows.pipeline, job.store, job.reservation)
                return mark(releases, Origin(job.reservation, job.store))
        else:
            job = Job(self._sketch, self._budget, options, known.schema, unnamed=known.unnamed)
            connect(self, rows, job)
            releases = self._without_windows(job, rows, source)
        return releases if windows.store is None else releases | WriteReleases(windows.store)

    def _without_windows(self, job: Job, rows: Any, source: Any) -> Any:
        """`source` is the splits, if the rows come straight from files."""
        if source is not rows and has_one_worker(rows.pipeline):
            return run_in_one_step(job, source)
        if source is rows and job.options.max_rows is None and not job.plan.is_one_pass:
            source |= "ReadRows" >> beam.ParDo(ReadRows(job, counts_rows=True)).with_output_types(Any)
        return run(BeamEngine(job, rows.pipeline, self._fanout, file_bytes(rows)), source)
