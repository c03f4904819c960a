"""How far the blobs' best fit may be from the rows' own, in the frame's coordinates.

Sampling and the noise follow from the release. The error of standing blobs in for rows does not shrink with
more rows, and no sum measures it. Its sizes here were set so that intervals hold on the tuning tables of the
benchmark.
"""

import math
from dataclasses import dataclass

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.core.sketches.l1.blobs import Strata
from beam_privsketch.solve.quantiles.pinball import USUAL_SLOPE, BlobLoss

_SHORT_ROWS, _LONG_ROWS = 0.4, 1.2  # of the pull of the blobs that a fit cuts through
_FULL_DEPENDENCE = 0.1  # from which the blobs get the whole of that doubt
_TURN, _BLURRED_TURN = 0.1, 0.4  # of the slopes' distance from the frame's; the second, for each unit of blur
_TIES = 0.2  # in the residual's deviations, where each bucket holds one value


@dataclass(frozen=True)
class Uncertainty:
    """The two costs are cautious guesses at the share by which the fit's loss exceeds the least."""

    covariance: Floats  # of [intercept, slopes]
    cost_of_noise: float  # with that of the blobs' shapes
    cost_of_turn: float


def _nearness(means: Floats) -> Floats:
    """A weight for each bucket, by its distance from the fit."""
    weights: Floats = np.exp(np.abs(means).min() - np.abs(means)).sum(axis=1)
    return weights


def _lumpiness(strata: Strata, means: Floats) -> float:
    """Near 0 if residuals around the fit fill their bins evenly, and near 1 if a bucket holds one value."""
    squares = strata.offsets**2 - (strata.sum_noises / strata.counts) ** 2 - 1 / (3 * strata.counts)
    return float(np.clip(3 * np.average(squares, weights=strata.counts * _nearness(means)), 0, 1))


def _dependence(strata: Strata) -> float:
    """The variance of the features' means between the residual's bins, less what chance and noise give.

    It is 0 if the residuals do not depend on the features, and blobs are then the right shape.
    """
    in_bin, rows = np.unique(strata.bins)[:, None] == strata.bins, strata.counts.sum()
    counts, centered = in_bin @ strata.counts, strata.features - strata.counts @ strata.features / rows
    seen = np.sum((in_bin * strata.counts @ centered) ** 2, axis=1)
    by_chance = centered.shape[1] * (counts + in_bin @ (strata.sum_noises * strata.scales) ** 2)
    return max(float(np.sum((seen - by_chance) / counts) / rows), 0)


def _curvature(loss: BlobLoss, means: Floats, deviations: Floats) -> Floats:
    """Blobs are lumpy, so the errors' density at zero is read through a kernel as wide as the nearest."""
    widths = np.hypot(deviations, np.average(loss.strata.widths, weights=_nearness(means)) / 2)
    density = np.exp(-((means / widths) ** 2) / 2) / widths / math.sqrt(2 * math.pi)
    return loss.squares(loss.shares * density) + np.diag(loss.ridge)


def uncertainty(loss: BlobLoss, beta: Floats) -> Uncertainty:
    """The sandwich of Koenker and Bassett, with the noise's and the blobs' errors added to the gradient's."""
    strata, quantile = loss.strata, loss.quantile
    means, deviations, density, above = loss.errors(beta)
    slopes = np.append(np.zeros(loss.first), beta[loss.first :])
    turn, cut = float(np.linalg.norm(slopes)), loss.shares * density

    # Noise in a bucket's features pulls by the side that the bucket is on, and noise in its offset moves it.
    effects = np.sum(strata.slices[0] * ((above - 1 + quantile) ** 2 + density**2), axis=1)
    in_sums = effects @ (strata.sum_noises * strata.scales / loss.rows) ** 2
    levers = strata.scales * np.hypot(strata.scales * turn, strata.widths)
    in_shapes = (np.sum(cut / deviations, axis=1) @ (levers * strata.shape_noises)) ** 2
    noise = np.diag(in_sums + in_shapes + (loss.ridge * USUAL_SLOPE) ** 2)
    # Only a blob that the fit cuts through needs a shape. Those shapes may all be wrong in the same way.
    doubted = cut * np.where(strata.scales > 1, _LONG_ROWS, _SHORT_ROWS)[:, None]
    doubted *= math.sqrt(min(_dependence(strata) / _FULL_DEPENDENCE, 1))
    curvature = _curvature(loss, means, deviations)
    inverse = np.linalg.pinv(curvature, hermitian=True)
    missed = inverse @ (noise + doubted.sum() / len(beta) * loss.squares(doubted)) @ inverse
    # The further a fit turns from the frame's, the more it blurs the blobs, and the turn's size is in doubt.
    blur = np.sum(cut * deviations / strata.scales[:, None]) / (cut.sum() or 1)
    turned = (_TURN**2 + (_BLURRED_TURN * blur) ** 2) * np.outer(slopes, slopes)

    sampling = quantile * (1 - quantile) / loss.rows * inverse @ loss.squares(loss.shares) @ inverse
    # Where residuals take few values, the loss is nearly flat between them, and the exact fit is at one end.
    ties = (_TIES * _lumpiness(strata, means)) ** 2 / len(beta) * np.eye(len(beta))
    hidden = np.pad(strata.hidden @ strata.hidden.T, (loss.first, 0)) / 4  # such a slope is hardly measured
    least = loss.with_gradient(beta)[0]
    costs = (float(np.sum(curvature * part)) / 2 / least for part in (missed, turned))
    return Uncertainty(missed + turned + sampling + ties + hidden, *costs)
