"""The order of a job's work, once for every engine: in this process or on Beam, with windows or without.

An engine's rows, findings and sums are whatever it uses for them, such as lists or PCollections.
"""

from typing import Any, Protocol

from beam_privsketch.core.passes.findings import Step
from beam_privsketch.core.passes.key_selection import KeySelection
from beam_privsketch.jobs.job import Job


class Engine(Protocol):
    job: Job

    def start(self) -> Any:
        """The findings that the options give."""

    def bound_users(self, rows: Any) -> tuple[Any, Any]:
        """The rows that every pass will see, and a stamp that tells this sample from another."""

    def select_keys(self, rows: Any, found: Any, selection: KeySelection) -> Any: ...

    def sum(self, rows: Any, found: Any, step: Step | None) -> Any:
        """Numbered sums: a step's, or the sketch's own."""

    def learn(self, sums: Any, found: Any, step: Step) -> Any: ...

    def conclude(self, found: Any) -> Any:
        """The findings to go on with after the early passes, on which a store may have a say."""

    def regroup(self, sums: Any, found: Any) -> Any: ...

    def release(self, sums: Any, found: Any, stamp: Any) -> Any:
        """Walk the job's public list of tasks, and look their sums up."""


def find(engine: Engine, rows: Any) -> Any:
    """Make the passes that come ahead of the sketch."""
    found = engine.start()
    for early in engine.job.plan.early_passes:
        if isinstance(early, KeySelection):
            found = engine.select_keys(rows, found, early)
        else:
            found = engine.learn(engine.sum(rows, found, early), found, early)
    return found if engine.job.plan.is_one_pass else engine.conclude(found)


def run(engine: Engine, rows: Any) -> Any:
    job, stamp = engine.job, 0
    if job.bounder is not None:
        rows, stamp = engine.bound_users(rows)
    found = find(engine, rows)
    sums = engine.sum(rows, found, None)
    return engine.release(engine.regroup(sums, found) if job.regroups else sums, found, stamp)
