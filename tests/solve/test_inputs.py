from collections import namedtuple
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import beam_privsketch as ps
from beam_privsketch.solve.inputs import points_array
from tests.solve.gram_releases import LAVISH, linear_table, released

COLUMNS = {"other": ["x", "y"], "b": [2, 4], "a": [1.0, 3.0]}
Point = namedtuple("Point", "b a")


@pytest.mark.parametrize(
    "points",
    [
        [[1, 2], [3, 4]],
        COLUMNS,
        pd.DataFrame(COLUMNS),
        pd.DataFrame([[1, 2], [3, 4]]),
        pa.table(COLUMNS),
        pa.record_batch(COLUMNS),
        pa.table(COLUMNS).to_pylist(),
        pd.DataFrame(COLUMNS).to_records(),
        [Point(2, 1), Point(4, 3)],
    ],
)
def test_every_container_gives_the_same_matrix(points):
    assert points_array(points, ["a", "b"]).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("point", [[1, 2], {"b": 2, "a": 1}, Point(2, 1), pd.Series({"b": 2, "a": 1})])
def test_one_point_is_one_row(point):
    assert points_array(point, ["a", "b"]).tolist() == [[1, 2]]


def test_a_flat_array_of_one_column_is_many_points():
    assert points_array([1, 2, 3], ["a"]).shape == (3, 1)
    assert points_array([], ["a", "b"]).shape == (0, 2)


@pytest.mark.parametrize(
    "points", [pa.table({"a": [1, None]}), pd.DataFrame({"a": pd.array([True, None])}), [{"a": 1}, {}]]
)
def test_missing_values_are_nan(points):
    np.testing.assert_array_equal(points_array(points, ["a"]), [[1], [np.nan]])


def test_times_are_read_as_the_sketch_read_them():
    times = pd.Timestamp("2024-01-01", tz="Asia/Tokyo") + pd.to_timedelta(np.arange(500), "h")
    frame = pd.DataFrame({"when": times, "y": np.arange(500.0)})
    fit = ps.least_squares(ps.release(frame, ps.Gram(), LAVISH, columns=["when"], target="y"))
    for points in (frame, pa.table(frame)):
        np.testing.assert_allclose(fit.predict(points), frame["y"], atol=0.5)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[1, 2, 3]], "need 2 columns"),
        (np.zeros((2, 2, 2)), "need 2 columns"),
        ({"a": [1]}, "no column 'b'"),
        ({"a": [1], "b": [1, 2]}, "one length"),
        ({"a": ["one"], "b": [1]}, "column 'a' must hold real numbers"),
        ([[1, 2], [3]], "real numbers"),
        ([[1j, 2]], "real numbers"),
    ],
)
def test_bad_points_are_refused(points, message):
    with pytest.raises(ps.InputError, match=message):
        points_array(points, ["a", "b"])


@pytest.mark.parametrize("solver", [ps.least_squares, ps.second_moment, lambda release: ps.pca(release, 1)])
def test_solvers_say_what_they_need(solver):
    release = released(linear_table(), norm_bound=1000)
    with pytest.raises(ps.ReleaseError, match=r"kind gram, jl.*this one is l1-strata"):
        solver(replace(release, kind="l1-strata"))
    with pytest.raises(ps.ReleaseError, match="pick one of them"):
        solver({"key": release})
    with pytest.raises(ps.ReleaseError, match=r"load\(path\)"):
        solver("out")
