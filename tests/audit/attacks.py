"""Worst-case neighbouring inputs for each mechanism, run through the product's own entry points.

Most are audited at a large δ. The calibration is exact at every δ, and a large one makes the outcomes that
decide ε common enough to count in a few thousand runs.
"""

import math

import numpy as np
import pyarrow as pa

import beam_privsketch as ps
from beam_privsketch.jobs.job import Job
from beam_privsketch.jobs.options import Options
from beam_privsketch.privacy.composition import Spend
from tests.audit.bound import Attack
from tests.audit.observers import Run, every_pass, published, through_beam

BUDGET, USUAL_BUDGET, PURE_BUDGET = ps.Budget(2, 0.1), ps.Budget(1, 1e-6), ps.Budget(2, 0)
ONE_COLUMN = {"columns": ["x"], "norm_bound": 1.0, "intercept": False}
TWO_COLUMNS = {"columns": ["x"], "target": "y", "norm_bound": 1.0, "intercept": False}
LONG_ROW = {"x": [60.0], "y": [-80.0]}  # a hundred times the bound
PANES = 8


def neighbours(target: dict, others: dict | None = None) -> dict[bool, pa.Table]:
    added = pa.table(target)
    without = added.slice(0, 0) if others is None else pa.table(others, added.schema)
    return {False: without, True: pa.concat_tables([without, added]).combine_chunks()}


def job(tables: dict[bool, pa.Table], sketch, budget=BUDGET, **options) -> Run:
    return lambda present, source: ps.release(tables[present], sketch, budget, _source=source, **options)


def values(release):
    return release.values


def on_one_row(sketch, view=values, budget=BUDGET, row=LONG_ROW, runs=800, **options) -> Attack:
    """No rows against one: for a sum, the other rows only shift what the attacker knows already."""
    return Attack(
        budget, published(job(neighbours(row), sketch, budget, **TWO_COLUMNS | options), view), runs
    )


def jl() -> Attack:
    def along_the_row(release):
        return np.sum((release.values @ [0.6, -0.8]) ** 2)

    return on_one_row(ps.JL(size=200), along_the_row)


def jl_near_a_line() -> Attack:
    """One row off the line changes the smallest singular value many times over."""
    x = np.linspace(-0.5, 0.5, 200)
    tables = neighbours({"x": [0.7], "y": [-0.7]}, {"x": x, "y": x + 1e-3 * (-1) ** np.arange(200)})
    run = job(tables, ps.JL(size=20), USUAL_BUDGET, **TWO_COLUMNS)
    return Attack(USUAL_BUDGET, published(run, lambda release: np.log(np.sum(release.values**2))), 100)


def countsketch_bare_bucket() -> Attack:
    def holds_the_bare_row(release):
        bare = release.frame.radius * np.array([0.6, 0.8])
        return np.abs(np.abs(release.values) - bare).max(axis=1).min() < 1e-4

    return on_one_row(ps.CountSketch(size=8), holds_the_bare_row, USUAL_BUDGET, runs=400)


def l1_levels() -> Attack:
    sketch = ps.L1Levels(size=6, copies=6, branching=2, top_size=1, expected_rows=4)
    return on_one_row(sketch, refine=0)


def l1_strata() -> Attack:
    """[1, x, offset] has just the sketch's radius, since a longer row would be given less weight."""
    sketch, options = ps.L1Strata(bins=8, signs=0, expected_rows=1), {"norm_bound": 4.0, "refine": 0}
    pilot = ps.release(pa.table(LONG_ROW), sketch, BUDGET, **TWO_COLUMNS | options)
    row = {"x": [math.sqrt(pilot._details.passes[0].sensitivity ** 2 - 2)], "y": [1e6]}
    return on_one_row(sketch, row=row, **options)


def race(budget: ps.Budget, view=values) -> Attack:
    sketch = ps.Race(bandwidth=1.0, repetitions=2, width=2, concatenate=1)
    options = {"label": "label", "classes": ["a", "b"], "target": None, "norm_bound": None, "intercept": None}
    return on_one_row(sketch, view, budget, {"x": [1e308], "label": ["b"]}, 500, **options)


def side_by_side(releases):
    return [release.values for release in releases.values()]


def listed_keys() -> Attack:
    return on_one_row(
        ps.Gram(), side_by_side, row=LONG_ROW | {"key": ["a"]}, runs=500, key="key", keys=["a", "b"]
    )


def user(sketch, view=values) -> Attack:
    rows = {"x": [60.0] * 30, "y": [-80.0] * 30, "user": ["target"] * 30}
    return on_one_row(sketch, view, row=rows, runs=500, user="user", max_rows=3)


