"""Small tables with known answers, and repeatable releases of them."""

import numpy as np
import pyarrow as pa

import beam_privsketch as ps

USUAL = ps.Budget(1, 1e-6)
LAVISH = ps.Budget(1e8, 1e-6)  # so little noise that answers can be held to those of other libraries
FEATURES = ["a", "b", "c"]
COEF, INTERCEPT = np.array([2.0, -0.03, 40.0]), 7.0


def linear_table(rows=3000, seed=0):
    """Correlated features in unlike units, and two targets."""
    rng = np.random.default_rng(seed)
    base = rng.uniform(-1, 1, (rows, 3)) @ np.array([[1, 0.5, 0], [0, 1, 0.4], [0, 0, 1]])
    X = base * [3, 200, 0.1] + [10, -500, 0]
    y = X @ COEF + INTERCEPT + rng.normal(size=rows)
    second = X @ [0, 0.01, -5] + rng.normal(size=rows)
    return {**dict(zip(FEATURES, X.T.copy(), strict=True)), "y": y, "second": second}


def stacked(table, names=FEATURES):
    return np.column_stack([table[name] for name in names])


def true_bounds(table):
    return {name: (float(column.min()), float(column.max())) for name, column in table.items()}


def released(table, budget=LAVISH, sketch=None, seed=0, **options):
    source = np.random.default_rng(seed).bytes
    return ps.release(pa.table(table), sketch or ps.Gram(), budget, _source=source, **options)
