"""One key's progress through a stream's schedule. A runner keeps it, and the sums that wait, as state."""

from collections.abc import Iterable

from beam_privsketch.jobs.windows import ScheduledJob
from beam_privsketch.limits import MAX_WINDOWS
from beam_privsketch.releases.release import Release
from beam_privsketch.sketches.sums import ExactSums
from beam_privsketch.windows.sequence import SequenceProgress

Waiting = dict[int, ExactSums]  # by slot


class Progress:
    """`window` is the next to close. Earlier ones never open again."""

    def __init__(self, scheduled: ScheduledJob, place: int) -> None:
        schedule, self.key = scheduled.schedule, scheduled.keys[place]
        self.window = scheduled.first_open(self.key)
        self.carried = scheduled.open(self.key, self.window)
        self.sequence = SequenceProgress(schedule.period, schedule.lateness) if schedule.positions else None

    def __repr__(self) -> str:
        # Runners print state in their error messages.
        return f"Progress(window={self.window})"

    def wants(self, scheduled: ScheduledJob, slot: int) -> bool:
        windows = scheduled.schedule.windows_of(slot)
        near = self.sequence is None or windows.start < self.window + MAX_WINDOWS
        return near and windows.stop > self.window

    def merged(self, scheduled: ScheduledJob, parts: Iterable[tuple[int, ExactSums]]) -> Waiting:
        """One sum for each slot that is still wanted."""
        waiting: Waiting = {}
        for slot, sums in parts:
            if slot in waiting:
                waiting[slot].merge(sums)
            elif self.wants(scheduled, slot):
                waiting[slot] = sums.copy()
        return waiting

    def close(self, scheduled: ScheduledJob, waiting: Waiting) -> Release:
        """Release the next window, and drop the slots that no later one needs."""
        total = scheduled.zero()
        for slot in list(waiting):
            windows = scheduled.schedule.windows_of(slot)
            if self.window in windows:
                total.merge(waiting.pop(slot) if windows.stop == self.window + 1 else waiting[slot])
        release = scheduled.close(self.carried, self.key, self.window, total)
        if self.sequence is not None:
            self.sequence.forget(self.window)
        self.window += 1
        return release

    def is_due(self, scheduled: ScheduledJob, ended: bool) -> bool:
        """Whether a sequence closes its next pane. Once the input has ended, all up to `end` close."""
        schedule = scheduled.schedule
        if self.sequence is None or not schedule.has(self.window):
            return False
        return (ended and schedule.end is not None) or self.sequence.is_due(self.window)
