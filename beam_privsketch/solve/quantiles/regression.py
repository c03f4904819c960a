"""Median and quantile regression from an ℓ1 release."""

import math
from dataclasses import replace

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.checks import real_number
from beam_privsketch.core.frames.frame import Frame
from beam_privsketch.core.sketches.l1.blobs import Strata
from beam_privsketch.core.sketches.l1.levels import L1Levels
from beam_privsketch.core.sketches.l1.mixture import count_over_noise, feature_moments, read_strata
from beam_privsketch.core.sketches.l1.strata import L1Strata
from beam_privsketch.errors import NotEnoughDataError, OptionError
from beam_privsketch.releases.release import Release
from beam_privsketch.solve.accuracy import release_warnings, warn
from beam_privsketch.solve.inputs import check_kind
from beam_privsketch.solve.linear.fit import LinearFit, fit_from_frame, unstandardizer
from beam_privsketch.solve.linear.summary import Inference
from beam_privsketch.solve.moments.doubts import level_doubts
from beam_privsketch.solve.quantiles.constant import against_constant
from beam_privsketch.solve.quantiles.pinball import BlobLoss, fit_rows
from beam_privsketch.solve.quantiles.uncertainty import Uncertainty, uncertainty

_LEAST_EVIDENCE = 4  # pure noise passes this once in 30,000 releases
_STRETCHED = 300  # the gain from which a frame's direction is taken to have no spread
_HARMLESS = 0.1  # in the residual's deviations
_COSTLY = 0.08  # of the loss. The guess is cautious: such fits mostly lose about half as much
_COVERS = (
    "The intervals are approximate. They cover sampling, the privacy noise, and an allowance for the detail "
    "that the sketch loses."
)
_UNREFINED = (
    "this release's frame was never refined, so the fit may be far from the best; "
    "release with the default refine, or with the frame of a release that had it"
)


def quantile_regression(release: Release, quantile: float = 0.5) -> LinearFit:
    """The linear model of the target's conditional quantile. At 0.5 it is the least absolute error fit.

    Args:
        release: An `L1Strata` release answers any quantile, and warns of one that it cannot resolve. An
            `L1Levels` release is for the median, and warns at any other quantile.
        quantile: Between 0 and 1, such as 0.9 for the 90th percentile.

    Raises:
        NotEnoughDataError: The release's noisy count of rows is within its noise.

    Example:
        >>> release = ps.release(trips, ps.L1Strata(), ps.Budget(1.0), columns="km", target="fare")
        >>> 2.3 < float(ps.quantile_regression(release, 0.9).coef_[0]) < 2.7
        True
    """
    check_kind(release, (L1Strata.kind, L1Levels.kind), "quantile regression")
    quantile = real_number("quantile", quantile)
    if not 0 < quantile < 1:
        raise OptionError(
            f"quantile must be between 0 and 1, such as 0.9 for the 90th percentile; got {quantile:g}"
        )
    frame = release.frame
    if frame._feature_width in (0, frame._width):  # nothing to fit with, or a constant target
        fit = fit_from_frame(frame, np.zeros((frame._feature_width, frame._width - frame._feature_width)))
    else:
        fit = (_from_strata if release.kind == L1Strata.kind else _from_levels)(release, quantile)
    doubts = [*release_warnings(release), *fit.warnings_]
    if frame.mixing is None and not fit.warnings_ and 0 < frame._feature_width < frame._width:
        doubts.append(_UNREFINED)
    for message in doubts:  # only now, since a release with no rows is refused
        warn(message)
    method = f"Quantile {quantile:g} fit"
    return replace(
        fit, _inference=replace(fit._inference, method=method, rows=release._count.rows, warnings=doubts)
    )


def _require_rows(evidence: float) -> None:
    if evidence < _LEAST_EVIDENCE:
        raise NotEnoughDataError(
            "this release's noisy count of rows is within its noise, so it holds no quantile to fit; "
            "it needs more rows, a larger epsilon, or fewer columns"
        )


def _from_strata(release: Release, quantile: float) -> LinearFit:
    frame, noised = release.frame, release._noised
    strata, intercept = read_strata(noised), frame._layout.intercept
    _require_rows(count_over_noise(noised) if len(strata.counts) else 0)
    loss, first = BlobLoss(strata, quantile, intercept), int(intercept)
    best = loss.least()
    coefficients, change = best.copy(), _unwinding(frame, strata.hidden, best[first:])
    coefficients[first:] += change
    if intercept:
        coefficients[0] -= np.average(strata.features @ change, weights=strata.counts)
        coefficients[0] /= frame._mixing[0, 0]
    fit, unsure = fit_from_frame(frame, coefficients), uncertainty(loss, best)
    constant, ratio = None, math.nan
    if "target" in noised.parameters:
        constant, ratio = against_constant(frame, noised.parameters, loss, best, unsure.cost_of_noise)
    doubts = [_doubt_about_tail(release, strata, quantile)]
    if constant is None and not any(doubts) and frame.mixing is not None:  # else the frame is the cause
        doubts.append(_doubt_about_loss(unsure, quantile))
    doubts += level_doubts(frame, feature_moments(noised), release.columns) if intercept else []
    known = Inference(
        r2=[] if math.isnan(ratio) else [max(1 - ratio, 0)],
        r2_name="pseudo R²",
        centers=fit._parameters,
        errors=_standard_errors(frame, unsure.covariance),
        covers=_COVERS if constant is None else f"{_COVERS} No fit did better than this constant.",
        warnings=list(filter(None, doubts)),
    )
    if constant is not None:
        fit = replace(fit, coef_=0 * fit.coef_, intercept_=constant)
    return replace(fit, _inference=known)


