"""The cap on each user's rows, by each route: masks or shuffled rows, on Beam or in this process."""

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_privsketch as ps
from beam_privsketch.transforms import sharding
from tests.inputs import HUGE_BUDGET, TWO_WORKERS, WORKERS, batches_of, count_in, run_pipeline

USERS = np.random.default_rng(0).zipf(1.3, 3000) % 500
TABLE = pa.table({"x": np.ones(len(USERS)), "u": USERS, "k": np.arange(len(USERS)) % 2})
OPTIONS = {"columns": ["x"], "bounds": {"x": (0, 1)}, "user": "u"}
ROUTES = ["files", "tables", "files in one step", "eager files", "eager tables"]


def released(route, table, folder, budget=HUGE_BUDGET, **options):
    parts, options = batches_of(table, len(table) // 3 + 1), OPTIONS | options
    for at, part in enumerate(parts):
        pq.write_table(pa.table(part), folder / f"{at}.parquet")
    if route.startswith("eager"):
        made = ps.release(folder if "files" in route else parts, ps.Gram(), budget, **options)
        return list(made.values()) if isinstance(made, dict) else [made]
    source = ps.ReadTable(folder) if "files" in route else beam.Create(parts)
    sketch, flags = ps.PrivateSketch(ps.Gram(), budget, **options), [TWO_WORKERS] * (route == "files")
    return run_pipeline(lambda pipeline: pipeline | source | sketch, *flags)


def kept(releases):
    return round(sum(map(count_in, releases)))


@pytest.mark.parametrize("route", ROUTES)
def test_the_cap_holds_over_pieces_and_keys(route, tmp_path):
    releases = released(route, TABLE, tmp_path, max_rows=3, key="k", keys=[0, 1])
    assert kept(releases) == np.minimum(np.bincount(USERS), 3).sum()


@pytest.mark.parametrize("route", ROUTES[:2])
def test_a_shard_that_is_too_large_is_divided_again(route, tmp_path, monkeypatch):
    monkeypatch.setattr(sharding, "BUNDLE_BYTES", 400)
    assert kept(released(route, TABLE, tmp_path, max_rows=30)) == np.minimum(np.bincount(USERS), 30).sum()


@pytest.mark.parametrize("route", ROUTES)
def test_a_user_counts_once_towards_a_key_however_many_pieces_hold_the_rows(route, tmp_path):
    users = np.concatenate([np.arange(1, 3001), np.zeros(3000, int)])
    table = pa.table({"x": np.ones(6000), "u": users, "k": np.minimum(users, 1)})
    table = table.take(np.random.default_rng(0).permutation(6000))
    releases = released(route, table, tmp_path, ps.Budget(300, 1e-9), max_rows=3000, key="k")
    assert [release.key for release in releases] == [1]


@pytest.mark.parametrize("workers", WORKERS)
def test_files_that_spell_an_id_as_a_number_and_as_text_hold_one_user(workers, tmp_path):
    pq.write_table(pa.table({"x": [1.0, 1.0], "u": [7, 8]}), tmp_path / "a.parquet")
    pq.write_table(pa.table({"x": [1.0, 1.0], "u": ["7", "08"]}), tmp_path / "b.parquet")
    sketch = ps.PrivateSketch(ps.Gram(), HUGE_BUDGET, max_rows=1, **OPTIONS)

    def both(pipeline):
        return [
            pipeline | name >> ps.ReadTable(tmp_path / f"{name}.parquet") for name in "ab"
        ] | beam.Flatten()

    assert kept(run_pipeline(lambda pipeline: both(pipeline) | sketch, workers)) == 3


@pytest.mark.parametrize("route", ROUTES)
def test_a_chosen_cap_is_the_one_that_the_rows_and_the_noise_get(route, tmp_path):
    users = np.concatenate([np.repeat(np.arange(1, 3001), 6), np.zeros(5000, int)])
    table = pa.table({"x": np.ones(len(users)), "u": users, "k": users % 2})
    releases = released(route, table, tmp_path, ps.Budget(5, 1e-6), max_rows="auto", key="k")
    details = releases[0]._details
    assert 4 <= details.max_rows <= 11
    expected = np.minimum(np.bincount(users), details.max_rows).sum()
    assert abs(kept(releases) - expected) < 8 * details.noise
    assert [(spent.name, round(spent.sensitivity, 6)) for spent in details.passes[:3]] == [
        ("rows for each user", 1),
        ("key selection", round(details.max_rows**0.5, 6)),
        ("Gram matrix", 2 * details.max_rows),
    ]
    assert sum(spent.share for spent in details.passes) == pytest.approx(1)
    assert f"max_rows = {details.max_rows} was chosen" in releases[0].explain()
