"""A kind's own passes, for each key, on Beam."""

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.transforms import window

import beam_privsketch as ps
from tests.inputs import WORKERS, batches_of, run_pipeline

ROWS, SLOPES, BUDGET = 24_000, {"up": 2.0, "down": -1.0}, ps.Budget(20, 1e-6)


def table():
    generator = np.random.default_rng(0)
    x, is_up = generator.normal(size=ROWS), np.arange(ROWS) % 2 == 0
    yes = generator.logistic(size=ROWS) < x * np.where(is_up, SLOPES["up"], SLOPES["down"])
    return pa.table(
        {"x": x, "yes": yes, "side": np.where(is_up, "up", "down"), "t": np.arange(ROWS) // 12_000}
    )


@pytest.mark.parametrize("workers", WORKERS)
def test_each_key_is_fitted_by_itself_from_files_to_a_store(workers, tmp_path):
    pq.write_table(table(), tmp_path / "rows.parquet")
    store = tmp_path / "store"
    sketching = ps.PrivateSketch(ps.Logistic(), BUDGET, columns="x", target="yes", key="side", store=store)
    made = run_pipeline(lambda p: p | ps.ReadTable(tmp_path / "rows.parquet") | sketching, workers)
    assert set(made) == set(ps.load_all(store))
    assert {each.key: ps.logistic_regression(each).coef_[0] for each in made} == pytest.approx(
        SLOPES, abs=0.15
    )


def test_a_keys_windows_share_its_rounds_and_merge():
    options = {"columns": "x", "target": "yes", "key": "side", "keys": list(SLOPES), "time": "t"}
    sketching = ps.PrivateSketch(ps.Logistic(), BUDGET, start=0, end=2, **options)
    windows = beam.WindowInto(window.FixedWindows(1))
    made = run_pipeline(lambda p: p | beam.Create(batches_of(table(), 6000)) | windows | sketching)
    assert len(made) == 4
    for each in made:
        fit = ps.logistic_regression(each)
        assert (fit.coef_[0], fit.n_) == (
            pytest.approx(SLOPES[each.key], abs=0.2),
            pytest.approx(6000, abs=50),
        )
    merged = ps.logistic_regression(ps.merge([each for each in made if each.key == "up"]))
    assert (merged.coef_[0], merged.n_) == (pytest.approx(2, abs=0.15), pytest.approx(12_000, abs=70))
    with pytest.raises(ps.ReleaseError, match="windows of one key"):
        ps.merge([each for each in made if each.window == made[0].window])
