"""The peaks of a RACE release's density, and a few public points that cover it."""

import math
from typing import Any

import numpy as np

from beam_privsketch.arrays import Floats, Ints
from beam_privsketch.checks import whole_number
from beam_privsketch.errors import InputError, NotEnoughDataError, ReleaseError
from beam_privsketch.frames.layout import Identity
from beam_privsketch.releases.release import Release
from beam_privsketch.sketches.race_kernels import collision_rate, fading_distance
from beam_privsketch.solve.climbing import climb
from beam_privsketch.solve.counters import Counters

MAX_MODES, MAX_SAMPLE_CELLS = 200, 2**26
_PROBES = 2048
_OCTAVES = 12  # of the kernel's reach: further out than this, its tail is lost in chance collisions
_CLEAR = 5.0  # standard errors by which a peak must stand above 0
_VALLEY = 3.0  # and above the dip between it and each higher peak


class _Search:
    """Scatter probes, climb from the best that are far from better ones, and scatter again from there."""

    def __init__(self, counters: Counters, seed: int) -> None:
        self.counters, self.space = counters, counters.space
        self.generator = np.random.default_rng(seed)
        self.reach = fading_distance(self.space.kernel, counters.hashes.concatenated)

    def _kept_in(self, points: Floats) -> Floats:
        if self.space.kernel == "angular":
            return np.asarray(points / np.maximum(np.linalg.norm(points, axis=0), 1e-300))
        return self.space.place(self.space.clamped(self.space.to_columns(points)))

    def _scattered(self, centers: Floats) -> Floats:
        octaves = math.log2(8 * math.sqrt(len(centers)) / self.reach / self.space.bandwidth[0])
        octaves = max(octaves, 1) if self.space.in_frame else _OCTAVES
        radii = self.reach * np.exp2(octaves * self.generator.random(_PROBES) ** 1.5)
        moves = self.generator.normal(size=(len(centers), _PROBES)) * radii / math.sqrt(len(centers))
        return self._kept_in(centers[:, np.arange(_PROBES) % centers.shape[1]] + moves)

    def around(self, points: Floats) -> Floats:
        return np.hstack([points, self._scattered(points)])

    def first_probes(self) -> Floats:
        """Around the frame's centre, and evenly between the bounds where there are any."""
        frame = self.space.frame
        center = self.space.place(frame.center[:, None])
        bounded = np.isfinite(frame.low) & np.isfinite(frame.high)
        if not bounded.any():
            return self.around(center)
        low, high = (np.where(bounded, end, frame.center)[:, None] for end in (frame.low, frame.high))
        share = self.generator.random((len(low), _PROBES))
        return np.hstack([self.around(center), self.space.place(low * (1 - share) + high * share)])

    def _climbed(self, probes: Floats, count: int) -> Floats:
        heights = self.counters.sums(probes)
        best = np.argsort(-heights)[:_PROBES]
        probes, heights = probes[:, best], heights[best]
        # A probe far from every higher one is likely to be on a hill of its own.
        gaps = np.empty(len(best))
        for at in range(1, len(best)):
            gaps[at] = np.linalg.norm(probes[:, :at] - probes[:, at, None], axis=0).min()
        gaps[0] = gaps[1:].max(initial=self.reach)
        promise = np.maximum(heights - 2 * self.counters.sum_noise, 0) * np.minimum(gaps, 8 * np.median(gaps))
        chosen = np.argsort(-promise, kind="stable")[:count]
        steps = np.maximum(np.minimum(gaps[chosen], np.median(gaps[chosen])) / 4, self.reach / 2)
        pairs, rounds = min(4 + len(probes), 32), min(32 + 2 * len(probes), 100)
        found = climb(
            self.counters.sums,
            probes[:, chosen],
            steps,
            self.reach / 3,
            self.generator,
            pairs=pairs,
            rounds=rounds,
            on_sphere=self.space.kernel == "angular",
        )
        return self._kept_in(found)

    def _distinct(self, points: Floats) -> Floats:
        """Highest first, the points that a clear valley parts from every higher one."""
        heights, errors = self.counters.estimate(points)
        along = np.linspace(0, 1, 18)[1:-1]
        kept: list[int] = []
        for at in np.argsort(-heights):
            if heights[at] < _CLEAR * errors[at]:
                continue
            lines = points[:, at, None, None] * (1 - along) + points[:, kept, None] * along
            dips = self.counters.sums(lines.reshape(len(points), -1)).reshape(-1, len(along)).min(axis=1)
            if (dips < heights[at] - _VALLEY * errors[at]).all():
                kept.append(at)
        return points[:, kept]

    def peaks(self, probes: Floats, count: int) -> Floats:
        climbers = 16 + 2 * count
        first = self._climbed(self._kept_in(probes), climbers)
        centers = self._distinct(first)
        probes = np.hstack([centers, self._scattered(centers if centers.size else first)])
        return self._distinct(np.hstack([first, self._climbed(probes, climbers)]))[:, :count]


