import socket

import pytest
from apache_beam.io.gcp import gce_metadata_util


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    """Refuse every connection, and fail the test even if a library swallows the refusal."""
    attempts = []

    def refuse(*arguments, **_):
        attempts.append(arguments)
        raise OSError("these tests have no network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket.socket, "connect_ex", refuse)
    # Beam's BigQuery connector asks the machine's metadata server for a label.
    monkeypatch.setattr(gce_metadata_util, "fetch_dataflow_job_id", lambda: "")
    yield
    assert not attempts


@pytest.fixture
def dry_run():
    place = "--project=my-project", "--region=us-central1", "--temp_location=gs://my-bucket/temp"
    return ["--runner=DataflowRunner", *place, "--no_auth", "--dry_run=true"]


@pytest.fixture
def built_jobs(monkeypatch):
    """The names of the steps of each job that Dataflow's runner builds."""
    from apache_beam.runners.dataflow.dataflow_runner import DataflowRunner

    jobs, run = [], DataflowRunner.run_pipeline

    def recording(runner, *arguments, **keywords):
        result = run(runner, *arguments, **keywords)
        steps = runner.proto_pipeline.components.transforms.values()
        jobs.append("\n".join(step.unique_name for step in steps))
        return result

    monkeypatch.setattr(DataflowRunner, "run_pipeline", recording)
    return jobs
