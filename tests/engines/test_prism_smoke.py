"""Prism runs what the streaming transforms are made of."""

import apache_beam as beam
from apache_beam.testing import test_stream
from apache_beam.transforms.window import FixedWindows, TimestampedValue

from tests.engines.plain_pipelines import SumEachPane, SumWithCoder, with_window_start


def test_a_looping_timer_feeds_empty_panes_to_a_windowed_combine(prism, outbox):
    stream = (
        test_stream.TestStream()
        .add_elements([TimestampedValue(1, 101), TimestampedValue(2, 112)])
        .advance_watermark_to(145)
        .add_elements([TimestampedValue(4, 151)])
        .advance_watermark_to_infinity()
    )
    with beam.Pipeline(options=prism.options("--streaming")) as pipeline:
        (
            pipeline
            | stream
            # Prism panics if a TestStream feeds a stateful DoFn directly.
            | beam.Map(lambda value: ("key", value)).with_output_types(tuple[str, int])
            | beam.ParDo(SumEachPane(start=100, end=180, pane=10))
            | beam.WindowInto(FixedWindows(20))
            | beam.CombinePerKey(SumWithCoder())
            | beam.Map(with_window_start)
            | beam.Map(outbox.put)
        )

    assert sorted(outbox.read()) == [(100, 3), (120, 0), (140, 4), (160, 0)]
