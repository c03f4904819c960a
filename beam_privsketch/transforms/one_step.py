"""Run a whole job on files as one step, where a single process would run all of its steps anyway.

The embedded runner's shuffles are copies in memory, and each of its stages takes milliseconds to build and to
start. With one worker they share no work. A retry of the step draws again, as a retry of any step does.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import AsList

from beam_privsketch.core.frames.sums import ExactSums
from beam_privsketch.core.passes.findings import Findings
from beam_privsketch.jobs.driver import run
from beam_privsketch.jobs.job import Job
from beam_privsketch.jobs.local import LocalEngine
from beam_privsketch.jobs.outcomes import as_stores_began, conclude, findings_text
from beam_privsketch.releases.draft import as_draft
from beam_privsketch.releases.release import Release
from beam_privsketch.stores.store import Store
from beam_privsketch.tables.split import FileSplit
from beam_privsketch.transforms.bundles import add_to_metrics
from beam_privsketch.transforms.io.origins import Origin, mark
from beam_privsketch.transforms.steps import QuickDoFn


class _EngineInAStep(LocalEngine):
    def __init__(self, job: Job, stores: Sequence[Store]) -> None:
        super().__init__(job)
        self._stores = stores

    def conclude(self, found: Findings) -> Findings:
        return conclude(found, self.job, self._stores)

    def report(self, counts: Counter[str]) -> None:
        add_to_metrics(counts)

    def release(self, sums: dict[int, ExactSums], found: Findings, stamp: int) -> Iterator[Release]:
        found = as_stores_began(found, self._stores)
        findings = findings_text(self.job, found)
        return (as_draft(release, findings) for release in super().release(sums, found, stamp))


class _RunJob(QuickDoFn):
    def __init__(self, job: Job) -> None:
        self._job = job
        self.stores: list[Store] = []

    def process(self, _: bytes, splits: list[FileSplit]) -> Iterator[Release]:
        yield from run(_EngineInAStep(self._job, self.stores), splits)


def run_in_one_step(job: Job, splits: Any) -> Any:
    """The splits are a side input, so that files with no rows still get their releases."""
    step = beam.ParDo(_RunJob(job), AsList(splits)).with_output_types(Release)
    releases = splits.pipeline | "Begin" >> beam.Impulse() | "Run" >> step
    return mark(releases, Origin(job.reservation, listeners=(step.dofn.stores,)))
