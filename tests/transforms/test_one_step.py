"""A job on files gives the same releases and leaves the same store, in one step or in a cluster's graph."""

import apache_beam as beam
import numpy as np
import pyarrow.parquet as pq
import pytest

import beam_privsketch as ps
from beam_privsketch.stores.folder import Folder
from beam_privsketch.stores.ledger import read_ledger
from tests.inputs import BOUNDS, BUDGET, HUGE_BUDGET, WORKERS, count_in, linear_table, run_pipeline

ROWS = 6000
TABLE = linear_table(ROWS, k=np.arange(ROWS) % 3, u=np.arange(ROWS) % 500)


@pytest.fixture
def path(tmp_path):
    pq.write_table(TABLE, tmp_path / "rows.parquet")
    return tmp_path / "rows.parquet"


def released(path, workers, budget=BUDGET, **options):
    sketch = ps.PrivateSketch(ps.Gram(), budget, columns=["a", "b"], target="y", **options)
    return {made.key: made for made in run_pipeline(lambda p: p | ps.ReadTable(path) | sketch, workers)}


@pytest.mark.parametrize(
    ("flags", "shuffles"),
    [
        (["--runner=FnApiRunner"], False),
        (["--runner=FnApiRunner", "--direct_num_workers=2"], True),
        (["--runner=FnApiRunner", "--direct_num_workers=0"], True),
        (["--runner=DirectRunner"], True),
        (["--runner=PortableRunner"], True),
    ],
)
def test_only_a_lone_embedded_worker_goes_without_shuffles(flags, shuffles, path):
    pipeline = beam.Pipeline(argv=flags)
    pipeline | ps.ReadTable(path) | ps.PrivateSketch(ps.Gram(), BUDGET, target="y", user="u", max_rows=2)
    kinds = {step.spec.urn for step in pipeline.to_runner_api().components.transforms.values()}
    assert any("group_by_key" in kind for kind in kinds) == shuffles


def test_both_graphs_sum_alike_and_spend_alike(path):
    one, two = (released(path, each, HUGE_BUDGET, bounds=BOUNDS, key="k", keys=range(4)) for each in WORKERS)
    assert [round(count_in(one[key])) for key in range(4)] == [2000, 2000, 2000, 0]
    for key in range(4):
        assert one[key].values == pytest.approx(two[key].values, abs=0.01)
        assert (one[key]._details.passes, one[key]._details.draw) == (
            two[key]._details.passes,
            two[key]._details.draw,
        )


@pytest.mark.parametrize("workers", WORKERS)
def test_a_file_with_no_rows_still_gets_its_releases(workers, tmp_path):
    pq.ParquetWriter(tmp_path / "empty.parquet", TABLE.schema).close()
    options = {"bounds": BOUNDS, "key": "k", "keys": [0, 1], "user": "u", "max_rows": 2}
    assert set(released(tmp_path / "empty.parquet", workers, **options)) == {0, 1}


@pytest.mark.parametrize("order", [WORKERS, WORKERS[::-1]])
def test_a_rerun_on_too_few_rows_ends_with_the_releases_that_the_other_graph_stored(order, path, tmp_path):
    first = released(path, order[0], key="k", keys=[0, 1], store=tmp_path / "store")
    pq.write_table(TABLE.slice(0, 3), path)
    assert released(path, order[1], key="k", keys=[0, 1], store=tmp_path / "store") == first


@pytest.mark.parametrize("workers", WORKERS)
def test_a_refusal_from_the_rows_is_charged(workers, tmp_path):
    pq.write_table(TABLE.slice(0, 3), tmp_path / "few.parquet")
    for _ in range(2):
        with pytest.raises(Exception, match="too few rows"):
            released(tmp_path / "few.parquet", workers, store=tmp_path / "store")
    assert len(read_ledger(Folder(tmp_path / "store")).counted) == 2


@pytest.mark.parametrize("workers", WORKERS)
def test_one_pipeline_on_changed_rows_does_not_pass_for_the_same_sample_of_users(workers, path, monkeypatch):
    monkeypatch.setattr(
        "beam_privsketch.jobs.job.secrets.token_bytes", bytes
    )  # as a template's runs share it
    draws = []
    for table in TABLE, TABLE, TABLE.slice(1):
        pq.write_table(table, path)
        draws.append(released(path, workers, bounds=BOUNDS, user="u", max_rows=2)[None]._details.draw)
    assert draws[0] == draws[1] != draws[2]
