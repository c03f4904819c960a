"""Kafka's records reach a sketch many at a time, and anyone else one by one."""

import json
from typing import NamedTuple

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.transforms import window

import beam_privsketch as ps
from beam_privsketch.transforms.io.kafka import records
from beam_privsketch.transforms.io.messages.parser import MessageParser
from tests.jobs.windows.streaming import BOUNDS, EXACT, assert_exact, run, stream, table

ROWS = table(np.random.default_rng(0).permutation(np.arange(0, 40, 0.5)), u=np.arange(80))
WINDOWS = {
    "fixed": window.FixedWindows(10),
    "overlapping": window.SlidingWindows(20, 10),
    "with gaps": window.SlidingWindows(5, 10),
}


class Record(NamedTuple):
    timestamp: int
    timestampTypeName: str
    value: bytes | None


class Parsed(beam.PTransform):
    def expand(self, read):
        return records.parsed(read, MessageParser(), "LogAppendTime", None)


def topic(rows, *more):
    """One bundle of rows in no order, with a malformed message and a tombstone."""
    messages = [(row["t"], json.dumps(row).encode()) for row in rows.to_pylist()] + [(3, b"{"), (3, None)]
    stamped = [
        window.TimestampedValue(Record(int(t * 1000), "LogAppendTime", message), t) for t, message in messages
    ]
    return stream().add_elements([*stamped, *more]).advance_watermark_to_infinity()


def sketch(store, **options):
    return ps.PrivateSketch(ps.Gram(), EXACT, bounds=BOUNDS, start=0, end=40, store=store, **options)


@pytest.mark.parametrize("name", ["fixed", "overlapping"])  # the direct runner fails on a row in a gap
@pytest.mark.parametrize("at_once", [7, 4096])
def test_each_row_keeps_its_own_time(name, at_once, tmp_path, monkeypatch):
    monkeypatch.setattr(records, "ROWS_AT_ONCE", at_once)
    assert_exact(run(topic(ROWS), Parsed(), beam.WindowInto(WINDOWS[name]), sketch(tmp_path)), ROWS)


@pytest.mark.parametrize("stamp", [1_772_352_000_000_000_000, 2**63 - 1, -(2**63)])
def test_a_record_stamped_out_of_all_range_is_left_out(stamp, tmp_path):
    stray = Record(stamp, "LogAppendTime", json.dumps(ROWS.to_pylist()[0]).encode())
    read = topic(ROWS, window.TimestampedValue(stray, 3))
    assert_exact(run(read, Parsed(), beam.WindowInto(WINDOWS["fixed"]), sketch(tmp_path)), ROWS)


def test_people_are_capped_in_the_panes_of_their_own_rows(tmp_path):
    people = sketch(tmp_path, user="u", max_rows=1, per="pane")
    assert_exact(run(topic(ROWS), Parsed(), beam.WindowInto(WINDOWS["fixed"]), people), ROWS)


def sliding(rows, store):
    return rows | ps.PrivateSlidingWindow(
        EXACT, bounds=BOUNDS, window=20, pane=10, start=0, end=40, store=store
    )


def windowed(name):
    return lambda rows, store: rows | beam.WindowInto(WINDOWS[name]) | sketch(store)


@pytest.mark.parametrize(
    ("use", "gathers"),
    [
        (sliding, True),
        (windowed("fixed"), True),
        (windowed("overlapping"), True),
        (windowed("with gaps"), False),
        (lambda rows, store: None, False),
        (lambda rows, store: sliding(rows | beam.Filter(len), store), False),
        (lambda rows, store: (sliding(rows, store), rows | beam.Map(len)), False),
        (lambda rows, store: (sliding(rows, store), rows | beam.WindowInto(WINDOWS["fixed"])), False),
    ],
)
def test_rows_come_together_only_if_nothing_else_reads_them(use, gathers, tmp_path):
    pipeline = beam.Pipeline(argv=["--runner=BundleBasedDirectRunner", "--streaming"])
    rows = pipeline | topic(ROWS) | Parsed()
    use(rows, tmp_path)
    pipeline.to_runner_api()
    assert rows.producer.transform.fn.gathers == gathers


def test_a_record_that_the_broker_did_not_stamp_stops_the_job(tmp_path):
    unstamped = stream((Record(0, "CreateTime", b"{}"), 0))
    with pytest.raises(Exception, match="LogAppendTime"):
        run(unstamped, Parsed(), beam.WindowInto(WINDOWS["fixed"]), sketch(tmp_path))
