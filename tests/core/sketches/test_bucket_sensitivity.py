"""One row moves the sums of each bucketed kind by no more than its noise is calibrated for."""

from dataclasses import replace

import numpy as np
import pytest

import beam_privsketch as ps
from beam_privsketch.core.frames.frame import Frame
from beam_privsketch.core.frames.grid import STEPS
from beam_privsketch.core.frames.layout import Layout, Rows
from beam_privsketch.core.frames.sums import ExactSums
from beam_privsketch.core.noise.pass_budget import PassBudget
from beam_privsketch.core.noise.share import BudgetShare
from beam_privsketch.core.passes.frame_aggregators import ShellAggregator
from beam_privsketch.core.sketches.base import Context
from beam_privsketch.core.sketches.l1 import marginal
from tests.inputs import seeded

pytestmark = pytest.mark.filterwarnings("error")

LAYOUT = Layout(("a", "b", "c"), ("y",))
AWKWARD = [0.0, -0.0, 1.0, -3.0, 5e-324, 1e8, 1e8 + 1e-7, 1e30, 1e308, -1e308, np.inf, -np.inf]


def mixed(frame):
    lower = np.tril(np.random.default_rng(0).normal(size=(frame._width, frame._width)), -1)
    return frame._remixed(lower + np.diag(np.geomspace(1, 50, frame._width)))


FRAMES = {
    "bounds": Frame._from_ranges(LAYOUT, np.full(4, -2.0), np.full(4, 3.0)),
    "tiny range": mixed(Frame._from_ranges(LAYOUT, np.full(4, 1e8), np.full(4, 1e8 + 1e-6))),
    "huge range": Frame._from_ranges(LAYOUT, np.full(4, -1e308), np.full(4, 1e308)),
    "norm bound": Frame._from_norm_bound(LAYOUT, 2.0),
    "refined": mixed(Frame._from_scales(LAYOUT, 1.0, 6.0)),
    "no intercept": mixed(Frame._from_scales(replace(LAYOUT, intercept=False), 1.0, 6.0)),
    "constant target": mixed(Frame._from_scales(LAYOUT, np.array([1.0, 1, 1, 0]), 6.0)),
    "constant features": mixed(Frame._from_scales(LAYOUT, np.array([0.0, 0, 0, 1]), 6.0)),
}
each_frame = pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)


def awkward_rows(count, seed=0):
    generator = np.random.default_rng(seed)
    plain = generator.normal(size=(4, count)) * generator.choice([0.01, 1, 30], count)
    return np.where(generator.random((4, count)) < 0.4, generator.choice(AWKWARD, (4, count)), plain)


def aggregator_of(sketch, frame):
    return sketch._aggregator(Context(frame, BudgetShare(mu=1.0), 50_000))


def summed(aggregator, columns):
    sums = ExactSums(aggregator.shape)
    aggregator.add(sums, Rows(np.ascontiguousarray(columns)))
    return sums.integers()


def parts(aggregator, count=150):
    """What each of some awkward rows adds, in Python's integers."""
    return [summed(aggregator, row[:, None]).astype(object) for row in awkward_rows(count).T]


@each_frame
@pytest.mark.parametrize("sketch", [ps.L1Strata(bins=16, signs=4), ps.L1Strata()], ids=["sized", "shells"])
def test_a_row_is_in_one_stratum_and_moves_it_and_the_moments_within_their_bounds(frame, sketch):
    aggregator = aggregator_of(sketch, frame)
    end = aggregator._buckets + aggregator.shape[1] * (2 if aggregator.shells else 1)
    for part in parts(aggregator):
        buckets, moments, target = np.split(part, [aggregator._buckets, end])
        assert np.count_nonzero((target != 0).any(axis=1)) == aggregator.has_marginal
        assert (target**2).sum() <= 2 * STEPS**2
        assert np.count_nonzero((buckets != 0).any(axis=1)) <= 1
        assert (buckets**2).sum() <= STEPS**2
        assert 0 < (moments**2).sum() <= STEPS**4


def test_a_row_of_any_length_stays_within_the_bounds_in_its_shell():
    frame = Frame._from_scales(LAYOUT, 1.0, 6.0)._remixed(np.eye(5))
    aggregator, shells = aggregator_of(ps.L1Strata(), frame), []
    short = 2**aggregator.signs
    for length in np.geomspace(1, 1e4, 300):
        row = length * np.array([[0.6], [0], [-0.8], [0.5]])
        part = summed(aggregator, row).astype(object)
        buckets, moments, _ = np.split(part, aggregator._buckets + np.array([0, 10]))
        (line,) = np.flatnonzero((buckets != 0).any(axis=1))
        assert (buckets**2).sum() <= STEPS**2 and (moments**2).sum() <= STEPS**4
        shells.append(max(line % (short + aggregator.shells) + 1 - short, 0))
        assert (moments[:5].any(), moments[5:].any()) == (shells[-1] == 0, shells[-1] > 0)
        if length < 30:  # doubling the bucket's mean gives the row back
            means = buckets[line, 1:4] / buckets[line, 0] * aggregator._count_gain
            assert means * 2 ** shells[-1] == pytest.approx(row[:3, 0], rel=1e-3)
    assert shells == sorted(shells) and set(shells) == {0, 1, 2, 3, 4}


