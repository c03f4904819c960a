"""Median and quantile regression from an ℓ1 release."""

import math
import warnings

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.checks import real_number
from beam_privsketch.errors import NotEnoughDataError, OptionError
from beam_privsketch.releases.release import Release
from beam_privsketch.sketches.l1_levels import L1Levels
from beam_privsketch.sketches.l1_strata import L1Strata
from beam_privsketch.sketches.strata import count_over_noise, read_strata
from beam_privsketch.solve.fit import LinearFit, fit_from_frame
from beam_privsketch.solve.inputs import require_kind
from beam_privsketch.solve.pinball import fit_blobs, fit_rows

_LEAST_EVIDENCE = 4  # pure noise passes this once in 30,000 releases


def quantile_regression(release: Release, quantile: float = 0.5) -> LinearFit:
    """The linear model of the target's conditional `quantile`. At 0.5 it is the least absolute error fit.

    An `L1Strata` release answers any quantile. An `L1Levels` release is for the median, and warns at others.
    """
    require_kind(release, (L1Strata.kind, L1Levels.kind), "quantile regression")
    quantile = real_number("quantile", quantile)
    if not 0 < quantile < 1:
        raise OptionError(
            f"quantile must be between 0 and 1, such as 0.9 for the 90th percentile; got {quantile:g}"
        )
    frame = release.frame
    if frame._feature_width in (0, frame._width):  # nothing to fit with, or a constant target
        return fit_from_frame(frame, np.zeros((frame._feature_width, frame._width - frame._feature_width)))
    solve = _from_strata if release.kind == L1Strata.kind else _from_levels
    return fit_from_frame(frame, solve(release, quantile))


def _require_rows(count_over_noise: float) -> None:
    if count_over_noise < _LEAST_EVIDENCE:
        raise NotEnoughDataError(
            "this release's noisy count of rows is within its noise, so it holds no quantile to fit; "
            "it needs more rows, a larger epsilon, or fewer columns"
        )


def _from_strata(release: Release, quantile: float) -> Floats:
    strata, intercept = read_strata(release._noised), release.frame._layout.intercept
    _require_rows(count_over_noise(release._noised) if len(strata.counts) else 0)
    coefficients = fit_blobs(strata, quantile, intercept)
    if intercept:
        coefficients[0] /= release.frame._mixing[0, 0]
    return coefficients


def _from_levels(release: Release, quantile: float) -> Floats:
    if release.frame._layout.intercept:  # without one, nothing counts the rows
        counts = release.values[: release._noised.parameters["size"], 0]
        _require_rows(counts.sum() / math.sqrt(len(counts)) / release._noised.noise)
    if quantile != 0.5:
        warnings.warn(
            f"an l1-levels release sums residuals of both signs, so its fit for quantile {quantile:g} stays "
            "close to the centre; release with --sketch l1-strata (L1Strata) for quantiles other than 0.5",
            stacklevel=3,
        )
    rows = L1Levels._matrix(release._noised)
    return fit_rows(rows[:, :-1], rows[:, -1], quantile)
