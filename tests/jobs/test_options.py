import numpy as np
import pyarrow as pa
import pytest

import beam_privsketch as ps
from beam_privsketch.jobs.job import Job
from beam_privsketch.jobs.options import Options
from tests.inputs import BOUNDS, BUDGET, linear_table

TABLE = linear_table(10, g=["x"] * 10, id=list(range(10)))


def job(sketch=None, budget=BUDGET, schema=TABLE.schema, **options):
    return Job(sketch or ps.Gram(), budget, Options.of(options), schema)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {"a": (1, 0)}}, "low below high"),
        ({"bounds": {"a": (0, np.inf)}}, "finite"),
        ({"bounds": {"a": 3}}, "pair"),
        ({"bounds": [(0, 1)]}, "dict"),
        ({"bounds": {"aa": (0, 1)}}, "Did you mean 'a'"),
        ({"target": "why"}, "no column 'why'"),
        ({"target": 9}, "position 9"),
        ({"colums": ["a"]}, "Did you mean 'columns'"),
        ({"columns": ["a", "a"]}, "twice"),
        ({"columns": []}, "no numeric column"),
        ({"columns": ["g"]}, "categories"),
        ({"norm_bound": 0}, "norm_bound"),
        ({"norm_bound": 1, "bounds": BOUNDS}, "only one"),
        ({"refine": -1}, "refine"),
        ({"frame": 3}, "earlier release"),
        ({"label": "g"}, "list the classes"),
        ({"label": "g", "classes": ["x"]}, "takes no label"),
        ({"keys": ["x"]}, "name that column"),
        ({"key": "g", "keys": "x"}, "list of values"),
        ({"key": "g", "keys": [1, np.int64(1)]}, "twice"),
        ({"key": "g", "keys": range(10**9)}, "over the limit"),
        ({"key": "g", "keys": [None]}, "text or numbers"),
        ({"user": "id"}, "go together"),
        ({"user": "id", "max_rows": 0}, "max_rows"),
        ({"budget": ps.Budget(1, 0), "bounds": BOUNDS}, "delta = 0"),
        ({"budget": 1.0}, "must be a Budget"),
        ({"sketch": ps.Gram}, "kind of sketch"),
        ({"sketch": ps.CountSketch(size=2**23)}, "cells"),
        ({"schema": None}, "columns="),
        ({"schema": None, "columns": ["age"], "bounds": {"agee": (0, 1)}}, "Did you mean 'age'"),
        ({"schema": pa.schema((f"x{at}", pa.float64()) for at in range(2001))}, "over the limit"),
    ],
)
def test_bad_options_are_refused_from_the_schema_alone(options, message):
    with pytest.raises(ps.OptionError, match=message):
        job(**options)


def test_default_columns_are_the_numeric_ones_with_no_other_role():
    layout = job(target="Y ", user="id", max_rows=2, categories={"g": ["x", "z"]}).roles.layout
    assert layout.names == ("a", "b", "g=x", "g=z", "y")


def test_a_frame_brings_its_columns_and_refuses_others():
    earlier = ps.release(TABLE, ps.Gram(), BUDGET, columns=["a"], target="y", bounds=BOUNDS)
    again = job(frame=earlier)
    assert again.plan.start.frame == earlier.frame
    assert again.plan.is_one_pass
    with pytest.raises(ps.OptionError, match="the frame is for"):
        job(frame=earlier, columns=["b"])


def test_settings_tell_jobs_apart_but_not_runs():
    variants = [
        {},
        {"target": "y"},
        {"bounds": BOUNDS},
        {"refine": 1},
        {"budget": ps.Budget(2.0, 1e-6)},
        {"sketch": ps.JL()},
        {"sketch": ps.JL(size=50)},
        {"key": "g"},
        {"key": "g", "keys": [1]},
        {"key": "g", "keys": ["1"]},
        {"user": "g", "max_rows": 1},
        {"user": "g", "max_rows": 2},
    ]
    settings = [job(**options).settings for options in variants]
    assert len(set(settings)) == len(variants)
    assert settings == [job(**options, diagnostics=True).settings for options in variants]
