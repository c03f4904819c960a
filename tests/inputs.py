"""Tables and pipelines that tests share."""

import pickle
import random
import tempfile
import uuid
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.options.pipeline_options import PipelineOptions

import beam_privsketch as ps

BUDGET = ps.Budget(1.0, 1e-6)
# Its noise is far below one row, so counts and sums can be read off a release.
HUGE_BUDGET = ps.Budget(1e9, 1e-6)
BOUNDS = {"a": (-5, 5), "b": (-5, 5), "y": (-20, 20)}
# One worker runs a job on files as one step. Two get the graph that a cluster gets.
TWO_WORKERS = "--direct_num_workers=2"
WORKERS = "--direct_num_workers=1", TWO_WORKERS


def seeded(seed=0):
    """A byte source for `_source=`, which makes a release's noise repeatable."""
    return random.Random(seed).randbytes


def linear_table(rows, seed=0, **more):
    """y = 1 + 2a − b + noise."""
    a, b, noise = np.random.default_rng(seed).normal(size=(3, rows))
    return pa.table({"a": a, "b": b, "y": 1 + 2 * a - b + noise, **more})


def batches_of(table, rows):
    """Copies, since a pickled slice would carry its whole table."""
    return [batch.take(np.arange(len(batch))) for batch in table.to_batches(rows)]


def count_in(release):
    """The noisy number of rows in a Gram release."""
    return float((release.frame._to_user @ release.values @ release.frame._to_user.T)[0, 0])


def _keep(element, folder):
    (Path(folder) / uuid.uuid4().hex).write_bytes(pickle.dumps(element))


def run_pipeline(build, *flags):
    """The elements of the collection that `build(pipeline)` returns, on the embedded runner."""
    with tempfile.TemporaryDirectory() as folder:
        with beam.Pipeline(options=PipelineOptions(["--runner=FnApiRunner", *flags])) as pipeline:
            build(pipeline) | "Keep" >> beam.Map(_keep, folder)
        return [pickle.loads(path.read_bytes()) for path in Path(folder).iterdir()]
