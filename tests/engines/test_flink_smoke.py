"""The Flink cluster runs a batch job on separate Python processes."""

import os

import apache_beam as beam

from tests.engines.harness.outbox import Outbox
from tests.engines.plain_pipelines import SumWithCoder


def test_a_batch_job_combines_across_two_workers(flink, outbox, tmp_path):
    workers = Outbox(tmp_path / "workers")

    def scale(number, factor):
        workers.put(os.getpid())
        return number % 2, number * factor

    with beam.Pipeline(options=flink.options()) as pipeline:
        factor = pipeline | "Factor" >> beam.Create([3])
        (
            pipeline
            | beam.Create(range(100))
            | beam.Reshuffle()
            | beam.Map(scale, beam.pvalue.AsSingleton(factor))
            | beam.CombinePerKey(SumWithCoder())
            | beam.Map(outbox.put)
        )

    assert sorted(outbox.read()) == [(0, 3 * 2450), (1, 3 * 2500)]
    assert len(set(workers.read())) == 2
