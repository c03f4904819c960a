"""Follow a drifting regression with a private 7-day window, refreshed every 6 hours, under one budget.

The meter readings are made up: power rises with temperature, twice as fast from the middle of the month.
For a live stream, put `ps.ReadStream("kafka://HOST:PORT/TOPIC")` in place of `ReadTable`, leave `end`
out, and add `lateness="1m"`.
"""

import tempfile

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import beam_privsketch as ps

START, DAYS, ROWS = np.datetime64("2024-06-01", "s"), 28, 1_000_000


def readings() -> pa.Table:
    generator = np.random.default_rng(0)
    seconds = generator.integers(DAYS * 86_400, size=ROWS)
    temperature = generator.uniform(15, 35, ROWS)
    slope = np.where(seconds < 14 * 86_400, 0.05, 0.1)
    power = 1 + slope * (temperature - 15) + generator.normal(0, 0.2, ROWS)
    return pa.table({"read_at": START + seconds, "temperature": temperature, "power": power})


def slopes(folder: str) -> dict[str, float]:
    """Run the pipeline, then fit the window that ends at each midnight."""
    rows, store = f"{folder}/readings.parquet", f"{folder}/windows"
    pq.write_table(readings(), rows)
    with beam.Pipeline(runner="FnApiRunner") as pipeline:
        (
            pipeline
            | ps.ReadTable(rows)
            | ps.PrivateSlidingWindow(
                ps.Budget(epsilon=1.0, delta=1e-6),
                window="7d",
                pane="6h",
                start="2024-06-01",
                end="2024-06-29",
                time="read_at",
                target="power",
                bounds={"temperature": (15, 35), "power": (0, 4)},
                store=store,
            )
        )
    midnights = [release for release in ps.load_all(store) if release.window[1] % 86_400 == 0]
    return {
        str(np.datetime64(int(release.window[1]) // 86_400, "D")): ps.least_squares(release).coef_[0]
        for release in midnights
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print("The 7 days before   kW per degree")
        for day, slope in slopes(folder).items():
            print(f"{day:20}{slope:13.4f}")
