"""Run a job's passes in this process."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from beam_privsketch.errors import OptionError
from beam_privsketch.frames.layout import Identity
from beam_privsketch.jobs.batch import Batch
from beam_privsketch.jobs.diagnostics import describe_counts
from beam_privsketch.jobs.findings import Findings
from beam_privsketch.jobs.job import Job
from beam_privsketch.jobs.key_selection import units_by_key
from beam_privsketch.jobs.summing import Summer
from beam_privsketch.jobs.users import Sample, Sampler
from beam_privsketch.releases.release import Release
from beam_privsketch.sketches.sums import ExactSums
from beam_privsketch.tables import memory
from beam_privsketch.tables.source import open_table

_Read = Callable[[], Iterable[Batch]]


@dataclass(frozen=True, repr=False)
class Input:
    """Pieces of files, tables or rows, which each pass reads again."""

    elements: Sequence[Any]
    schema: pa.Schema | None
    unnamed: bool = False

    @classmethod
    def of(cls, data: Any, read_options: Mapping[str, Any] | None = None) -> "Input":
        if memory.is_paths(data):
            source = open_table(data, **(read_options or {}))
            return cls(source.pieces(), source.schema)
        if read_options:
            raise OptionError("read_options are for files; leave them out for a table in memory")
        return cls.in_memory(memory.as_elements(data))

    @classmethod
    def in_memory(cls, elements: Sequence[Any]) -> "Input":
        if not elements:
            return cls([], None)
        return cls(elements, memory.schema_of(elements) or None, memory.is_positional(elements[0]))


def _summed(summer: Summer, batches: Iterable[Batch]) -> dict[int, ExactSums]:
    return dict([placed for batch in batches for placed in summer.add(batch)] + list(summer.drain()))


def _find(job: Job, read: _Read) -> Findings:
    found = job.plan.start
    if selection := job.plan.selection:
        units: Counter[Identity] = Counter()
        for batch in read():
            units.update(dict(units_by_key(batch)))
        found = selection.learn(found, selection.survivors(list(units.items())))
    for step in job.plan.steps:
        tally = job.tally(found, step)
        sums = {} if tally is None else _summed(Summer(tally, found, pooled=True), read())
        found = job.learn(found, step, sums.get(0))
    return found


def run_locally(job: Job, elements: Sequence[Any]) -> list[Release]:
    counts: Counter[str] | None = Counter() if job.options.diagnostics else None
    if job.options.max_rows is not None:
        sampler = Sampler(job.options.max_rows)
        for batch in job.reader.batches(elements, counts):
            sampler.add(Sample.of(batch))
        elements = [kept.batch] if (kept := sampler.thinned()) else []
    found = _find(job, lambda: job.reader.batches(elements))
    keys, tally = job.keys(found), job.tally(found)
    if tally is None:
        return []
    sums = _summed(Summer(tally, found, counts=counts), job.reader.batches(elements, counts))
    if counts is not None:
        logging.getLogger("beam_privsketch").warning("\n".join(describe_counts(counts)))
    return [job.release(found, tally, key, sums.pop(place, None)) for place, key in enumerate(keys)]
