"""Between a job's early passes and its sketch: what its stores say that it is to carry on with."""

import json
from collections.abc import Sequence
from dataclasses import replace

from beam_privsketch.core.passes.findings import Findings
from beam_privsketch.core.passes.resuming import early_spend, resumed, to_keep
from beam_privsketch.errors import NotEnoughDataError, OptionError, StoreError
from beam_privsketch.jobs.job import Job
from beam_privsketch.stores.reservation import Outcome
from beam_privsketch.stores.store import Store


def findings_text(job: Job, found: Findings) -> str:
    """What a store keeps so that a later run can add keys or windows, or nothing if none can."""
    kept = to_keep(job.plan, found) if job.plan.steps and not job.reservation.fixed_keys else None
    return "" if kept is None else json.dumps(kept | {"family": job.reservation.family})


def as_stores_began(found: Findings, stores: Sequence[Store]) -> Findings:
    """A store keeps the split of the budget that it began with."""
    held = filter(None, (store.any_release() for store in stores if found.counts_clipping))
    return found if all(each._details.clipping for each in held) else replace(found, counts_clipping=False)


def _earlier_findings(job: Job, store: Store) -> Findings | None:
    text = store.findings
    held = store.any_release() if text else None
    if text is None or held is None:
        return None
    try:
        kept = json.loads(text)
        if (kept["family"], kept["draw"]) != (job.reservation.family, held._details.draw):
            return None
        return resumed(job.plan, kept, held.frame, held._details.passes)
    except (KeyError, TypeError, ValueError):
        raise StoreError(f"_privsketch/findings in {store.path} is damaged; restore it") from None


def _outcome(job: Job, found: Findings) -> Outcome | None:
    """How the run ends if it has nothing to release. The noisy figures can also ask for too much."""
    refusal = None
    try:
        if job.tasks(found) and job.plan.aggregator(found):
            return None
    except (NotEnoughDataError, OptionError) as error:
        refusal = str(error)
    return Outcome(early_spend(job.plan, found), refusal)


def conclude(found: Findings, job: Job, stores: Sequence[Store]) -> Findings:
    """Record an outcome before anyone can see it, since it is a draw like any other."""
    for store in stores:
        if earlier := _earlier_findings(job, store):
            return earlier
    ours, unused = _outcome(job, found), [store for store in stores if not store.has_a_run]
    if ours and stores and not unused:
        # This rerun is not charged, so it must end as any other does: with the releases that are held.
        return replace(found, keys=(), refusal=None) if job.plan.selection else job.plan.start
    recorded = None
    for store in unused:
        if ours:
            store.reserve(job.reservation)
        recorded = store.conclude(ours) or recorded
    return (
        found if recorded in (None, ours) else replace(found, keys=(), refusal=recorded and recorded.refusal)
    )
