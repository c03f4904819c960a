"""What shortened rows would have done to a least-squares fit, judged by how far the fit misses them.

A row's stray is its residual over its length in the frame: how far its own slope is from that of the rest.
"""

import math

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.core.sketches.misses import Misses
from beam_privsketch.solve.linear.shrinkage import Directions
from beam_privsketch.solve.linear.spreads import ErrorSpread
from beam_privsketch.solve.moments.noisy_gram import NoisyGram

_STRAYS = np.geomspace(0.01, 1, 41)
_USUAL_STRAY = 0.15  # on real tables, give or take a factor of e
_COUNT_DOUBT = 0.5  # relative to the misses that the counts of far rows predict
_FALLS_SHORT = 1.5  # deviations of noise
_UNSEEN = 2.0  # a tail's mass over that of the part in sight


def _stray(misses: Misses, seen: float, noise: float) -> float:
    """The posterior mean, given a sum of misses."""
    expected = misses.expected(_STRAYS)
    variance = noise**2 + (_COUNT_DOUBT * expected) ** 2
    surprise = np.log(_STRAYS / _USUAL_STRAY) ** 2 + (seen - expected) ** 2 / variance + np.log(variance)
    belief = np.exp((surprise.min() - surprise) / 2)
    return float(belief @ _STRAYS / belief.sum())


def likely_stray(noisy: NoisyGram) -> Floats | float:
    """For intervals. It is never under the usual one, since the furthest rows are too few to be seen.

    That one is larger along a coordinate in which the errors' spread grows.
    """
    misses = noisy.misses
    seen = _stray(misses, misses.short + misses.beyond, misses.noise * 2**0.5) if misses else 0
    growth = 1 if noisy.moments.spreads is None else np.append(ErrorSpread.of(noisy).growth, 1)
    strays: Floats = np.clip(_USUAL_STRAY * growth, seen, _STRAYS[-1])
    return strays


def flattening(noisy: NoisyGram, directions: Directions, slopes: Floats) -> Floats:
    """The change in each direction's weight, if far rows' targets fall short of what `slopes` predict.

    A real effect seldom keeps its slope far out, and there the exact fit is flatter than the bulk's. So each
    column's lost mass is put back, as rows that are far in that column alone and whose slope is nearer zero
    by the stray. `slopes` are the standardized weights, in units of the frame's residual.
    """
    tails, frame = noisy.moments.tails, noisy.frame
    width, first = frame._feature_width, int(frame._layout.intercept)
    if tails is None or (misses := tails.misses) is None:
        return np.zeros(width)
    # Rows that follow the model add to both sums, and unevenly where the frame's own fit is off.
    net, doubt = misses.short - max(misses.beyond, 0), math.hypot(misses.noise, max(misses.beyond, 0) / 2)
    stray = _stray(misses, net, misses.noise) * np.clip(net / doubt - _FALLS_SHORT, 0, 1)
    columns = frame._mixing[:width, first:width]
    lengths, lost = np.linalg.norm(columns, axis=0), _UNSEEN * np.diag(tails.restored)[first:width]
    along = directions.axes[:width].T @ columns / lengths
    pull = along @ (lost * np.clip(slopes[first:] / lengths, -stray, stray))
    change: Floats = -np.linalg.solve(np.diag(directions.sums) + (along * lost) @ along.T, pull)
    return change