@each_frame
@pytest.mark.parametrize("copies", [1, 3])
def test_a_row_is_in_at_most_s_plus_two_buckets_of_the_levels(frame, copies):
    # So few buckets and levels that a row often reaches them all, and overlapping parts would collide.
    aggregator = aggregator_of(
        ps.L1Levels(size=3, copies=copies, branching=2, top_size=2, expected_rows=16), frame
    )
    squares = np.array([(part**2).sum(axis=1) for part in parts(aggregator)])
    assert squares.max() <= STEPS**2
    assert np.count_nonzero(squares, axis=1).max() == copies + 2


@each_frame
def test_a_row_is_in_one_bucket_of_a_countsketch(frame):
    squares = np.array(
        [(part**2).sum(axis=1) for part in parts(aggregator_of(ps.CountSketch(size=4), frame))]
    )
    assert squares.max() <= STEPS**2
    assert np.count_nonzero(squares, axis=1).max() == 1


@each_frame
def test_a_row_moves_the_winsorized_gram_matrix_within_its_bound(frame):
    assert 0 < max((part**2).sum() for part in parts(ShellAggregator(frame, 6, winsorized=True))) <= STEPS**4


@each_frame
def test_a_rows_stratum_and_part_do_not_depend_on_the_other_rows(frame):
    columns = awkward_rows(9_000, seed=1)
    for aggregator in (
        aggregator_of(ps.L1Strata(bins=32, signs=5), frame),
        aggregator_of(ps.L1Strata(), frame),
        ShellAggregator(frame, 6, winsorized=True),
    ):
        pieces = np.split(columns[:, ::-1], [*range(1, 60), 63, 1_000, 1_007], axis=1)
        assert np.array_equal(sum(summed(aggregator, piece) for piece in pieces), summed(aggregator, columns))


@pytest.mark.parametrize(
    ("sketch", "reach"),
    [
        (ps.L1Levels(size=600, copies=3), 5**0.5),
        (ps.L1Strata(bins=32, signs=6), (0.85 * 0.96) ** -0.5),
        (ps.L1Strata(signs=6), (0.85 * 0.96) ** -0.5),
        (ps.CountSketch(size=2_000), 1),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_every_cell_gets_the_noise_that_the_sensitivity_calls_for(sketch, reach):
    share, frame = BudgetShare(mu=0.25, _source=seeded()), FRAMES["refined"]
    aggregator = sketch._aggregator(Context(frame, share, 50_000))
    noised = aggregator.noised(ExactSums(aggregator.shape), PassBudget(share))
    assert noised.noise == pytest.approx(getattr(aggregator, "radius", frame.radius) * reach / 0.25)
    assert noised.values.std() == pytest.approx(noised.noise, rel=0.03)
    assert np.count_nonzero(noised.values) == noised.values.size
    assert sum((spent.sensitivity / spent.noise) ** 2 for spent in noised.passes) == pytest.approx(0.25**2)


def test_the_stratas_moments_are_noised_for_the_square_of_the_radius():
    share = BudgetShare(mu=0.25, _source=seeded())
    aggregator = ps.L1Strata(bins=8, signs=0)._aggregator(Context(FRAMES["refined"], share))
    draws = [aggregator.noised(ExactSums(aggregator.shape), PassBudget(share)) for _ in range(100)]
    moments = np.array([draw.values[8:] / draw.parameters["moment_scale"] for draw in draws])
    assert moments.std() == pytest.approx(aggregator.radius**2 / (0.25 * 0.15**0.5), rel=0.06)


def test_scattered_sums_carry_before_they_overflow(monkeypatch):
    monkeypatch.setattr("beam_privsketch.core.frames.sums._CHECK_EVERY", 2)
    sums = ExactSums((2, 3))
    for _ in range(40):
        sums.scatter(np.array([1, 1]), np.array([[2**58] * 2, [-(2**58)] * 2, [1, 2]]))
    expected = [[0, 0, 0], [80 * 2**58, -80 * 2**58, 120]]
    assert ExactSums.from_bytes(sums.to_bytes()).integers().tolist() == expected


def test_the_targets_histogram_agrees_with_numpys():
    frame = Frame._from_scales(LAYOUT, 1.0, 6.0)._remixed(np.eye(5))
    y = 3 * np.random.default_rng(0).standard_cauchy(50_000)
    counts, offsets = marginal.target_sums(frame, Rows(np.tile(y, (4, 1)))).T / STEPS
    edges, y = marginal._EDGES, np.clip(y, *marginal._EDGES[[0, -1]])
    assert counts.tolist() == np.histogram(y, edges)[0].tolist()
    totals = counts * edges[:-1] + (counts + offsets) * np.diff(edges) / 2
    assert totals == pytest.approx(np.histogram(y, edges, weights=y)[0], rel=1e-5)


def test_the_targets_histogram_tells_values_apart_within_the_narrowest_bounds():
    limits = np.array([1, 1, 1, 1e-200])
    frame = Frame._from_ranges(LAYOUT, -limits, limits)._remixed(np.eye(5))
    counts = marginal.target_sums(frame, Rows(np.outer(limits, [-1, 0.5, 1])))[:, 0]
    assert counts[counts > 0].tolist() == [STEPS] * 3


def test_the_targets_histogram_gets_the_noise_that_its_sensitivity_calls_for():
    source, zeros = seeded(), np.zeros((marginal.BINS, 2), np.int64)
    draws = [
        marginal.noised_target(zeros, PassBudget(BudgetShare(mu=0.25, _source=source))) for _ in range(50)
    ]
    assert np.std([draw.parameters["target"] for draw in draws]) == pytest.approx(2**0.5 / 0.25, rel=0.05)
