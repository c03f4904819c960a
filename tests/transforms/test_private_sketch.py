import logging
import os
import typing
import uuid
from unittest import mock

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_privsketch as ps
from beam_privsketch.core.frames.sums import ExactSums
from beam_privsketch.core.passes.summing import Summer, totals
from beam_privsketch.core.sketches.kinds import KINDS
from beam_privsketch.jobs.job import Job
from beam_privsketch.jobs.options import Options
from beam_privsketch.tables.split import FileSplit
from beam_privsketch.transforms.combining import MergeSums, sum_rows
from tests.inputs import (
    BOUNDS,
    BUDGET,
    HUGE_BUDGET,
    WORKERS,
    batches_of,
    count_in,
    linear_table,
    run_pipeline,
)

TABLE = linear_table(8000)
TWO_PROCESSES = "--direct_num_workers=2", "--direct_running_mode=multi_processing"
TWO_THREADS = "--direct_num_workers=2", "--direct_running_mode=multi_threading"


class Point(typing.NamedTuple):
    a: float
    b: float
    y: float
    note: str = ""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    for start in range(0, len(TABLE), 2000):
        pq.write_table(TABLE.slice(start, 2000), folder / f"{start}.parquet")
    return folder


def sketch(budget=BUDGET, **options):
    return ps.PrivateSketch(ps.Gram(), budget, **{"target": "y", "bounds": BOUNDS, **options})


@pytest.mark.parametrize("workers", WORKERS)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "logistic"])  # test_rounds.py has that
def test_each_kind_goes_from_files_to_a_store_and_back(kind, workers, files, tmp_path):
    sketching = ps.PrivateSketch(
        KINDS[kind](), BUDGET, target="y", bounds=BOUNDS if kind == "low-rank" else None
    )
    (written,) = run_pipeline(
        lambda p: p | ps.ReadTable(files) | sketching | ps.WriteReleases(tmp_path), workers
    )
    (read,) = run_pipeline(lambda p: p | ps.ReadReleases(tmp_path))
    assert (read.kind, read.columns) == (kind, ["a", "b", "y"])
    assert read == written == ps.load(tmp_path)


@pytest.mark.parametrize("workers", WORKERS)
def test_the_main_job_finds_the_coefficients(workers, files):
    (made,) = run_pipeline(lambda p: p | ps.ReadTable(files) | sketch(ps.Budget(3), bounds=None), workers)
    fit = ps.least_squares(made)
    assert [fit.intercept_, *fit.coef_] == pytest.approx([1, 2, -1], abs=0.15)


@pytest.mark.parametrize(
    ("elements", "flags", "fanout"),
    [
        ([TABLE], (), 1),
        (batches_of(TABLE, 333)[::-1], TWO_THREADS, 3),
        (batches_of(TABLE, 1000), TWO_PROCESSES, 16),
        (TABLE.to_pylist(), (), 16),
    ],
)
def test_exact_sums_are_the_same_whatever_the_batching_and_workers(elements, flags, fanout):
    job = Job(ps.Gram(), BUDGET, Options.of({"bounds": BOUNDS}), TABLE.schema)
    found = job.plan.start
    parts = run_pipeline(
        lambda p: p | beam.Create(elements) | sum_rows(job, found, None, fanout) | MergeSums(fanout), *flags
    )
    assert len(parts) <= fanout
    (sums,) = totals(parts).values()
    (batch,) = job.reader.batches([TABLE])
    grid = np.hstack(list(found.frame._grid_tiles(batch.rows))).astype(np.int64)
    np.testing.assert_array_equal(sums.integers(), grid @ grid.T)


@pytest.mark.parametrize(
    "source",
    [
        lambda rows: beam.Create(rows),
        lambda rows: beam.Create([beam.Row(**row) for row in rows]),
        lambda rows: beam.Create([pa.Table.from_pylist(rows).to_pandas()]),
        lambda rows: beam.Create([pa.Table.from_pylist(rows).to_pandas().to_numpy()]),
        lambda rows: beam.Create(rows) | beam.Map(lambda row: Point(**row)).with_output_types(Point),
        lambda rows: beam.Create(rows) | beam.Map(lambda row: dict(row)),
    ],
)
def test_each_form_of_element_is_taken(source):
    rows = TABLE.slice(0, 100).to_pylist()
    (made,) = run_pipeline(lambda p: p | source(rows) | sketch(HUGE_BUDGET))
    expected = ps.release(rows, ps.Gram(), HUGE_BUDGET, target="y", bounds=BOUNDS)
    np.testing.assert_allclose(made.values, expected.values, atol=0.01)