def frame_passes(sketch, copies=1, **options) -> Attack:
    """The target is in the others' bin of the range, inside every zoom, and yet far outside every radius."""
    count = 300 * copies
    x, y = 1000 + 0.01 * np.random.default_rng(0).standard_normal((2, count))
    others = {"x": x, "y": y, "user": np.arange(count), "key": np.arange(count) % 2}
    target = {"x": [1020.0], "y": [770.0], "user": [-1], "key": [0]}
    tables = neighbours({name: column * copies for name, column in target.items()}, others)
    return Attack(BUDGET, every_pass(job(tables, sketch, columns=["x"], target="y", **options)), 300)


def key_selection(others: int) -> Attack:
    """The target holds two keys, each with this many other users. The claim is the selection's own share."""

    def rows(users):
        return {"x": [1.0] * 2 * len(users), "key": ["a", "b"] * len(users), "user": np.repeat(users, 2)}

    tables = neighbours(rows([-1]), rows(list(range(others))) if others else None)
    budget, options = ps.Budget(12, 0.1), ONE_COLUMN | {"key": "key", "user": "user", "max_rows": 2}
    share = Job(ps.Gram(), budget, Options.of(options), tables[True].schema).plan.selection.allowance
    claim = ps.Budget(Spend(share.mu, 0, share.delta).epsilon_at(budget.delta), budget.delta)
    return Attack(claim, published(job(tables, ps.Gram(), budget, **options), len), 500)


def sliding_window() -> Run:
    """Three levels over four panes, so the target is in three nodes and four windows."""
    tables = neighbours({"x": [100.0], "time": [0]})
    schedule = {"time": "time", "window": 4, "pane": 1, "start": 0, "end": PANES, "levels": 3}
    return lambda present, source: ps.release_windows(
        tables[present], BUDGET, _source=source, **schedule, **ONE_COLUMN
    )


def by_pane(releases):
    figures = np.zeros((PANES, 2))
    for release in releases:
        figures[round(release.window[1]) - 1] = 1, release.values[0, 0]
    return figures


def beam_windows(pipeline, present, keys):
    import apache_beam as beam

    rows = neighbours({"x": [100.0] * len(keys), "time": [1] * len(keys), "key": keys})[present]
    return (
        pipeline
        | beam.Create([rows])
        | beam.WindowInto(beam.window.SlidingWindows(2, 1))
        | ps.PrivateSketch(ps.Gram(), BUDGET, time="time", start=0, end=3, key="key", keys=keys, **ONE_COLUMN)
    )


def beam_users(pipeline, present, keys):
    """Each user's rows come in three tables, so the cap must hold across them."""
    import apache_beam as beam

    rows = neighbours({"x": [100.0] * len(keys), "user": keys, "key": keys})[present]
    options = {"user": "user", "max_rows": 2, "key": "key", "keys": keys}
    return pipeline | beam.Create([rows] * 3) | ps.PrivateSketch(ps.Gram(), BUDGET, **options, **ONE_COLUMN)


# These should come near the claim: an audit that found nothing would show nothing.
TIGHT = {
    "gram": lambda: on_one_row(ps.Gram()),
    "jl": jl,
    "countsketch": lambda: on_one_row(ps.CountSketch(size=2)),
    "l1-levels": l1_levels,
    "l1-strata": l1_strata,
    "race": lambda: race(BUDGET),
    "race, δ = 0": lambda: race(PURE_BUDGET, lambda release: np.clip(release.values, 0, 1)),
    "listed keys": listed_keys,
    "user": lambda: user(ps.Gram()),
    "key selection": lambda: key_selection(2),
    "frame passes": lambda: frame_passes(ps.Gram()),
    "sliding window": lambda: Attack(BUDGET, published(sliding_window(), by_pane), 500),
    "Beam, overlapping windows": lambda: Attack(BUDGET, through_beam(beam_windows), 500),
    "Beam, user": lambda: Attack(BUDGET, through_beam(beam_users), 500),
}

# These look for one particular leak, and should find nothing.
PROBES = {
    "a key that one user holds": lambda: key_selection(0),
    "jl, rows near a line": jl_near_a_line,
    "countsketch, a bare bucket": countsketch_bare_bucket,
}

# These add little to the above for their cost, so only the long form runs them.
FURTHER = {
    "gram, a usual budget": lambda: on_one_row(ps.Gram(), budget=USUAL_BUDGET),
    "jl, user": lambda: user(ps.JL(size=200), lambda release: np.sum((release.values @ [0.6, -0.8]) ** 2)),
    "frame passes, l1-strata": lambda: frame_passes(ps.L1Strata()),
    "frame passes, user, selected keys": lambda: frame_passes(
        ps.Gram(), 2, user="user", max_rows=2, key="key"
    ),
    "sliding window, every node": lambda: Attack(BUDGET, every_pass(sliding_window()), 500),
}

ATTACKS = TIGHT | PROBES | FURTHER
