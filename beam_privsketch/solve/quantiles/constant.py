"""Tell when a quantile fit is no better than the target's own quantile."""

import math

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.core.frames.frame import Frame
from beam_privsketch.core.noise.noised import Parameters
from beam_privsketch.core.sketches.l1.marginal import read_target
from beam_privsketch.solve.quantiles.pinball import BlobLoss

_CLEARLY_BETTER = 0.9
_SEEN = 0.8  # of the rows; a histogram whose clear bins hold fewer says little of any quantile
_SPIKE = 3  # times its neighbours, for a bin that holds one repeated value


def against_constant(
    frame: Frame, parameters: Parameters, loss: BlobLoss, beta: Floats, cost: float
) -> tuple[float | None, float]:
    """The best constant if it beats the fit, and the fit's loss over that constant's.

    `cost` is the share of its loss that the fit may lose to the noise, which the blobs do not show.
    """
    counts, values = read_target(parameters, frame)
    if counts.sum() < _SEEN * loss.rows:
        return None, math.nan
    quantile, shares = loss.quantile, counts / counts.sum()
    ranks = np.cumsum(shares)
    at = min(int(np.searchsorted(ranks, quantile)), len(values) - 1)
    constant = float(values[at])
    line = frame._to_user[-1]
    mean_fit = line[-1] * (loss.mean_row @ beta) + line[:-1] @ np.append(
        frame._mixing[0, 0], loss.mean_row[1:]
    )
    # The two sketches lose different parts of a long tail, so the losses are compared on the shorter side.
    side = 1 if shares @ values < values[np.searchsorted(ranks, 0.5)] else -1
    short = line[-1] * loss.beyond(beta, side) - shares @ np.maximum(side * (values - constant), 0)
    gap = short + (mean_fit - constant) * ((side > 0) - quantile)
    own = shares @ np.maximum(quantile * (values - constant), (quantile - 1) * (values - constant))
    if own == 0:
        return constant, math.inf
    # That gap is noisy where the slopes are steep, but there the whole losses leave no doubt.
    whole = float(line[-1] * loss.with_gradient(beta)[0] / own)
    ratio = whole if whole < _CLEARLY_BETTER else max(float(1 + gap / own), _CLEARLY_BETTER)
    is_beaten = gap > 0 and whole * (1 + cost) >= _CLEARLY_BETTER
    # Blobs can find any constant but one that many rows equal. Elsewhere a high ratio is only noise.
    noisy = np.pad(parameters["target"][:, 0], 1)
    place = int(np.flatnonzero(noisy == counts[at])[0])
    is_repeated = counts[at] > _SPIKE * max(noisy[place - 1], noisy[place + 1])
    # A target with a floor, such as a count, crowds its outermost bin, and may hide the repeats in it.
    is_floor = at in (0, len(counts) - 1) and shares[at] > 2 * min(quantile, 1 - quantile)
    return constant if is_beaten and (is_repeated or is_floor) else None, ratio
