"""A stand-in for the rows of a stratified sketch: a blob for each bucket. This sees public figures only."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beam_privsketch.arrays import Floats, Ints

INSIDE_A_SLICE = 0.1  # of the offsets' variance in a bucket
_SLICES = np.array([-0.75, -0.25, 0.25, 0.75])  # the middles of a bin's quarters, as offsets
_PAIRS = 4096


@dataclass(frozen=True)
class Strata:
    """The buckets that clear the noise. Each has a count, mean features and a mean residual.

    A row's step from that mean, in [features, residual], is a sum of `shapes` times one vector of draws with
    unit variance. A line of `reach` says how far a bucket stretches each shape. The last draw alone moves the
    residual, and comes from `slices`; the others are normal. The columns of `hidden` are slopes along which
    the noise hides the features' spread; each moves predictions by at most 1.
    """

    counts: Floats
    features: Floats
    residuals: Floats
    reach: Floats
    shapes: Floats
    hidden: Floats
    offsets: Floats  # where each mean residual lies in its bin, from −1 to 1
    widths: Floats  # the greatest deviation that the bin leaves room for around that mean
    scales: Floats  # what each bucket's rows were divided by
    sum_noises: Floats  # the deviation of the noise in each of its sums, before that is undone
    shape_noises: Floats  # and in each covariance behind its shapes
    bins: Ints  # of the residual

    @cached_property
    def slices(self) -> tuple[Floats, Floats]:
        """The shares and the means of four narrow normals for each bucket, which make up its last draw.

        Residuals fill a bin almost evenly, leaning toward its mean. One normal would make them 40% too dense
        in the middle, and a fit that passes there would turn too little.
        """
        shares = np.exp(3 * np.outer(np.clip(self.offsets, -0.5, 0.5), _SLICES))
        shares /= shares.sum(axis=1, keepdims=True)
        places = _SLICES - (shares @ _SLICES)[:, None]
        return shares, places * np.sqrt((1 - INSIDE_A_SLICE) / (shares * places**2).sum(axis=1))[:, None]

    def points(self) -> tuple[Floats, Floats]:
        """Weights, and rows of [features, residual] in mirrored pairs around each slice's mean."""
        (shares, places), width = self.slices, self.shapes.shape[1]
        pairs = math.ceil(_PAIRS / max(shares.size, 1))
        # Seeded so that every call gives the same rows. This only spreads public figures; it hides nothing.
        draws = np.random.default_rng(0).standard_normal((pairs, *shares.shape, width))
        draws = np.concatenate([draws, -draws])
        draws[..., -1] = places + math.sqrt(INSIDE_A_SLICE) * draws[..., -1]
        points = np.column_stack([self.features, self.residuals])[:, None] + np.zeros_like(draws)
        for shape, reach in zip(self.shapes, self.reach.T, strict=True):
            points += draws @ shape.T * reach[:, None, None]
        weights = (self.counts[:, None] * shares).ravel() / len(draws)
        return np.tile(weights, len(draws)), points.reshape(-1, width)
