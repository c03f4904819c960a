import json
import logging
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
import yaml
from apache_beam.yaml import main as beam_yaml

import beam_privsketch as ps
from tests.inputs import BUDGET, linear_table

CATALOGUE = Path(__file__).parents[2] / "transforms"
ROWS = 40_000
TABLE = linear_table(ROWS, time=np.datetime64("2024-03-01", "s") + 8 * np.arange(ROWS))


@pytest.fixture
def run(tmp_path, caplog):
    pq.write_table(TABLE, tmp_path / "rows.parquet")

    def running(name, *flags, source=tmp_path / "rows.parquet", output=tmp_path / "out"):
        places = json.dumps({"input": str(source), "output": str(output)})
        pipeline = f"--yaml_pipeline_file={CATALOGUE / name}.yaml"
        with caplog.at_level(logging.INFO):
            beam_yaml.run([pipeline, f"--jinja_variables={places}", "--runner=FnApiRunner", *flags])
        return output

    return running


def logged(caplog, field):
    lines = (message for message in caplog.messages if message.startswith(f'{{"{field}"'))
    return [json.loads(line)[field] for line in lines]


def test_each_listed_transform_has_a_pipeline():
    (provider,) = yaml.safe_load((CATALOGUE / "provider.yaml").read_text())
    pipelines = [yaml.safe_load(path.read_text()) for path in CATALOGUE.glob("*_*.yaml")]
    assert set(provider["transforms"]) <= {
        step["type"] for one in pipelines for step in one["pipeline"]["transforms"]
    }


def test_read_table(run, caplog):
    run("read_table")
    assert sum(logged(caplog, "rows")) == ROWS


def test_private_sketch(run):
    made = ps.load(run("private_sketch"))
    assert made.budget == BUDGET
    assert ps.least_squares(made).coef_ == pytest.approx([2, -1], abs=0.1)


def test_write_releases(run):
    made = ps.load(run("write_releases"))
    assert (made.kind, made.columns, made.budget.delta) == ("race", ["age"], 0)


def test_private_sliding_window(run):
    assert len(ps.load_all(run("private_sliding_window"))) == 4


def test_read_releases(run, tmp_path, caplog):
    made = ps.release(TABLE, ps.Gram(), BUDGET, target="y")
    made.save(tmp_path / "store")
    run("read_releases", source=tmp_path / "store")
    assert logged(caplog, "coef") == [pytest.approx(ps.least_squares(made).coef_)]


def test_coded_encode(run):
    assert len(list(run("coded_encode").glob("*.avro"))) == 4


def test_send_releases_builds_for_dataflow(run, tmp_path, dry_run, built_jobs):
    ps.release(TABLE, ps.Gram(), BUDGET, norm_bound=9).save(tmp_path / "store")
    run("send_releases", *dry_run, source=tmp_path / "store", output="bigquery://my-project.shop.releases")
    assert "WriteToBigQuery" in built_jobs[0]


def test_read_stream_builds_for_dataflow(run, dry_run, built_jobs):
    run(
        "read_stream",
        *dry_run,
        source="pubsub://projects/my-project/topics/events",
        output="gs://my-bucket/s",
    )
    assert "ReadFromPubSub" in built_jobs[0]
