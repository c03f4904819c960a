"""Kernel sums, densities and anomaly scores from a RACE release."""

from typing import Any, Literal, overload

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.errors import OptionError
from beam_privsketch.frames.layout import Identity
from beam_privsketch.releases.release import Release
from beam_privsketch.solve.counters import Counters

METHODS = ("mean", "median")


def _estimate(counters: Counters, points: Any, method: str) -> tuple[Floats, Floats]:
    if method not in METHODS:
        raise OptionError(f"method must be 'mean', or 'median' for the median of means; got {method!r}")
    return counters.estimate(counters.place(points), median=method == "median")


def as_density(counters: Counters, sums: Floats) -> Floats:
    # A count that is lost in its own noise must not blow the answer up.
    return np.clip(sums / max(float(counters.rows[0]), counters.rows_noise, 1), 0, 1)


@overload
def kernel_sum(
    release: Release,
    points: Any,
    *,
    method: str = ...,
    label: Identity | None = ...,
    standard_error: Literal[False] = ...,
) -> Floats: ...


@overload
def kernel_sum(
    release: Release,
    points: Any,
    *,
    method: str = ...,
    label: Identity | None = ...,
    standard_error: Literal[True],
) -> tuple[Floats, Floats]: ...


def kernel_sum(
    release: Release,
    points: Any,
    *,
    method: str = "mean",
    label: Identity | None = None,
    standard_error: bool = False,
) -> Floats | tuple[Floats, Floats]:
    """Estimate Σ k(row, point) over the private rows, or over those of the class `label`, at each point.

    `points` is an array in the order of `release.columns`, or a table or dicts with those names. The "mean"
    of the repetitions is unbiased, so it can be negative far from the data; "median" is the median of 16
    means. With `standard_error`, the result is (sums, errors), and the errors cover hashing and noise.
    """
    sums, errors = _estimate(Counters.of_class(release, "kernel_sum", label), points, method)
    return (sums, errors) if standard_error else sums


def density(release: Release, points: Any, *, method: str = "mean", label: Identity | None = None) -> Floats:
    """The kernel sum divided by the noisy number of rows: the mean kernel value, from 0 to 1.

    It does not integrate to 1, since these kernels' tails are too heavy to be normalised.
    """
    counters = Counters.of_class(release, "density", label)
    return as_density(counters, _estimate(counters, points, method)[0])


def anomaly_score(
    release: Release, points: Any, *, method: str = "mean", label: Identity | None = None
) -> Floats:
    """Higher for points with fewer rows near them: −log(density), levelling off where noise takes over."""
    counters = Counters.of_class(release, "anomaly_score", label)
    sums, unit = _estimate(counters, points, method)[0], max(counters.sum_noise, 1)
    scores: Floats = np.arcsinh(max(float(counters.rows[0]), unit) / unit) - np.arcsinh(sums / unit)
    return scores
