import re
import runpy
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.inputs import linear_table

PIPELINES = Path(__file__).parents[2] / "pipelines"


def run(name, *arguments):
    runpy.run_path(PIPELINES / f"{name}.py")["main"](*map(str, arguments))


def numbers_in(text):
    return [float(number) for number in re.findall(r"-?\d+\.\d+", text)]


def test_the_warehouse_release_fits_each_large_region(tmp_path, capsys):
    generator, rows = np.random.default_rng(0), 120_000
    customer = np.arange(rows) // 2
    region = np.where(customer == 0, "tiny", np.where(customer % 2, "north", "south"))
    items, discount, noise = (
        generator.integers(1, 9, rows),
        generator.random(rows),
        generator.normal(size=rows),
    )
    spend = np.where(region == "north", 3, 4) * items - 5 * discount + noise
    orders = {"customer": customer, "region": region, "items": items, "discount": discount, "spend": spend}
    pq.write_table(pa.table(orders), tmp_path / "orders.parquet")
    run("warehouse_release", tmp_path / "orders.parquet", tmp_path / "store")
    printed = capsys.readouterr().out
    assert re.findall(r"^\w+", printed, re.M) == ["north", "south"]
    assert numbers_in(printed) == pytest.approx([3, -5, 4, -5], abs=0.7)


def test_the_two_party_merge_fits_both_tables(tmp_path, capsys):
    first, second = linear_table(40_000, seed=1), linear_table(40_000, seed=2)
    second = second.set_column(2, "y", pa.array(second["y"].to_numpy() + 1))
    pq.write_table(first, tmp_path / "first.parquet")
    pq.write_table(second, tmp_path / "second.parquet")
    run("two_party_merge", tmp_path / "first.parquet", tmp_path / "second.parquet", tmp_path / "store")
    assert numbers_in(capsys.readouterr().out) == pytest.approx([1.5, 2, -1], abs=0.1)
