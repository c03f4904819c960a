"""The engine that runs a bounded job on Beam."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import AsIter, AsSingleton

from beam_privsketch.core.passes.findings import Findings, Step
from beam_privsketch.core.passes.key_selection import KeySelection
from beam_privsketch.core.passes.plan import WITNESS, check_witness, witness
from beam_privsketch.core.passes.rounds import RoundStep
from beam_privsketch.core.passes.summing import Placed, totals
from beam_privsketch.core.sketches.base import Aggregator
from beam_privsketch.jobs.job import Job
from beam_privsketch.jobs.outcomes import as_stores_began, conclude, findings_text
from beam_privsketch.releases.draft import as_draft
from beam_privsketch.releases.release import Release
from beam_privsketch.stores.store import Store
from beam_privsketch.transforms.combining import DEFAULT_FANOUT, MergeSums, sum_rows
from beam_privsketch.transforms.contribution_bounding import CapRows, CapSplits
from beam_privsketch.transforms.io.origins import Origin, mark
from beam_privsketch.transforms.key_selection import select_keys
from beam_privsketch.transforms.steps import QuickDoFn, flat_map
from beam_privsketch.transforms.tasks import Task, tasks_with_sums


def _learn(
    found: Findings, job: Job, step: Step, summed: Iterable[Placed], beside: Findings
) -> Iterator[Findings]:
    """`beside` is the side input that the rows were summed under: a witness even if no row came."""
    sums = totals(itertools.chain(summed, [witness(beside)]))
    check_witness(found, sums.pop(WITNESS))
    yield job.plan.learn(found, step, sums)


def _regrouped(placed: Placed, job: Job, found: Findings) -> Iterable[Placed]:
    number, sums = placed
    return [placed] if number == WITNESS else ((each, sums) for each in job.regrouped(number, found))


class _Conclude(QuickDoFn):
    def __init__(self, job: Job) -> None:
        self._job = job
        self.stores: list[Store] = []

    def process(self, found: Findings) -> Iterator[Findings]:
        yield conclude(found, self._job, self.stores)


class _AddNoise(QuickDoFn):
    def __init__(self, job: Job) -> None:
        self._job = job
        self._settled: dict[str, tuple[Findings, Aggregator | None]] = {}
        self.stores: list[Store] = []

    def process(self, task: Task, found: Findings, stamp: int) -> Iterator[Release]:
        if found.fingerprint not in self._settled:
            check_witness(found, task.witness)
            settled = as_stores_began(found, self.stores), self._job.plan.aggregator(found)
            self._settled = {found.fingerprint: settled}
        found, aggregator = self._settled[found.fingerprint]
        assert aggregator is not None
        releases = self._job.releases(task.number, found, aggregator, task.sums, stamp)
        findings = findings_text(self._job, found)
        return releases if self._job.publishes else (as_draft(release, findings) for release in releases)


class BeamEngine:
    """Rows, findings and sums are PCollections. `fanout` workers share the merging of one number's sums.

    `file_bytes` is given if the rows are file splits, which each pass can read again.
    """

    def __init__(self, job: Job, pipeline: Any, fanout: int, file_bytes: int | None = None) -> None:
        self.job, self._pipeline, self._fanout, self._file_bytes = job, pipeline, fanout, file_bytes
        self._listeners: list[list[Store]] = []

    def conclude(self, found: Any) -> Any:
        """Stores come later in the pipeline, and join the step's list."""
        step = beam.ParDo(_Conclude(self.job)).with_output_types(Any)
        # ParDo keeps a copy of its DoFn, and sends that to the workers.
        self._listeners.append(step.dofn.stores)
        return found | "Conclude" >> step

    def _beside(self, found: Any) -> Any:
        return self.job.plan.start if self.job.plan.is_one_pass else AsSingleton(found)

    def _label(self, step: Step | None) -> str:
        numbers = [number for number, each in enumerate(self.job.plan.steps, start=1) if each is step]
        return f"{numbers[0]}{type(step).__name__.removesuffix('Step')}" if numbers else ""

    def start(self) -> Any:
        return self._pipeline | "Options" >> beam.Create([self.job.plan.start])

    def bound_users(self, rows: Any) -> tuple[Any, Any]:
        cap = CapRows(self.job) if self._file_bytes is None else CapSplits(self.job, self._file_bytes)
        kept, stamps = rows | "BoundUsers" >> cap
        return kept, AsSingleton(stamps)

    def select_keys(self, rows: Any, found: Any, selection: KeySelection) -> Any:
        return select_keys(rows, found, self.job, selection)

    def sum(self, rows: Any, found: Any, step: Step | None) -> Any:
        label = self._label(step)
        sums = rows | f"Sum{label}" >> sum_rows(self.job, self._beside(found), step, self._fanout)
        sums |= f"Merge{label}" >> MergeSums(self._fanout)
        return sums | f"MergeShards{label}" >> MergeSums() if self._must_finish_merging(step) else sums

    def _must_finish_merging(self, step: Step | None) -> bool:
        """Whoever takes the sums adds up a number's last few, unless so many would be a burden."""
        if step is None:
            return self._fanout > 1 and self.job.regroups
        return self._fanout > (1 if isinstance(step, RoundStep) and self.job.roles.key else DEFAULT_FANOUT)

    def learn(self, sums: Any, found: Any, step: Step) -> Any:
        beside = self.job, step, AsIter(sums), AsSingleton(found)
        return found | f"Noise{self._label(step)}" >> flat_map(_learn, *beside)

    def regroup(self, sums: Any, found: Any) -> Any:
        spread = sums | "Regroup" >> flat_map(_regrouped, self.job, self._beside(found), gives=Placed)
        return spread | "MergeGroups" >> MergeSums()

    def release(self, sums: Any, found: Any, stamp: Any) -> Any:
        """A retry draws again, so only a store may publish these."""
        job = self.job
        tasks = tasks_with_sums(sums, job, found)
        noise = beam.ParDo(_AddNoise(job), AsSingleton(found), stamp).with_output_types(Release)
        listeners = *self._listeners, noise.dofn.stores
        return mark(tasks | "Noise" >> noise, Origin(job.reservation, listeners=listeners))
