"""Estimate what a Gram matrix lost to long rows, from their noisy histogram. All of it is public."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.core.noise.noised import Parameters
from beam_privsketch.core.sketches.misses import Misses

NODES = np.ldexp(1.0, np.arange(8))  # the excesses, in radii, at which each side of a coordinate is counted
COUNT_WEIGHT = 0.64  # the part of a long row's sensitivity that goes to counting it

# Priors: for a tail's height in deviations of noise, and for the share of histograms that hold a tail.
_TAIL_HEIGHTS, _TAIL_SHARES = np.geomspace(0.5, 16, 11), np.geomspace(0.01, 0.5, 4)[:, None]
_APART_CLEAR = 4.25  # deviations of noise, for a node on its own
_CLEARER = 0.25  # more for each node further out, where a false alarm would outweigh the whole table
_USUAL_DECAY, _SLOWEST_DECAY = 0.3, 0.4  # of a count from one node to the next
_DECAY_DOUBT = 0.6  # relative to the count that the decay predicts
_CLAMP = 0.75  # about where a residual is clamped, in radii
_ALONG_AXIS = 0.85  # about how much of a long row lies along its longest coordinate
_MEAN_DOUBT, _MEAN_DRIFT = 0.3, 0.25  # of a feature's mean in a residual's tail: at first, and for each node
_FURTHER_OUT = 2.2  # the tail's mean features, over those that the clipped spreads show


def _chances(heights: Floats) -> Floats:
    """That each histogram holds a tail, from its counts in deviations of noise.

    Among many histograms some look like a tail by chance, so the share that hold one is learnt from them all.
    """
    shape = _USUAL_DECAY ** np.arange(len(heights))
    along = np.minimum(np.tensordot(shape / np.linalg.norm(shape), heights, 1), _TAIL_HEIGHTS[-1])
    odds = np.mean(np.exp(np.multiply.outer(along, _TAIL_HEIGHTS) - _TAIL_HEIGHTS**2 / 2), axis=-1)
    with_tail = _TAIL_SHARES * odds.ravel()
    either = with_tail + 1 - _TAIL_SHARES
    evidence = np.log(either).sum(axis=1)
    belief = np.exp(evidence - evidence.max())
    chances: Floats = (belief @ (with_tail / either) / belief.sum()).reshape(odds.shape)
    return chances


def _shared_decay(first: Floats, second: Floats) -> float:
    """From the first node to the second, in deviations of noise. No one histogram has much of a say.

    A radius inside the bulk fills every first node, and only all together show that the next are empty.
    """
    weights, prior = np.minimum(first, 3) ** 2 / np.maximum(first, 1e-9), (_DECAY_DOUBT * _USUAL_DECAY) ** -2
    decay = (np.sum(weights * second) + prior * _USUAL_DECAY) / (np.sum(weights * first) + prior)
    return float(np.clip(decay, 0, _USUAL_DECAY))


def smoothed(noisy: Floats, noise: float) -> tuple[Floats, Floats]:
    """Counts and their variances, by node along the first axis. A faint tail goes on as a power law."""
    counts, variances = np.zeros((2, *noisy.shape))
    counts[0], variances[0] = np.maximum(noisy[0], 0), noise**2
    chances = np.broadcast_to(_chances(noisy / noise), noisy.shape).copy()
    decay = usual = _shared_decay(chances[0] * counts[0] / noise, noisy[1] / noise)
    for node, seen in enumerate(noisy[1:], 1):
        last = counts[node - 1]
        expected = np.where(last > 1, decay * last, 0)
        doubt = (_DECAY_DOUBT * expected) ** 2 + (expected > 0) * decay**2 * variances[node - 1]
        is_apart = seen > (_APART_CLEAR + _CLEARER * node) * noise
        gain = np.where(is_apart, 1, doubt / (doubt + noise**2))
        counts[node], variances[node] = np.maximum(expected + gain * (seen - expected), 0), gain * noise**2
        decay = np.minimum((counts[node] + usual * noise) / (last + noise), _SLOWEST_DECAY)
        chances[node:, is_apart] = 1
    variances = chances * (variances + (1 - chances) * counts**2)
    variances[0] = np.maximum(variances[0], noise**2 / 4)  # a tail may always hide in the noise
    return chances * counts, variances


def _faint(noisy: Floats, counts: Floats, noise: float) -> Floats:
    """Counts for a radius inside the bulk, which adds a few rows to every first node. Their mean shows it."""
    faint, mean = np.zeros_like(counts), max(float(np.mean(noisy[0] - counts[0])), 0)
    faint[0] = mean**3 / (mean**2 + noise**2 / counts[0].size)
    return faint


def _likely_mean(parameters: Parameters, width: int) -> tuple[Floats, Floats]:
    """A prior for the mean row in a residual's tail: the features' mean when weighted by residual squared."""
    mean, doubt = np.zeros(width), np.full(width, (2 * _MEAN_DOUBT) ** 2)
    if "spreads" in parameters and parameters["intercept"]:
        weighted, noise = parameters["spreads"][0], parameters["spreads_noise"]
        total = max(weighted[0], noise)
        gain = doubt[0] / (doubt[0] + (noise / total) ** 2)
        mean[1:-1] = _FURTHER_OUT * gain * weighted[1:] / total
        doubt[1:-1] = _MEAN_DOUBT**2 + (mean[1:-1] / 2) ** 2 + gain * (noise / total) ** 2
    return mean, doubt


def _means(sums: Floats, counts: Floats, parameters: Parameters) -> tuple[Floats, Floats]:
    """The mean row at each node, and its variance. Where rows are few it stays near the last node's."""
    means, variances = np.zeros((2, *sums.shape))
    (mean, doubt), noise = _likely_mean(parameters, sums.shape[-1]), parameters["clamped_sums_noise"]
    for node, count in enumerate(counts[:, :, None]):
        gain = doubt * count / (doubt * count**2 + noise**2)
        mean, doubt = mean + gain * (sums[node] - count * mean), doubt * (1 - gain * count)
        # The summed rows were clipped, so a mean that is far out is understated.
        means[node], variances[node] = mean, doubt + (mean * (0.1 + np.abs(mean) / 4)) ** 2
        doubt = doubt + _MEAN_DRIFT**2 * (0.5 + mean**2)
    return means, variances


