"""Read a noisy stratified sketch as a mixture of blobs. This sees public figures only."""

import math

import numpy as np

from beam_privsketch.arrays import Floats, Ints
from beam_privsketch.core.frames.refinement import noise_level
from beam_privsketch.core.noise.noised import Noised, Parameters
from beam_privsketch.core.sketches.figures import Moments
from beam_privsketch.core.sketches.l1.blobs import Strata
from beam_privsketch.core.sketches.l1.common import anchored

SHELLS = 4
_CLEAR, _CLEAR_POOL = 3.0, 2.5  # the counts, in deviations of their noise, that are taken to be real
_STRICTER = 0.3  # more deviations for each halving, since the solver doubles the noise with the rows


def _has_shells(parameters: Parameters) -> bool:
    return "count_gain" in parameters


def count_gain(noised: Noised) -> float:
    """What each row added to its bucket's count."""
    return float(noised.parameters.get("count_gain", 1))


def buckets_and_moments(noised: Noised) -> tuple[Floats, Floats]:
    """A line for each bucket; and the short rows' second moments, then any long rows', as they are stored."""
    parameters, width = noised.parameters, noised.values.shape[1]
    cells = 2 ** parameters["signs"] + SHELLS * _has_shells(parameters)
    buckets, moments = np.split(noised.values, [(len(parameters["edges"]) - 1) * cells])
    return buckets, moments.reshape(-1, width, width)


def _moments(noised: Noised) -> tuple[Floats, float]:
    """Each group's symmetric sums of products of [1, features, offset], and the noise off the diagonal."""
    moments, scale = buckets_and_moments(noised)[1], noised.parameters["moment_scale"]
    units = np.append(1 / count_gain(noised), np.ones(moments.shape[1] - 1))
    symmetric = (moments + moments.transpose(0, 2, 1)) / 2 / scale
    return symmetric * np.outer(units, units), noised.noise / scale / math.sqrt(2)


def count_over_noise(noised: Noised) -> float:
    """The noisy number of rows, in deviations of its noise, from the buckets and the moments together."""
    buckets, moments = buckets_and_moments(noised)
    scale = noised.parameters["moment_scale"] * count_gain(noised)
    evidence = buckets[:, 0].mean() + scale * moments[:, 0, 0].mean()
    return float(evidence / math.sqrt(1 / len(buckets) + scale**2 / len(moments)) / noised.noise)


def feature_moments(noised: Noised) -> Moments:
    """Of the intercept's coordinate and the features', for a frame that has an intercept."""
    moments, noise = _moments(noised)
    units = np.append(noised.parameters["intercept"], np.ones(moments.shape[1] - 2))
    return Moments(moments.sum(axis=0)[:-1, :-1] * np.outer(units, units), noise * math.sqrt(len(moments)))


def _shortfall(matrix: Floats, least: float) -> Floats:
    """What raises a symmetric matrix's eigenvalues to `least`."""
    spectrum, axes = np.linalg.eigh(matrix)
    missing: Floats = (axes * np.maximum(least - spectrum, 0)) @ axes.T
    return missing


def _root(covariance: Floats) -> Floats:
    """What gives unit draws this covariance of [features, offset]. The last draw alone moves the offset."""
    last = covariance[-1] / math.sqrt(max(covariance[-1, -1], 1e-12))
    spectrum, axes = np.linalg.eigh((covariance - np.outer(last, last))[:-1, :-1])
    return np.column_stack([np.pad(axes * np.sqrt(np.maximum(spectrum, 0)), ((0, 1), (0, 0))), last])


def _shells(parameters: Parameters, cells: Ints) -> Ints:
    """How often the rows of each cell were halved."""
    shells: Ints = np.maximum(cells + 1 - 2 ** parameters["signs"], 0)
    return shells


def _clear_buckets(noised: Noised) -> tuple[Floats, Ints, Ints, Ints]:
    """The sums that clear the noise, with each one's bin, its cell and the number of buckets in it.

    A bin's faint buckets may clear the noise together, and dropping them all would thin the tails. The pool
    of short rows has the cell −1, and that of long rows counts as the first shell.
    """
    parameters, width = noised.parameters, noised.values.shape[1]
    buckets = buckets_and_moments(noised)[0].reshape(len(parameters["edges"]) - 1, -1, width)
    shells = _shells(parameters, np.arange(buckets.shape[1]))
    clear, is_short = buckets[:, :, 0] > (_CLEAR + _STRICTER * shells) * noised.noise, shells == 0
    found = [(buckets[clear], *np.nonzero(clear), np.ones(clear.sum(), np.int64))]
    for cell, faint, least in (
        (-1, ~clear & is_short, _CLEAR_POOL),
        (is_short.sum(), ~clear & ~is_short, _CLEAR + _STRICTER),
    ):
        pools, sizes = (buckets * faint[:, :, None]).sum(axis=1), faint.sum(axis=1)
        bins = np.flatnonzero(pools[:, 0] > least * noised.noise * np.sqrt(sizes))
        found.append((pools[bins], bins, np.full(len(bins), cell), sizes[bins]))
    sums, bins, cells, sizes = map(np.concatenate, zip(*found, strict=True))
    if is_short.all():
        return sums, bins, cells, sizes
    scores = np.zeros(len(buckets))
    np.maximum.at(scores, bins, sums[:, 0] / noised.noise / np.sqrt(sizes))
    kept = anchored(scores > 0, scores)[bins]
    return sums[kept], bins[kept], cells[kept], sizes[kept]