def test_empty_input_still_gives_each_listed_key_a_release():
    made = run_pipeline(lambda p: p | beam.Create([]) | sketch(key="k", keys=["a", 1]))
    assert {one.key for one in made} == {"a", 1}
    assert all(one.values.all() for one in made)


def test_too_few_rows_stop_the_job_and_publish_nothing(tmp_path):
    with pytest.raises(Exception, match="give bounds"):
        run_pipeline(
            lambda p: p | beam.Create([linear_table(3)]) | sketch(bounds=None) | ps.WriteReleases(tmp_path)
        )
    assert not list(tmp_path.glob("*.avro"))


@pytest.mark.parametrize(("also_used", "reads"), [(False, 4), (True, 8)])
@pytest.mark.parametrize("workers", WORKERS)
def test_files_are_read_only_for_those_who_want_the_rows(workers, also_used, reads, files, monkeypatch):
    opened, batches = [], FileSplit.batches
    monkeypatch.setattr(FileSplit, "batches", lambda *given: opened.append(1) or batches(*given))

    def build(pipeline):
        rows = pipeline | ps.ReadTable(files)
        made = rows | sketch(HUGE_BUDGET) | "Count" >> beam.Map(count_in)
        return (
            (made, rows | beam.Map(len) | beam.CombineGlobally(sum)) | beam.Flatten() if also_used else made
        )

    assert run_pipeline(build, workers) == pytest.approx([len(TABLE)] * (1 + also_used), abs=0.1)
    assert len(opened) == reads


def test_two_worker_processes_never_share_noise():
    def build(pipeline):
        made = pipeline | beam.Create([]) | sketch(key="k", keys=range(640))
        return made | beam.Map(lambda one: (os.getpid(), one.values[0, 0]))

    workers, draws = zip(*run_pipeline(build, *TWO_PROCESSES), strict=True)
    assert len(set(workers)) == 2
    assert len(set(draws)) == 640


@pytest.mark.parametrize("workers", WORKERS)
def test_with_bundles_replayed_one_value_is_published(workers, files, tmp_path):
    drawn, sent = tmp_path / "drawn", tmp_path / "sent"

    def record(release, path):
        with path.open("a") as lines:
            print(release.values[0, 0].hex(), file=lines)
        return release

    def build(pipeline):
        made = pipeline | ps.ReadTable(files) | sketch() | "Drawn" >> beam.Map(record, drawn)
        return made | ps.WriteReleases(tmp_path / "store") | "Sent" >> beam.Map(record, sent)

    run_pipeline(build, workers, "--direct_runner_bundle_repeat=1")
    assert len(set(drawn.read_text().split())) == 2
    assert set(sent.read_text().split()) == {ps.load(tmp_path / "store").values[0, 0].hex()}


