"""From merged sums to releases."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import apache_beam as beam

from beam_privsketch.jobs.findings import Findings
from beam_privsketch.jobs.job import Job
from beam_privsketch.jobs.windows import check_count
from beam_privsketch.releases.release import Release
from beam_privsketch.sketches.base import Tally
from beam_privsketch.sketches.sums import ExactSums
from beam_privsketch.windows.schedule import Schedule


def _places(found: Findings, job: Job, schedule: Schedule | None) -> Iterable[int]:
    keys = len(job.keys(found))
    if schedule is None:
        return range(keys)
    check_count(schedule.count or 0, keys, "list fewer keys, or use longer windows")
    return range((schedule.count or 0) * keys)


class _AddNoise(beam.DoFn):
    def __init__(self, job: Job, schedule: Schedule | None) -> None:
        self._job, self._schedule = job, schedule
        self._tallies: dict[str, Tally | None] = {}

    def process(
        self, number: int, merged: Mapping[int, Iterable[ExactSums]], found: Findings, stamp: int
    ) -> Iterator[Release]:
        if found.fingerprint not in self._tallies:
            self._tallies = {found.fingerprint: self._job.tally(found)}
        tally = self._tallies[found.fingerprint]
        assert tally is not None
        window, place = divmod(number, len(found.keys))
        span = None if self._schedule is None else self._schedule.span(window, window)
        yield self._job.release(
            found, tally, found.keys[place], next(iter(merged[number]), None), span, stamp
        )


def add_noise(merged: Any, job: Job, findings: Any, stamp: Any = 0, schedule: Schedule | None = None) -> Any:
    """A release for each key and window, from `merged`: (window × keys + a key's place, all of its sums).

    It walks the public schedule and looks the sums up. So neither whether a release exists nor the order in
    which releases appear depends on which keys hold rows, as the order of a shuffle would.
    A retry draws again, so only what `WriteReleases` passes on may be published.
    """
    numbers = findings | "Schedule" >> beam.FlatMap(_places, job, schedule).with_output_types(int)
    if schedule is not None or job.roles.key is not None:
        numbers |= "ShareOut" >> beam.Reshuffle()
    lookups = beam.pvalue.AsMultiMap(merged), beam.pvalue.AsSingleton(findings)
    return numbers | "Noise" >> beam.ParDo(_AddNoise(job, schedule), *lookups, stamp)
