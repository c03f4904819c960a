"""Synthetic regression problems, and their exact answers from SciPy."""

import numpy as np
import pyarrow as pa
import scipy.linalg

from beam_privsketch import coded

KEY = coded.Key(bytes(range(32)))


def table_of(features, target):
    return pa.table({**{f"x{j}": column for j, column in enumerate(features.T)}, "y": target})


def encoded(features, target, **options):
    return coded.encode(table_of(features, target), **{"target": "y", "key": KEY, **options})


def stacked(blocks):
    return np.vstack([block.values for block in blocks])


def plain_problem(rows=500, width=3):
    generator = np.random.default_rng(0)
    features = generator.normal(size=(rows, width))
    return features, 2 + features @ np.arange(1, width + 1) + generator.normal(size=rows)


def awkward_problem(rows=6000):
    """Scales from 1e-6 to 1e18, near-constant columns, a near-copy, heavy tails, and sorted rows."""
    generator = np.random.default_rng(1)
    units = generator.standard_t(3, size=(rows, 5))
    units[:, 4] = units[:, 3] + 1e-4 * units[:, 4]
    target = 450 + units @ [1, -2, 3, 1, 2] + generator.normal(size=rows)
    features = units * [1e-6, 6, 1e15, 1e4, 1] + [0, 1013, 1.7e18, 0, 0]
    order = np.argsort(target)
    return features[order], target[order]


def loss_over_optimum(fit, features, target):
    varying = features[:, np.ptp(features, axis=0) > 0]
    design = np.column_stack([np.ones(len(target)), (varying - varying.mean(0)) / varying.std(0)])
    best = design @ scipy.linalg.lstsq(design, target, cond=1e-10)[0]
    return np.sum((fit.predict(features) - target) ** 2) / np.sum((best - target) ** 2)