def _total(weights: Floats, counts: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Σ weights · counts over the nodes, and its variance. Smoothed counts err partly together."""
    weights = weights.reshape(weights.shape + (1,) * (counts.ndim - weights.ndim))
    errors = np.abs(weights) * np.sqrt(variances)
    return np.sum(weights * counts, axis=0), (np.sum(errors**2, axis=0) + np.sum(errors, axis=0) ** 2) / 2


def _clamped(parameters: Parameters, counts: Floats, variances: Floats) -> Floats:
    """The estimate and its doubt, as halves to be added to their transposes."""
    width, radius, one = counts.shape[-1], parameters["radius"], parameters["intercept"]
    halves, excess, first = np.zeros((2, width, width)), radius * NODES, int(bool(one))
    for at, sums in enumerate(parameters["clamped_sums"], width - len(parameters["clamped_sums"])):
        rows, doubt = counts[:, :, at, None], variances[:, :, at, None]
        means, unsure = _means(np.swapaxes(sums, 0, 1), rows[:, :, 0], parameters)
        means[:, :, :first], unsure[:, :, :first] = one, 0
        mass, from_counts = _total(excess[:, None, None] * means, rows, doubt)
        from_means = np.sum(excess[:, None, None] * rows * np.sqrt(unsure), axis=0) ** 2
        halves[:, at] = mass[0] - mass[1], (from_counts + from_means).sum(axis=0)
        halves[:, at, at] = np.sum(_total(excess * (excess + 2 * _CLAMP * radius), rows, doubt), (1, 2)) / 2
    return halves


def _shortened(parameters: Parameters, counts: Floats, variances: Floats) -> Floats:
    """The same for shortened rows, which are taken to lie along their longest coordinate."""
    width, radius, one = counts.shape[-1], parameters["radius"], parameters["intercept"]
    first, halves = int(bool(one)), np.zeros((2, width, width))
    features, every = np.arange(first, width - len(parameters["clamped_sums"])), np.arange(first, width)
    lost = 1 - math.sqrt(1 - COUNT_WEIGHT**2) / (1 + NODES) ** 2
    (rows, rows_doubt), (mass, mass_doubt), (squares, squares_doubt) = (
        _total(
            lost * (_ALONG_AXIS * radius * (1 + NODES)) ** power,
            counts[..., features],
            variances[..., features],
        )
        for power in range(3)
    )
    squares = squares.sum(axis=0)
    # The rest of each row lies along other coordinates, and nothing says which.
    aside = (1 / _ALONG_AXIS**2 - 1) / max(width - first - 1, 1)
    halves[1, features, first:] = aside * squares[:, None] ** 2
    halves[1, every, every] = (2 * aside * squares.sum()) ** 2 / 2
    halves[0, features, features] = squares / 2
    halves[1, features, features] += (squares_doubt.sum(axis=0) + (squares / 4) ** 2) / 2
    if one:
        halves[:, 0, 0] = one**2 * rows.sum() / 2, rows_doubt.sum() / 2
        # A row that is large in every column is long in several coordinates, so those parts err together.
        halves[0, 0, features] = one * (mass[0] - mass[1])
        halves[1, 0, 1:] = aside * (np.abs(mass[0] - mass[1]).sum() ** 2 + mass_doubt.sum())
        halves[1, 0, features] += mass_doubt.sum(axis=0)
    return halves


def _misses(parameters: Parameters, counts: Floats) -> Misses | None:
    if "misses" not in parameters:
        return None
    radius, rows = parameters["radius"], counts[..., int(bool(parameters["intercept"])) : -1].sum(axis=(1, 2))
    (short, beyond), noise = parameters["misses"].tolist(), parameters["misses_noise"]
    return Misses(short, beyond, noise, parameters["miss_limit"], radius * (1 + NODES), rows, radius)


def _variance(doubt: Floats, first: Floats, second: Floats) -> Floats:
    """Of vᵀEw, for a symmetric E whose entries on and above the diagonal are independent."""
    both = first * second[:, None]
    crossed = np.sum(both * (doubt @ both), axis=0) - np.diag(doubt) @ both**2
    variance: Floats = np.maximum(second**2 @ doubt @ first**2 + crossed, 0)
    return variance


@dataclass(frozen=True)
class Tails:
    """Estimates of the parts of Σ z zᵀ that clamping residuals and shortening rows took away.

    Each doubt holds the variance of each entry of its estimate. A clamped residual is recorded with its
    features, so a fit can use it. Of a shortened row only the length and the longest coordinate are known.
    """

    clamped: Floats
    clamped_doubt: Floats
    shortened: Floats
    shortened_doubt: Floats
    faint: Floats  # what rows just beyond the radius lost, which moves moments but not a fit
    basis: Floats  # takes a caller's coordinates to these
    first: int  # the first coordinate that is not the intercept
    misses: Misses | None  # for a fit in the release's own roles

    @classmethod
    def read(cls, parameters: Parameters) -> "Tails":
        noisy, noise = np.swapaxes(parameters["excess_counts"], 0, 1), parameters["excess_counts_noise"]
        counts = smoothed(noisy, noise)
        unseen = _shortened(parameters, _faint(noisy, counts[0], noise), 0 * noisy)[:1]
        halves = np.concatenate([_clamped(parameters, *counts), _shortened(parameters, *counts), unseen])
        clamped, clamped_doubt, shortened, shortened_doubt, faint = halves + np.swapaxes(halves, 1, 2)
        basis, first = np.eye(len(clamped)), int(bool(parameters["intercept"]))
        misses = _misses(parameters, counts[0])
        return cls(clamped, clamped_doubt, shortened, shortened_doubt, faint, basis, first, misses)

    @cached_property
    def _held_back(self) -> Floats:
        """The part of `shortened` that is left out. A sum of squares within its doubt is mostly noise."""
        lost, doubt = np.diag(self.shortened), np.diag(self.shortened_doubt).copy()
        doubt[: self.first] = 0
        return np.diag(lost * doubt / (lost**2 + doubt + 1e-100))

    @cached_property
    def restored(self) -> Floats:
        """What is added back for shortened rows."""
        return self.shortened + self.faint - self._held_back

    def moment_variance(self, first: Floats, second: Floats) -> Floats:
        """The doubt in vᵀ(clamped + restored)w, for each column v of `first` and the one vector w."""
        # An interval must still reach as far as the whole estimate would have taken it.
        doubt = self.clamped_doubt + (np.sqrt(self.shortened_doubt) + self._held_back) ** 2
        return _variance(doubt, self.basis @ first, self.basis @ second)

    def added_back(self, first: Floats, second: Floats) -> float:
        return float(self.basis @ first @ (self.clamped + self.restored) @ self.basis @ second)

    def clamped_variance(self, first: Floats, second: Floats) -> Floats:
        return _variance(self.clamped_doubt, self.basis @ first, self.basis @ second)

    def fit_variance(
        self, influence: Floats, residual: Floats, kept: Floats, stray: Floats | float
    ) -> Floats:
        """The doubt in a fit's influenceᵀ·Σ z·residual, when its Gram matrix `kept` leaves out `shortened`.

        The shortened rows may follow a slope `stray` from the rest's, and would draw the exact fit to it.
        """
        influence, lost = self.basis @ influence, np.diag(self.shortened)
        held = np.abs(np.diag(self.basis @ kept @ self.basis.T)) + 1e-100
        pulls = (stray * np.linalg.norm(residual) * lost * held / (held + lost)) ** 2
        from_clamped = _variance(self.clamped_doubt, influence, self.basis @ residual)
        variance: Floats = from_clamped + (pulls + pulls.mean() / 2) @ influence**2
        return variance
