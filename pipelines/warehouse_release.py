"""One private regression for each region, protecting all orders of each customer.

    python pipelines/warehouse_release.py 'orders/*.parquet' store [Beam's options]

The table has the columns customer, region, items, discount and spend.
"""

import sys

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

import beam_privsketch as ps


def main(orders: str, store: str, *beam_flags: str) -> None:
    sketch = ps.PrivateSketch(
        ps.Gram(),
        ps.Budget(epsilon=1.0, delta=1e-9),
        columns=["items", "discount"],
        target="spend",
        user="customer",
        max_rows=3,
        key="region",  # the regions are not listed, so those with enough customers are selected privately
    )
    with beam.Pipeline(options=PipelineOptions(["--runner=FnApiRunner", *beam_flags])) as pipeline:
        pipeline | ps.ReadTable(orders) | sketch | ps.WriteReleases(store)

    for release in ps.load_all(store):
        fit = ps.least_squares(release)
        print(f"{release.key}: {fit.coef_[0]:.2f} for each item, {fit.coef_[1]:.2f} for the discount")


if __name__ == "__main__":
    main(*sys.argv[1:])
