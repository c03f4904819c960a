"""Write the golden file of each kind that lacks one: `python -m tests.releases.write_golden`.

A golden file stands for the releases that users hold, so none is ever rewritten.
"""

import hashlib
import json
from pathlib import Path

import numpy as np
import pyarrow as pa

import beam_privsketch as ps
from beam_privsketch.core.sketches.kinds import KINDS
from beam_privsketch.releases.schema import FORMAT_VERSION
from tests.releases.making import rows

GOLDEN = Path(__file__).parent / "golden"
ROWS = rows(20_000)
POINTS = np.array([[0.5, 0.0], [0.1, -0.9], [3.0, 3.0]])
BANDWIDTH = 0.5

_SMALL = {
    "summary": {"crosses": [("a", "y")]},
    "jl": {"size": 200},
    "countsketch": {"size": 200},
    "l1-levels": {"size": 64},
    "l1-strata": {"bins": 16, "signs": 2},
    "race": {"bandwidth": BANDWIDTH, "repetitions": 64, "width": 16, "concatenate": 1},
}
# Layouts that a kind's small sizes above do not give.
_OTHER_LAYOUTS = {"l1-strata-shells": ps.L1Strata(signs=2)}


def answers(release):
    """What the solver that suits the kind makes of a release."""
    if release.kind == "race":
        return (ps.kernel_sum(release, POINTS) / len(ROWS)).tolist()
    if release.kind == "summary":
        figures = ps.describe(release)
        return [figures.mean["y"], figures.std["a"], figures.quantile("b", 0.75)]
    if release.kind == "logistic":
        return ps.logistic_regression(release).predict_proba(POINTS[:2])[:, 1].tolist()
    if release.kind == "low-rank":  # least squares on the covariance that all its components make up
        found = ps.pca(release, 3)
        covariance = found.components_.T * found.explained_variance_ @ found.components_
        slopes = np.linalg.solve(covariance[:2, :2], covariance[:2, 2])
        return [float(found.mean_[2] - slopes @ found.mean_[:2]), *slopes.tolist()]
    fit = (ps.quantile_regression if release.kind.startswith("l1") else ps.least_squares)(release)
    return [fit.intercept_, *fit.coef_.tolist()]


def stored(release):
    return {
        "kind": release.kind,
        "budget": [release.budget.epsilon, release.budget.delta],
        "columns": release.columns,
        "key": release.key,
        "unit": release._details.unit,
        "shape": list(release.values.shape),
        "values_sha256": hashlib.sha256(release.values.astype("<f8").tobytes()).hexdigest(),
        "noise": release._details.noise,
        "radius": release.frame.radius,
        "passes": [spent.name for spent in release._details.passes],
        "parameters": sorted(release._details.parameters),
    }


def fresh(sketch):
    table, kind = dict(zip("aby", ROWS.T, strict=True)), sketch.kind
    table = pa.table({**table, "person": np.arange(len(ROWS)) // 2, "town": ["Zürich"] * len(ROWS)})
    options = {"columns": ["a", "b"], **({} if kind == "race" else {"target": "y"})}
    if kind == "low-rank":
        options["bounds"] = {"a": (0, 1), "b": (-1, 1), "y": (-1, 4)}
    if kind == "logistic":
        yes = np.random.default_rng(1).logistic(size=len(ROWS)) < ROWS[:, :2] @ [2, -1] - 1
        table = table.set_column(2, "y", pa.array(yes))
    if kind == "gram":
        people = {"key": "town", "keys": ["Zürich"], "user": "person", "max_rows": 2}
        return ps.release(table, sketch, ps.Budget(4, 1e-6), **options, **people)["Zürich"]
    return ps.release(table, sketch, ps.Budget(4, 1e-6), **options)


if __name__ == "__main__":
    small = {kind: KINDS[kind](**_SMALL.get(kind, {})) for kind in KINDS}
    for name, sketch in (small | _OTHER_LAYOUTS).items():
        path = GOLDEN / f"v{FORMAT_VERSION}-{name}.avro"
        if not path.exists():
            release = fresh(sketch)
            release.save(path)
            expected = {"stored": stored(release), "answers": answers(release)}
            path.with_suffix(".json").write_text(json.dumps(expected, indent=2) + "\n")
            print(path.name, expected["answers"])