def modes(
    release: Release, k: int = 10, *, near: Any = None, label: Identity | None = None, seed: int = 0
) -> Floats:
    """Up to `k` peaks of the density, highest first, each a row in the order of `release.columns`.

    Only peaks that stand clear of the noise are returned. The search starts from the release's frame or
    bounds, or else from the origin; for data over about 100 bandwidths from there, give public points
    `near` it. With the angular kernel the peaks are unit vectors.
    """
    counters = Counters.of_class(release, "modes", label)
    k = whole_number("k", k, 1, MAX_MODES)
    if counters.space.kernel == "angular" and counters.space.in_frame:
        raise ReleaseError("an angular release with a target is for regression; modes need one without")
    search = _Search(counters, whole_number("seed", seed, 0, 2**63 - 1))
    probes = search.first_probes() if near is None else search.around(_finite(counters, near))
    peaks = search.peaks(probes, k)
    if not peaks.size:
        raise NotEnoughDataError(
            "no peak stands clear of the noise where the search looked; give public points near the data "
            "(near=, or --points), or release with a wider bandwidth or a larger epsilon"
        )
    return counters.space.to_columns(peaks).T


def _finite(counters: Counters, points: Any) -> Floats:
    placed = counters.place(points)
    if not placed.size or not (np.abs(placed) < 1e100).all():
        raise InputError("near must hold at least one point, and no infinite or enormous value")
    return placed


def diverse_sample(release: Release, candidates: Any, k: int = 10, *, label: Identity | None = None) -> Ints:
    """The positions of `k` public candidates that together cover the private rows, the most telling first.

    Each pick is the candidate with the most density that the earlier picks leave unexplained (orthogonal
    matching pursuit on the kernel). So a small cluster is picked before a large one is picked many times,
    and a candidate far from all the rows is picked last.
    """
    counters = Counters.of_class(release, "diverse_sample", label)
    space, points = counters.space, counters.place(candidates)
    if not points.shape[1]:
        raise InputError("diverse_sample needs at least one candidate")
    k = whole_number("k", k, 1, min(points.shape[1], MAX_SAMPLE_CELLS // points.shape[1]))
    unexplained, factor = counters.sums(points), np.zeros((k, points.shape[1]))
    novelty, picks = np.ones(points.shape[1]), np.zeros(k, np.int64)
    for done in range(k):
        # A copy of an earlier pick has no novelty left, and comes after every other candidate.
        gains = np.where(novelty > 1e-9, unexplained, -np.finfo(np.float64).max)
        gains[picks[:done]] = -np.inf
        picks[done] = pick = gains.argmax()
        if novelty[pick] > 1e-9:
            kernel = collision_rate(space.kernel, space.distances(points, points[:, pick]))
            remainder = kernel**counters.hashes.concatenated - factor[:done, pick] @ factor[:done]
            factor[done] = remainder / math.sqrt(novelty[pick])
            unexplained -= factor[done] * unexplained[pick] / math.sqrt(novelty[pick])
            novelty -= factor[done] ** 2
    return picks
