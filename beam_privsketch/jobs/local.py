"""The engine that runs a job in this process."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from beam_privsketch.core.frames.layout import Identity
from beam_privsketch.core.frames.sums import ExactSums
from beam_privsketch.core.passes.findings import Findings, Step
from beam_privsketch.core.passes.key_selection import KeySelection, units_by_key
from beam_privsketch.core.passes.summing import Summer, totals
from beam_privsketch.errors import OptionError
from beam_privsketch.jobs.capping import Masked, masked, read_batches
from beam_privsketch.jobs.diagnostics import describe_counts
from beam_privsketch.jobs.driver import run
from beam_privsketch.jobs.formulas import derived_from
from beam_privsketch.jobs.job import Job
from beam_privsketch.jobs.kept_samples import early_batches, forget_sample
from beam_privsketch.jobs.options import Options
from beam_privsketch.releases.release import Release
from beam_privsketch.tables import nested
from beam_privsketch.tables.guessing.record import Guessed
from beam_privsketch.tables.listing.versions import Version
from beam_privsketch.tables.memory.elements import as_elements, is_paths
from beam_privsketch.tables.memory.schemas import are_positional, schema_of
from beam_privsketch.tables.memory.tables import as_table, is_table
from beam_privsketch.tables.source import open_table
from beam_privsketch.tables.split import FileSplit


def named_columns(options: Options | None) -> list[str]:
    """The columns that a job names, which files are searched for if their first rows lack them."""
    if options is None:
        return []
    named = [*(options.columns or ()), *options.target, *options.categories, *options.bounds]
    if options.frame is not None:
        layout = options.frame._layout
        named += [*layout.numeric, *layout.targets, *dict(layout.categories)]
    named += derived_from(options)
    roles = options.label, options.key, options.user, options.time
    return [name for name in (*named, *roles) if isinstance(name, str)]


def _holds_objects(element: Any) -> bool:
    """Whether Python's objects fill any column, so that only its cells can tell its type."""
    if not is_table(element):
        return True
    if hasattr(element, "dtype"):
        return bool(element.dtype.hasobject)
    if hasattr(element, "dtypes"):
        return any(str(held).lower() == "object" for held in element.dtypes)
    table = as_table(element)
    return any(isinstance(table.column(at), list) for at in range(len(table.names)))


@dataclass(frozen=True, repr=False)
class Input:
    """File splits, tables or rows, which each pass reads again. The schema notes what was guessed."""

    elements: Sequence[Any]
    schema: pa.Schema | None
    unnamed: bool = False
    versions: tuple[Version, ...] = ()  # if every row comes straight from files

    @classmethod
    def of(
        cls, data: Any, read_options: Mapping[str, Any] | None = None, options: Options | None = None
    ) -> "Input":
        if is_paths(data):
            source = open_table(data, **(read_options or {})).naming(named_columns(options))
            return cls(source.splits(), source.guessed.noted_on(source.schema), versions=(source.version,))
        if read_options:
            raise OptionError("read_options are for files; leave them out for a table in memory")
        return cls.in_memory(as_elements(data))

    @classmethod
    def in_memory(cls, elements: Sequence[Any]) -> "Input":
        # No rows count as rows too, or the record would tell them apart.
        has_objects = not elements or any(map(_holds_objects, elements))
        schema = schema_of(elements)
        lists = (
            ".".join(map(str, path))
            for field in schema
            for path in nested.unsettled_lists(field.remove_metadata())
        )
        guessed = Guessed((), has_objects, () if has_objects else tuple(lists), has_objects)
        return cls(elements, guessed.noted_on(schema), are_positional(elements))


class LocalEngine:
    """Rows are elements that each pass reads again, and sums are a dict by number."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._counts: Counter[str] | None = Counter() if job.options.diagnostics else None

    def start(self) -> Findings:
        return self.job.plan.start

    def bound_users(self, rows: Sequence[Any]) -> tuple[list[Masked], int]:
        pieces = masked(self.job, rows, self._counts)
        return pieces, sum(each.mask.piece.address for each in pieces)

    def select_keys(self, rows: Sequence[Any], found: Findings, selection: KeySelection) -> Findings:
        units, selection = Counter[Identity](), selection.capped_at(found.final.rows)
        for batch in read_batches(self.job, rows):
            units.update(dict(units_by_key(batch, found.final.rows)))
        return selection.learn(found, selection.survivors(list(units.items())))

    def sum(self, rows: Sequence[Any], found: Findings, step: Step | None) -> dict[int, ExactSums]:
        aggregator, counts = self.job.plan.aggregator(found, step), None if step else self._counts
        if step is None:
            forget_sample(self.job)
        if aggregator is None:
            if counts:
                self.report(counts)
            return {}
        summer = Summer(aggregator, found, pooled=step is not None, counts=counts)
        batches = read_batches(self.job, rows, counts)
        if step is not None and rows and all(isinstance(element, FileSplit) for element in rows):
            batches = (batch for split in rows for batch in early_batches(self.job, split, step, aggregator))
        sums = [placed for batch in batches for placed in summer.add(batch)]
        sums += summer.drain()
        if counts is not None:
            self.report(counts)
        return dict(sums)

    def report(self, counts: Counter[str]) -> None:
        logging.getLogger("beam_privsketch").warning("\n".join(describe_counts(counts)))

    def learn(self, sums: dict[int, ExactSums], found: Findings, step: Step) -> Findings:
        return self.job.plan.learn(found, step, sums)

    def conclude(self, found: Findings) -> Findings:
        return found

    def regroup(self, sums: dict[int, ExactSums], found: Findings) -> dict[int, ExactSums]:
        return totals(
            (release, part) for number, part in sums.items() for release in self.job.regrouped(number, found)
        )

    def release(self, sums: dict[int, ExactSums], found: Findings, stamp: int) -> Iterator[Release]:
        job, by_task = self.job, defaultdict(list)
        tasks, aggregator = job.tasks(found), job.plan.aggregator(found)
        if aggregator is None:
            return
        while sums:
            number, part = sums.popitem()
            by_task[job.task_of(number)].append((number, part))
        for task in tasks:
            yield from job.releases(task, found, aggregator, by_task.pop(task, ()), stamp)


def run_locally(job: Job, elements: Sequence[Any]) -> list[Release]:
    return list(run(LocalEngine(job), elements))
