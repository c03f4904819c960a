"""Two owners of different people's rows each publish a sketch, and anyone fits one model on both.

    python pipelines/two_party_merge.py first.parquet second.parquet store [Beam's options]

Both tables have the columns a, b and y. In real use each owner runs `publish` on their own machines.
"""

import sys
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

import beam_privsketch as ps


def publish(table: str, store: str, beam_flags: tuple[str, ...], **options: Any) -> ps.Release:
    sketch = ps.PrivateSketch(ps.Gram(), ps.Budget(epsilon=1.0, delta=1e-6), **options)
    with beam.Pipeline(options=PipelineOptions(["--runner=FnApiRunner", *beam_flags])) as pipeline:
        pipeline | ps.ReadTable(table) | sketch | ps.WriteReleases(store)
    return ps.load(store)


def main(first_table: str, second_table: str, store: str, *beam_flags: str) -> None:
    first = publish(first_table, f"{store}/first", beam_flags, columns=["a", "b"], target="y")
    # Sketches add up only in one frame. The first release's is public, so the second owner takes it for free.
    second = publish(second_table, f"{store}/second", beam_flags, frame=first.frame)
    fit = ps.least_squares(ps.merge([first, second]))
    print(f"y = {fit.intercept_:.2f} {fit.coef_[0]:+.2f} a {fit.coef_[1]:+.2f} b")


if __name__ == "__main__":
    main(*sys.argv[1:])
