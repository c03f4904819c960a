"""The public data sets that the benchmarks use, read from a folder of Parquet files named after them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


@dataclass(frozen=True)
class Task:
    """`target` is the column to predict, if any. The features are `only`, or all other numeric columns."""

    target: str | None
    only: tuple[str, ...] = ()
    without: tuple[str, ...] = ()
    bandwidth: float | None = None
    unit_scaled: bool = False  # the bandwidth is for columns scaled to [0, 1]


REGRESSION = {
    "airfoil": Task("sound_pressure_db"),
    "power_plant": Task("power_output_mw"),
    "naval": Task("compressor_decay", without=("turbine_decay",)),
    "elevators": Task("goal"),
    "bike_hourly": Task("count", without=("timestamp", "feels_like_temp_norm", "casual", "registered")),
    "california_housing": Task("median_house_value"),
    "protein": Task("rmsd"),
    "flights": Task("arr_delay", only=("dep_delay", "air_time", "distance", "hour", "month")),
    "gas": Task("concentration_ppmv"),
}
CLASSIFICATION = {
    "occupancy": Task("occupied"),
    "skin": Task("is_skin", bandwidth=5),
    "htru2": Task("is_pulsar"),
    "magic": Task("is_gamma"),
    "cod_rna": Task("is_ncrna", bandwidth=0.5, unit_scaled=True),
}
DENSITY = {
    "skin": CLASSIFICATION["skin"],
    "cod_rna": CLASSIFICATION["cod_rna"],
    "sf_salaries": Task(None, only=("total_pay",), bandwidth=5000),
}
TASKS = REGRESSION | CLASSIFICATION | DENSITY


@dataclass(frozen=True)
class Dataset:
    """A table whose rows all have the features and the target."""

    name: str
    table: pa.Table
    features: list[str]
    target: str | None

    def matrix(self, names: list[str]) -> np.ndarray:
        return np.column_stack([self.table[name].to_numpy().astype(np.float64) for name in names])

    @property
    def X(self) -> np.ndarray:
        return self.matrix(self.features)

    @property
    def y(self) -> np.ndarray:
        return self.table[self.target].to_numpy()

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The true ranges, which flatter a method. A constant column gets a range of width 1."""
        names = self.features + ([self.target] if self.target else [])
        values = self.matrix(names)
        ranges = zip(names, values.min(axis=0).tolist(), values.max(axis=0).tolist(), strict=True)
        return {name: (low, high) if low < high else (low - 0.5, high + 0.5) for name, low, high in ranges}

    def split(self) -> tuple["Dataset", "Dataset"]:
        """Rows to train on, and every fifth row held out."""
        held_out = np.arange(len(self.table)) % 5 == 0
        train, test = (self.table.filter(rows) for rows in (~held_out, held_out))
        return (
            Dataset(self.name, train, self.features, self.target),
            Dataset(self.name, test, self.features, self.target),
        )


def load(folder: str | Path, name: str, extra: tuple[str, ...] = ()) -> Dataset:
    """Read one data set, with `extra` columns such as a key or a time beside the task's own."""
    task, path = TASKS[name], Path(folder) / f"{name}.parquet"
    if not path.is_file():
        raise SystemExit(f"{path} is missing; give the folder that holds the benchmark's Parquet files")
    table = pq.read_table(path)
    features = list(task.only) or [
        field.name
        for field in table.schema
        if (pa.types.is_integer(field.type) or pa.types.is_floating(field.type) or field.type == pa.bool_())
        and field.name not in (task.target, *task.without)
    ]
    used = features + ([task.target] if task.target else [])
    complete = np.isfinite(Dataset(name, table, features, task.target).matrix(used)).all(axis=1)
    return Dataset(name, table.select([*used, *extra]).filter(complete), features, task.target)
