"""A sample that is kept in memory saves reads, and must change nothing else."""

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_privsketch as ps
from beam_privsketch.core.passes.frame_aggregators import CountAggregator, Sampled
from beam_privsketch.jobs import kept_samples
from beam_privsketch.jobs.job import Job
from beam_privsketch.jobs.options import Options
from beam_privsketch.tables.source import open_table
from beam_privsketch.tables.split import FileSplit
from tests.inputs import BUDGET, WORKERS, run_pipeline


@pytest.fixture
def reads(monkeypatch):
    seen, batches = [], FileSplit.batches

    def noted(split, *more):
        seen.append(split.path)
        return batches(split, *more)

    monkeypatch.setattr(FileSplit, "batches", noted)
    return seen


def job_on(source):
    return Job(ps.Gram(), BUDGET, Options.of({}), source.schema)


def summed(job, splits, rate):
    """The values that a pass at this rate would sum."""
    step, aggregator = job.plan.steps[0], Sampled(CountAggregator(), rate)
    batches = [each for split in splits for each in kept_samples.early_batches(job, split, step, aggregator)]
    return np.concatenate([each.rows.columns[0][each.rows.tickets < rate] for each in batches])


@pytest.mark.parametrize(("room", "rate", "reads_again"), [(10**6, 0.1, 0), (9000, 0.05, 0), (9000, 0.1, 4)])
def test_a_pass_sums_the_same_rows_from_memory_as_from_the_files(
    tmp_path, reads, monkeypatch, room, rate, reads_again
):
    monkeypatch.setattr(kept_samples, "_MOST_CELLS", room)
    for part in range(4):
        pq.write_table(pa.table({"x": np.arange(part, 40_000.0, 4)}), tmp_path / f"{part}.parquet")
    source = open_table(tmp_path)
    job, splits = job_on(source), source.splits()
    assert len(summed(job, splits, 1.0)) == 40_000
    reads.clear()
    later = summed(job, splits, rate)
    assert len(reads) == reads_again
    kept_samples.forget_sample(job)
    np.testing.assert_array_equal(later, summed(job, splits, rate))
    assert len(reads) == reads_again + 4
    assert len(later) == pytest.approx(40_000 * rate, abs=7 * (40_000 * rate) ** 0.5)
    assert not np.array_equal(later, summed(job_on(source), splits, rate))


def test_two_sheets_of_a_workbook_have_a_sample_each(tmp_path):
    book = openpyxl.Workbook()
    for sign, sheet in (1, book.create_sheet("a")), (-1, book.create_sheet("b")):
        for row in ["x", *(sign * value for value in range(1, 600))]:
            sheet.append([row])
    book.save(tmp_path / "t.xlsx")
    sources = [open_table(tmp_path / "t.xlsx", sheet=name) for name in "ab"]
    job, splits = job_on(sources[0]), [source.splits()[0] for source in sources]
    summed(job, splits, 1.0)
    assert set(np.sign(summed(job, splits, 0.1))) == {-1, 1}


@pytest.mark.parametrize("route", ["eager", *WORKERS])
def test_a_large_file_with_no_bounds_is_read_twice_and_no_row_stays(tmp_path, reads, route):
    x, noise = np.random.default_rng(0).normal(size=(2, 2_000_000))
    pq.write_table(pa.table({"x": x, "y": 3 * x + noise}), path := tmp_path / "t.parquet")
    splits = len(open_table(path).splits())
    if route == "eager":
        release = ps.release(path, ps.Gram(), BUDGET, target="y")
    else:
        sketch = ps.PrivateSketch(ps.Gram(), BUDGET, target="y")
        [release] = run_pipeline(lambda pipeline: pipeline | ps.ReadTable(path) | sketch, route)
    assert "refine the frame" in release.explain()
    assert len(reads) == 2 * splits
    assert ps.least_squares(release).coef_ == pytest.approx([3], abs=0.01)
    assert not kept_samples._KEPT._splits
