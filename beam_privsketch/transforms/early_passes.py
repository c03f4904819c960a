"""The passes ahead of the sketch: select the keys, then find the frame."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindow, WindowedValue

from beam_privsketch.frames.layout import Identity
from beam_privsketch.jobs.batch import Batch
from beam_privsketch.jobs.findings import Findings, Step
from beam_privsketch.jobs.job import Job
from beam_privsketch.jobs.key_selection import KeySelection, units_by_key
from beam_privsketch.jobs.summing import Placed
from beam_privsketch.transforms.bundles import BatchingDoFn, at_end_of
from beam_privsketch.transforms.summing import MergeSums, sum_rows

_KEYS_AT_ONCE = 50_000


class _CountUnits(BatchingDoFn):
    """Keys travel as text with a letter for their type, which every runner encodes alike."""

    def start_bundle(self) -> None:
        super().start_bundle()
        self._units: Counter[Identity] = Counter()

    def take(self, batch: Batch, window: Any) -> Iterator[WindowedValue]:
        self._units.update(dict(units_by_key(batch)))
        if len(self._units) > _KEYS_AT_ONCE:
            yield from self.drain()

    def drain(self) -> Iterator[WindowedValue]:
        while self._units:
            key, count = self._units.popitem()
            yield at_end_of(GlobalWindow(), (f"{'t' if isinstance(key, str) else 'i'}{key}", count))


def _survivors(counts: Sequence[tuple[str, int]], selection: KeySelection) -> list[Identity]:
    return selection.survivors([(key[1:] if key[0] == "t" else int(key[1:]), count) for key, count in counts])


def _learn_keys(found: Findings, selection: KeySelection, survivors: list[Identity]) -> Findings:
    return selection.learn(found, survivors)


def _learn(found: Findings, job: Job, step: Step, summed: list[Placed]) -> Findings:
    return job.learn(found, step, summed[0][1] if summed else None)


class EarlyPasses(beam.PTransform):
    """Elements in: anything that holds rows. Out: the job's findings, as one element."""

    def __init__(self, job: Job, fanout: int) -> None:
        super().__init__()
        self._job, self._fanout = job, fanout

    def expand(self, rows: Any) -> Any:
        job = self._job
        found = rows.pipeline | "Options" >> beam.Create([job.plan.start])
        if selection := job.plan.selection:
            survivors = (
                rows
                | "CountKeys" >> beam.ParDo(_CountUnits(job)).with_output_types(tuple[str, int])
                | "AddCounts" >> beam.CombinePerKey(sum)
                | "GatherKeys" >> beam.BatchElements(_KEYS_AT_ONCE, _KEYS_AT_ONCE, record_metrics=False)
                | "NoiseKeys" >> beam.FlatMap(_survivors, selection).with_output_types(Any)
            )
            found |= "SelectKeys" >> beam.Map(_learn_keys, selection, beam.pvalue.AsList(survivors))
        for number, step in enumerate(job.plan.steps, start=1):
            name = f"{number}{type(step).__name__.removesuffix('Step')}"
            summed = (
                rows
                | f"Sum{name}" >> sum_rows(job, beam.pvalue.AsSingleton(found), step)
                | f"Merge{name}" >> MergeSums(self._fanout)
            )
            found |= f"Noise{name}" >> beam.Map(_learn, job, step, beam.pvalue.AsList(summed))
        return found
