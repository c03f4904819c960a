"""Simulated tables that are hard to find a frame for. Each is a set of columns with the target `y` last."""

from collections.abc import Callable

import numpy as np

Table = dict[str, np.ndarray]
Draw = Callable[[np.random.Generator, int], np.ndarray]


def _with_target(
    rng: np.random.Generator, columns: list[np.ndarray], errors: np.ndarray | None = None
) -> Table:
    """Each column that varies adds one deviation to the target, as do the errors."""
    signal = sum((c - c.mean()) / c.std() * rng.choice([-1, 1]) for c in columns if np.ptp(c))
    errors = rng.normal(size=len(columns[0])) if errors is None else errors
    return {**{f"x{i}": column for i, column in enumerate(columns)}, "y": 50 + signal + errors}


def _beside_normal_columns(draw: Draw) -> Callable[[np.random.Generator, int], Table]:
    return lambda rng, n: _with_target(rng, [draw(rng, n), *rng.normal(size=(3, n))])


def _duplicates(rng: np.random.Generator, n: int) -> Table:
    a, b = rng.normal(5, 2, (2, n))
    return _with_target(rng, [a, b, a.copy(), a + b, np.full(n, 288.15), np.zeros(n)])


def _typing_errors(rng: np.random.Generator, n: int) -> Table:
    """One value in 2,000 of a feature is 1,000 times too large, and so is one in 2,000 of the target."""
    table = _with_target(rng, list(rng.normal(20, 3, (4, n))))
    for name in ("x0", "y"):
        table[f"clean {name}"] = table[name]
        table[name] = table[name] * np.where(rng.random(n) < 1 / 2000, 1000, 1)
    return table


def _nearly_equal(rng: np.random.Generator, n: int) -> Table:
    a, b = rng.normal(size=(2, n))
    return _with_target(rng, [a, b, a + rng.normal(0, 2, n) * (rng.random(n) < 0.02)])


def _one_hot(rng: np.random.Generator, n: int) -> Table:
    group = rng.choice(8, n, p=2.0 ** -np.array([1, 2, 3, 4, 5, 6, 7, 7]))
    return _with_target(rng, [*(np.arange(8)[:, None] == group).astype(float), rng.normal(size=n)])


def _wide(rng: np.random.Generator, n: int) -> Table:
    columns = rng.normal(size=(100, n)) + rng.normal(size=n) * 0.5
    columns = (columns + rng.normal(0, 3, (100, 1))) * 10 ** rng.uniform(-3, 3, (100, 1))
    return _with_target(rng, list(columns), rng.normal(0, 5, n))


HARD_TABLES: dict[str, Callable[[np.random.Generator, int], Table]] = {
    "normal": _beside_normal_columns(lambda rng, n: rng.normal(size=n)),
    "log-normal features": lambda rng, n: _with_target(rng, list(rng.lognormal(0, 1.5, (4, n)))),
    "Student t features and errors": lambda rng, n: _with_target(
        rng, list(rng.standard_t(2.5, (4, n))), rng.standard_t(2.5, n)
    ),
    "99% zeros": _beside_normal_columns(lambda rng, n: rng.exponential(100, n) * (rng.random(n) < 0.01)),
    "binary, 0.5% ones": _beside_normal_columns(lambda rng, n: (rng.random(n) < 0.005).astype(float)),
    "1013 ± 6": _beside_normal_columns(lambda rng, n: rng.normal(1013, 6, n)),
    "1e8 ± 0.01": _beside_normal_columns(lambda rng, n: rng.normal(1e8, 0.01, n)),
    "a day of Unix nanoseconds": _beside_normal_columns(lambda rng, n: 1.7e18 + rng.uniform(0, 864e11, n)),
    "two years": _beside_normal_columns(lambda rng, n: rng.choice([2023.0, 2024.0], n)),
    "twenty orders of magnitude": lambda rng, n: _with_target(
        rng, [rng.normal(size=n) * 10.0**power for power in (-10, -3, 4, 10)]
    ),
    "constant and duplicate columns": _duplicates,
    "equal on 98% of rows": _nearly_equal,
    "one-hot with rare levels": _one_hot,
    "almost exact fit": lambda rng, n: _with_target(
        rng, list(rng.normal(size=(4, n))), rng.normal(0, 0.01, n)
    ),
    "typing errors": _typing_errors,
    "100 columns": _wide,
}


def hard_table(name: str, rows: int, seed: int = 0) -> tuple[Table, Table]:
    """The table to sketch, and the same without its typing errors, on which a fit is judged."""
    table = HARD_TABLES[name](np.random.default_rng(seed), rows)
    given = {name: column for name, column in table.items() if not name.startswith("clean ")}
    return given, {name: table.get(f"clean {name}", column) for name, column in given.items()}