def _shares_of_spread(counts: Floats, cells: Ints, residuals: Floats, reach: Floats) -> Floats:
    """The features' variance in each bucket, over the average.

    No sum measures it. But in a skewed table most rows huddle where both their features and their residuals
    vary little, and the average would smear them over every fit. So it follows the residuals in the cell.
    """
    _, places = np.unique(cells, return_inverse=True)
    sizes = np.hypot(residuals, reach / 2)
    spreads = (np.bincount(places, counts * sizes) / np.bincount(places, counts))[places]
    shares: Floats = spreads * counts.sum() / (counts @ spreads or 1)
    return shares


def _room_between_cuts(parameters: Parameters, cells: Ints, features: Floats) -> Floats:
    """The most variance that each bucket's short rows are taken to have along the leading direction.

    That is half an even spread's between the bucket's two cuts, and less if its mean is close to either.
    """
    cuts = np.asarray(parameters["cuts"])
    slabs = np.maximum(cells, 0) * (len(cuts) - 1) // 2 ** parameters["signs"]
    low, high = cuts[slabs], cuts[slabs + 1]
    places = np.clip(features @ parameters["leading"], low, high)
    room = 2 / 3 * ((places - low) * (high - places) / (high - low)) ** 2
    return np.where(cells >= 0, room, np.inf)


def _within(
    moments: Floats, noise: float, counts: Floats, means: Floats, least: float
) -> tuple[Floats, float]:
    """The covariance of [features, offset] inside the average one of these buckets, and its noise."""
    total = max(counts.sum(), least)
    rows = max(moments[0, 0], total)
    # The noise in the means widens them and narrows this by as much, so the total spread stays right.
    within = moments[1:, 1:] / rows - (means.T * counts) @ means / total
    # In a good frame the features hardly vary with the offset, so that part is shrunk, as by James and Stein.
    cross = within[-1, :-1]
    cross *= max(1 - len(cross) * (noise / rows) ** 2 / (cross @ cross or 1), 0)
    within[:-1, -1] = cross
    return within + _shortfall(within, 0), noise / rows


def read_strata(noised: Noised) -> Strata:
    parameters, gain = noised.parameters, count_gain(noised)
    sums, bins, cells, sizes = _clear_buckets(noised)
    counts, least = sums[:, 0] / gain, noised.noise / gain
    means, total = sums[:, 1:] / counts[:, None], max(counts.sum(), least)
    features, offsets = means[:, :-1], np.clip(means[:, -1], -1, 1, out=means[:, -1])
    edges = np.asarray(parameters["edges"])
    half_widths = np.diff(edges)[bins] / 2
    residuals, widths = edges[bins] + half_widths * (1 + offsets), half_widths * np.sqrt(1 - offsets**2)

    (moments, noise), shells = _moments(noised), _shells(parameters, cells)
    short, long, whole = shells == 0, shells > 0, moments.sum(axis=0)
    groups = (short, long) if len(moments) == 2 else (short | long,)
    withins = [
        _within(own, noise, counts[at], means[at], least) for own, at in zip(moments, groups, strict=True)
    ]
    within, within_noise = withins[0]
    shape_noises = np.full(len(counts), within_noise)
    # Along a direction whose whole spread is lost in the moments' noise, a slope would run wild.
    center = bool(parameters["intercept"]) * counts @ features / total
    spread = _within(whole, 0, counts, means, least)[0][:-1, :-1]
    spread += ((features - center).T * counts) @ (features - center) / total
    level = noise_level(len(spread), noise / total)
    within[:-1, :-1] += _shortfall(spread, level)

    of_offset = np.diag(np.arange(len(within)) == len(spread))
    of_features = np.eye(len(within)) - of_offset
    if not _has_shells(parameters):
        shapes = np.array([of_features, of_offset]) @ _root(within)
        reach = np.column_stack([np.ones(len(counts)), widths])
    else:
        # With shells the buckets are small, so the noise in their means can pass for spread. The moments'
        # cannot.
        squares = whole / max(whole[0, 0], total)
        center = bool(parameters["intercept"]) * squares[0, 1:-1]
        spread = squares[1:-1, 1:-1] - np.outer(center, center)
        leading = np.append(parameters["leading"], 0)
        variance = max(leading @ within @ leading, 1e-12)
        along = np.outer(of_features @ within @ leading, leading) / variance
        shares = _shares_of_spread(counts[short], cells[short], residuals[short], widths[short])
        room = _room_between_cuts(parameters, cells[short], features[short]) / variance
        far, shape_noises[long] = withins[-1]
        shapes = np.concatenate(
            [[along, of_features - along, of_offset] @ _root(within), [of_features, of_offset] @ _root(far)]
        )
        reach = np.zeros((len(counts), len(shapes)))
        reach[short, :3] = np.column_stack([np.minimum(shares, room) ** 0.5, shares**0.5, widths[short]])
        reach[long, 3], reach[long, 4] = 1, widths[long]
    spectrum, axes = np.linalg.eigh(spread)
    scales = np.ldexp(1.0, shells)
    return Strata(
        counts,
        features * scales[:, None],
        residuals * scales,
        reach * scales[:, None],
        shapes,
        axes[:, spectrum < level] / math.sqrt(level or 1),
        offsets,
        widths * scales,
        scales,
        noised.noise * np.sqrt(sizes),
        shape_noises,
        bins,
    )