@pytest.mark.parametrize("workers", WORKERS)
def test_a_rerun_says_so_and_changes_nothing(workers, files, tmp_path, caplog):
    def run():
        (made,) = run_pipeline(
            lambda p: p | ps.ReadTable(files) | sketch(bounds=None) | ps.WriteReleases(tmp_path), workers
        )
        return made, {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    assert run() == run()
    assert caplog.text.count("already exists") == 1


def test_other_settings_are_refused_while_the_pipeline_is_built(files, tmp_path):
    run_pipeline(lambda p: p | ps.ReadTable(files) | sketch() | ps.WriteReleases(tmp_path))
    with pytest.raises(ps.StoreError):
        (
            beam.Pipeline(runner="FnApiRunner")
            | ps.ReadTable(files)
            | sketch(HUGE_BUDGET)
            | ps.WriteReleases(tmp_path)
        )


def test_users_are_bounded_across_bundles_and_keys():
    rows = 6000
    table = linear_table(rows, u=np.arange(rows) % 50, k=np.arange(rows) % 3)
    sketching = sketch(HUGE_BUDGET, user="u", max_rows=4, key="k", keys=[0, 1, 2])
    made = run_pipeline(lambda p: p | beam.Create(batches_of(table, 100)) | sketching, *TWO_THREADS)
    assert round(sum(map(count_in, made))) == 200
    assert len({one._details.draw for one in made}) == 1


def test_a_key_of_one_user_is_in_no_file_name_or_log(tmp_path, caplog):
    users, keys = [*range(4000), *[-1] * 4000], ["1", "common"] * 2000 + ["secret-key"] * 4000
    table = linear_table(len(users), u=users, k=keys)
    sketching = sketch(ps.Budget(1, 1e-9), user="u", max_rows=3, key="k")
    with caplog.at_level(logging.DEBUG):
        made = run_pipeline(lambda p: p | beam.Create([table]) | sketching | ps.WriteReleases(tmp_path))
    assert {one.key for one in made} == {"1", "common"}
    assert "secret" not in caplog.text
    for path in tmp_path.rglob("*"):
        assert "secret" not in path.name
        assert path.is_dir() or b"secret" not in path.read_bytes()


def test_many_keys_are_summed_within_a_cap_on_memory():
    keys, cap = 10_000, 1 << 20
    table = linear_table(3 * keys, k=np.arange(3 * keys) % keys)
    job = Job(
        ps.Gram(), BUDGET, Options.of({"bounds": BOUNDS, "key": "k", "keys": range(keys)}), table.schema
    )
    summer, seen = Summer(job.plan.aggregator(job.plan.start), job.plan.start, most_bytes=cap), []
    (batch,) = job.reader.batches([table])
    for step in (summer.add(batch), summer.drain()):
        for place, _ in step:
            assert summer.nbytes <= cap
            seen.append(place)
    assert sorted(seen) == list(range(keys))


def test_merging_never_changes_its_inputs_or_adds_unlike_frames():
    sums = ExactSums((1,), "one frame")
    sums.add(np.array([5]))
    assert (totals([(0, sums), (0, sums)])[0].integers()[0], sums.integers()[0]) == (10, 5)
    with pytest.raises(ps.PrivSketchError, match="second frame"):
        totals([(0, sums), (0, ExactSums((1,), "another frame"))])


@pytest.mark.parametrize("workers", WORKERS)
def test_no_counter_holds_a_row_count_unless_asked(workers, files):
    def counters(**options):
        pipeline = beam.Pipeline(argv=["--runner=FnApiRunner", workers])
        pipeline | ps.ReadTable(files) | sketch(**options)
        return {found.key.metric.name: found.result for found in pipeline.run().metrics().query()["counters"]}

    assert counters() == {}
    assert counters(diagnostics=True)["read"] == len(TABLE)


@pytest.mark.parametrize("windowed", [False, True])
def test_the_order_of_releases_does_not_show_which_keys_hold_rows(windowed, tmp_path):
    keys, first = list("abcd"), tmp_path / "first"
    options = {"columns": ["a"], "bounds": BOUNDS, "key": "k", "keys": keys}

    def note_the_first(release):
        if not first.exists():
            first.write_text(release.key)

    def held_key_leads(held):
        first.unlink(missing_ok=True)
        sketching = sketch(**options)
        if windowed:
            schedule = {"window": 1, "pane": 1, "start": 0, "end": 1, "store": tmp_path / uuid.uuid4().hex}
            sketching = ps.PrivateSlidingWindow(BUDGET, time="t", **schedule, **options)
        table = linear_table(1, k=[held], t=[0])
        with beam.Pipeline(runner="FnApiRunner") as pipeline:
            pipeline | beam.Create([table]) | sketching | beam.Map(note_the_first)
        return first.read_text() == held

    with mock.patch("random.randrange", return_value=0):  # Reshuffle's own order
        assert sum(map(held_key_leads, keys)) == 1


def test_a_rerun_passes_on_the_first_runs_keys_whatever_it_selects(tmp_path):
    def run(key):
        table = linear_table(1000, k=[key] * 1000)
        made = run_pipeline(lambda p: p | beam.Create([table]) | sketch(key="k") | ps.WriteReleases(tmp_path))
        return [one.key for one in made]

    assert run("first") == run("second") == ["first"]


def test_many_keys_are_each_published_once_and_a_rerun_sends_on_the_same(tmp_path):
    table = TABLE.append_column("k", pa.array(np.arange(len(TABLE)) % 300))
    keyed = ps.PrivateSketch(ps.Gram(), BUDGET, bounds=BOUNDS, key="k", keys=range(300))

    def published():
        sent = run_pipeline(lambda p: p | beam.Create([table]) | keyed | ps.WriteReleases(tmp_path))
        return sorted((release.key, release.values.tobytes()) for release in sent)

    first = published()
    assert first == published() == [(held.key, held.values.tobytes()) for held in ps.load_all(tmp_path)]
    assert [key for key, _ in first] == list(range(300))
