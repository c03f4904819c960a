"""From merged sums to releases."""

from collections.abc import Iterator

import apache_beam as beam

from beam_privsketch.jobs.findings import Findings
from beam_privsketch.jobs.job import Job
from beam_privsketch.jobs.summing import Placed
from beam_privsketch.releases.release import Release
from beam_privsketch.sketches.base import Tally
from beam_privsketch.sketches.sums import ExactSums
from beam_privsketch.windows.schedule import Schedule


def zeros(found: Findings, job: Job) -> Iterator[Placed]:
    """Empty sums for each key, so that whether a release exists never depends on the rows."""
    keys, tally = job.keys(found), job.tally(found)
    if tally is not None:
        empty = ExactSums(tally.shape, found.fingerprint)
        yield from ((place, empty) for place in range(len(keys)))


class AddNoise(beam.DoFn):
    """Elements in: (window × keys + a key's place, all of its sums). Out: releases.

    A retry draws again, so only what `WriteReleases` passes on may be published.
    """

    def __init__(self, job: Job, schedule: Schedule | None = None) -> None:
        self._job, self._schedule = job, schedule
        self._tallies: dict[str, Tally | None] = {}

    def process(self, placed: Placed, found: Findings, stamp: int = 0) -> Iterator[Release]:
        if found.fingerprint not in self._tallies:
            self._tallies = {found.fingerprint: self._job.tally(found)}
        tally = self._tallies[found.fingerprint]
        assert tally is not None
        window, place = divmod(placed[0], len(found.keys))
        span = None if self._schedule is None else self._schedule.span(window, window)
        yield self._job.release(found, tally, found.keys[place], placed[1], span, stamp)
