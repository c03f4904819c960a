import math
from dataclasses import replace

import numpy as np
import pytest

import beam_privsketch as ps
from beam_privsketch.releases.avro import from_bytes, to_bytes
from tests.releases.making import FRAME, make, rows


@pytest.mark.parametrize("sketch", [ps.Gram(), ps.JL(size=20_000), ps.CountSketch(size=20_000)])
def test_a_merge_estimates_the_moments_of_all_the_rows(sketch):
    tables = [rows(30_000, 1), rows(10_000, 2) * [0.5, -1, 0.5]]
    merged = ps.merge(make(sketch=sketch, data=table, budget=ps.Budget(20, 1e-6)) for table in tables)
    z = np.column_stack([np.ones(40_000), (np.vstack(tables) - FRAME.center) / FRAME.scale])
    moments = type(sketch)._moments(merged._noised)
    deviation = math.sqrt(2) * (moments.noise + (40_000 + moments.ridge) / math.sqrt(moments.size))
    # The bound is far too tight for a missing part, or a ridge of one part alone, to pass.
    assert np.abs(moments.gram - z.T @ z).max() < 7 * deviation < 4_000


def test_values_and_variances_add_and_the_weakest_promise_holds():
    parts = [
        make(budget=ps.Budget(2, 1e-9), unit="user", user_column="u", max_rows=3, notes=("first",)),
        make(budget=ps.Budget(1, 1e-5)),
    ]
    merged = ps.merge(parts)
    assert np.array_equal(merged.values, parts[0].values + parts[1].values)
    assert merged._details.noise == math.hypot(*(part._details.noise for part in parts))
    assert (merged.budget, merged._details.unit) == (ps.Budget(2, 1e-5), "row")
    assert merged._details.spend.mu == max(part._details.spend.mu for part in parts)
    assert "different people" in merged.explain() and "first" in merged.explain()
    assert from_bytes(to_bytes(merged)) == merged == ps.merge(parts[::-1])


def test_keys_and_windows_of_a_merge():
    by_key = {key: make(key, (0.0, 1.0), key_column="k") for key in "ab"}
    assert (ps.merge(by_key).key, ps.merge(by_key).window) == (None, (0.0, 1.0))
    following = ps.merge([by_key["a"], make("a", (1.0, 2.0), key_column="k")])
    assert (following.key, following.window) == ("a", (0.0, 2.0)) and "gaps" not in following.explain()
    assert "gaps" in ps.merge([by_key["a"], make("a", (5.0, 6.0))]).explain()
    assert ps.merge([by_key["a"]]) == by_key["a"]


def test_the_same_release_twice_is_refused_even_inside_a_merge():
    one, two = make(), make()
    for parts in ([one, from_bytes(to_bytes(one))], [ps.merge([one, two]), two]):
        with pytest.raises(ps.ReleaseError, match="twice"):
            ps.merge(parts)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({}, {"sketch": ps.JL(size=4)}, "a gram release with a jl one"),
        ({}, {"frame": replace(FRAME, radius=1.0)}, "different frames"),
        ({"sketch": ps.JL(size=4)}, {"sketch": ps.JL(size=5)}, "same size"),
        ({"parameters": {"hash": np.ones(2)}}, {"parameters": {"hash": np.zeros(2)}}, "differ in their hash"),
        ({}, {"parameters": {"seed": 1}}, "differ in their seed"),
        ({"classes": ("a", "b")}, {"classes": ("b", "a")}, "different classes"),
        ({"window": (0.0, 2.0)}, {"window": (1.0, 3.0)}, "overlap"),
        ({"window": (0.0, 2.0)}, {}, "all or none have windows"),
        ({"window": (0.0, 2.0)}, {"window": (2, 3), "unit": "position"}, "times or positions"),
    ],
)
def test_unlike_releases_are_refused(first, second, message):
    with pytest.raises(ps.ReleaseError, match=message):
        ps.merge([make(**first), make(**second)])


@pytest.mark.parametrize("given", [[], "out", ["a.avro"], None])
def test_merge_takes_releases(given):
    with pytest.raises(ps.ReleaseError, match="list of one or more releases"):
        ps.merge(given)