def _standard_errors(frame: Frame, covariance: Floats) -> Floats:
    """In the user's units."""
    split, first = frame._feature_width, int(frame._layout.intercept)
    to_weights = frame._mixing[:split, :split].T / frame._mixing[-1, -1]
    to_weights[:, :first] /= frame._mixing[0, 0]
    loadings = unstandardizer(frame) @ to_weights * frame.scale[-1]
    errors: Floats = np.sqrt(np.maximum(np.sum(loadings @ covariance * loadings, axis=1), 0))
    errors[1:][frame.scale[:-1] == 0] = np.inf
    return errors[None]


def _unwinding(frame: Frame, hidden: Floats, slopes: Floats) -> Floats:
    """The change of slopes that clears huge, cancelling coefficients from columns that repeat one another.

    A frame stretches a direction with no spread, so that a little noise along it is a large coefficient.
    Only changes that leave the predictions nearly as they are get made.
    """
    features = slice(int(frame._layout.intercept), frame._feature_width)
    mixing = frame._mixing[features, features]
    weights = slopes @ mixing - frame._mixing[-1, features]
    effects, gains, moves = np.linalg.svd(mixing.T @ hidden, full_matrices=False)
    directions, steps = hidden @ moves.T, weights @ effects / gains
    stretched = gains > _STRETCHED * np.linalg.norm(directions, axis=0)
    change: Floats = -directions @ (steps * (stretched & (np.abs(steps) < _HARMLESS)))
    return change


def _doubt_about_tail(release: Release, strata: Strata, quantile: float) -> str | None:
    parameters, noise = release._noised.parameters, release._noised.noise
    tail = min(quantile, 1 - quantile) * strata.counts.sum()
    if tail < 2 * noise * math.sqrt(2 ** parameters["signs"]):
        return (
            f"the rows beyond quantile {quantile:g} are about as few as this release's noise, so the fit is "
            "unreliable; ask for a quantile nearer 0.5, or release more rows or with a larger epsilon"
        )
    edges = parameters["edges"]
    lowest, highest = (
        strata.counts @ end for end in (strata.residuals < edges[1], strata.residuals > edges[-2])
    )
    if lowest > quantile * strata.counts.sum() or highest > (1 - quantile) * strata.counts.sum():
        return (
            f"quantile {quantile:g} lies among residuals so large that this release clamps them, so the fit "
            "understates it; transform the target, or find a new frame if the data have moved"
        )
    return None


def _doubt_about_loss(unsure: Uncertainty, quantile: float) -> str | None:
    if unsure.cost_of_noise + unsure.cost_of_turn < _COSTLY:
        return None
    cause = (
        "it lies too far from the frame's own fit, so the intervals may be too narrow as well. If the "
        "target's spread varies greatly, take its logarithm in a formula; if the frame suits other keys or "
        "times, find one for these rows"
        if unsure.cost_of_turn > unsure.cost_of_noise
        else "it rests on rows that are few beside the noise, such as those far out in a skewed or rare "
        "feature. Take a skewed column's logarithm in a formula, or use fewer columns or a larger epsilon"
    )
    return f"the loss of the fit for quantile {quantile:g} may be 5% or more above the least: {cause}"


def _from_levels(release: Release, quantile: float) -> LinearFit:
    noised, doubt = release._noised, None
    if release.frame._layout.intercept:  # without one, nothing counts the rows
        counts = noised.values[: noised.parameters["size"], 0]
        _require_rows(counts.sum() / math.sqrt(len(counts)) / noised.noise)
    if quantile != 0.5:
        doubt = (
            f"an l1-levels release sums residuals of both signs, so its fit for quantile {quantile:g} stays "
            "close to the centre; release with --sketch l1-strata (L1Strata) for quantiles other than 0.5"
        )
    rows = L1Levels._matrix(noised)
    fit = fit_from_frame(release.frame, fit_rows(rows[:, :-1], rows[:, -1], quantile))
    return replace(fit, _inference=Inference(warnings=[doubt] if doubt else []))
