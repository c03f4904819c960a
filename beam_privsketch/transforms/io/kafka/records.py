"""Kafka's records as rows: one by one, or many to an element if only sketches read them."""

from collections.abc import Iterable
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindow, WindowedValue
from apache_beam.utils.timestamp import MAX_TIMESTAMP, MIN_TIMESTAMP, Timestamp

from beam_privsketch.errors import InputError
from beam_privsketch.jobs.reading import ROWS_AT_ONCE
from beam_privsketch.transforms.io.messages.parser import MessageParser
from beam_privsketch.transforms.running import UNSTAMPED_TOPIC
from beam_privsketch.transforms.stamped_rows import StampedRows, may_come_together
from beam_privsketch.transforms.steps import QuickDoFn

_EARLIEST, _LATEST = MIN_TIMESTAMP.micros, MAX_TIMESTAMP.micros


class _Parse(QuickDoFn):
    def __init__(self, parser: MessageParser, policy: str, since: int | None) -> None:
        self._parser, self._policy, self._since = parser, policy, since
        self.gathers = False

    def start_bundle(self) -> None:
        self._held = StampedRows([], [])

    def process(self, record: Any) -> Iterable[Any]:
        if self._since is not None and record.timestamp < self._since:
            return ()
        # Once a topic has been idle, Beam stamps such a record with processing time and says nothing.
        if record.timestampTypeName != self._policy:
            raise InputError(UNSTAMPED_TOPIC)
        if (row := self._parser.row(record.value)) is None:
            return ()
        if not self.gathers:
            return [row]
        # Under either policy, the element's timestamp is the record's, clamped to Beam's range.
        self._held.rows.append(row)
        self._held.stamps.append(min(max(record.timestamp * 1000, _EARLIEST), _LATEST))
        return self.finish_bundle() if len(self._held.rows) >= ROWS_AT_ONCE else ()

    def finish_bundle(self) -> list[WindowedValue]:
        """The watermark waits for a bundle, so no row is made late by being held until its end."""
        held, self._held = self._held, StampedRows([], [])
        return (
            [WindowedValue(held, Timestamp(micros=min(held.stamps)), (GlobalWindow(),))] if held.rows else []
        )


class _ParseStep(beam.ParDo):
    rows: Any = None

    def to_runner_api_parameter(self, context: Any, **keywords: Any) -> Any:
        self.fn.gathers = may_come_together(self.rows)
        return super().to_runner_api_parameter(context, **keywords)


def parsed(records: Any, parser: MessageParser, policy: str, since: int | None) -> Any:
    """`since` is in milliseconds, as a record's timestamp is."""
    step = _ParseStep(_Parse(parser, policy, since)).with_output_types(Any)
    step.rows = records | "Parse" >> step
    return step.rows
