"""Exact, vectorised samplers that use only uniform integers and comparisons.

The discrete Gaussian is Karney's algorithm D ("Sampling exactly from the normal distribution", 2016) with
an integer scale. The exponential coin and the discrete Laplace follow Canonne, Kamath and Steinke ("The
discrete Gaussian for differential privacy", 2020). Every draw reads the operating system's entropy at the
time of the call, so there is no state for two workers to share.
"""

import os
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beam_privsketch.arrays import Flags, Ints

ByteSource = Callable[[int], bytes]
Integers = NDArray[Any]  # int64, or Python integers where int64 could overflow

MAX_SCALE = 2**62
_CHUNK = 2**17


def uniform_below(bound: int, count: int, source: ByteSource = os.urandom) -> Ints:
    """Uniform integers in [0, bound). Words past the last whole multiple of `bound` are drawn again."""
    if bound == 1:
        return np.zeros(count, np.int64)
    width = next((width for width in (1, 2, 4) if bound <= 256**width // 16), 8)
    words = np.frombuffer(source(count * width), f"<u{width}")
    draws = (words % bound).astype(np.int64)
    unfair = np.flatnonzero(words > 256**width // bound * bound - 1)
    if unfair.size:
        draws[unfair] = uniform_below(bound, unfair.size, source)
    return draws


def _exp_coins(count: int, coins: Callable[[Ints], Flags], source: ByteSource) -> Flags:
    """Coins that are true with probability exp(−γ), from `coins(positions)` that are true with γ ≤ 1.

    A run of successes with probabilities γ/1, γ/2, ... has even length with probability exp(−γ).
    """
    result = np.ones(count, np.bool_)
    running, step = np.arange(count), 1
    while running.size:
        if step > 1:
            running = running[uniform_below(step, running.size, source) == 0]
        running = running[coins(running)]
        result[running] = step % 2 == 0
        step += 1
    return result


def _exp_of_ratio(numerators: Ints, denominator: int, source: ByteSource) -> Flags:
    """True with probability exp(−numerator / denominator), for ratios up to 1."""
    return _exp_coins(
        numerators.size, lambda at: uniform_below(denominator, at.size, source) < numerators[at], source
    )


def _exp_of_inverse(denominator: int, count: int, source: ByteSource) -> Flags:
    """True with probability exp(−1 / denominator)."""
    return _exp_coins(count, lambda at: uniform_below(denominator, at.size, source) == 0, source)


def _geometric(denominator: int, count: int, source: ByteSource) -> Ints:
    """k ≥ 0 with probability proportional to exp(−k / denominator)."""
    draws, running = np.zeros(count, np.int64), np.arange(count)
    while running.size:
        running = running[_exp_of_inverse(denominator, running.size, source)]
        draws[running] += 1
    return draws


def _all_succeed(trials: Ints, coins: Callable[[Ints], Flags]) -> Flags:
    result, running, done = np.ones(trials.size, np.bool_), np.flatnonzero(trials), 0
    while running.size:
        passed = coins(running)
        result[running[~passed]] = False
        done += 1
        running = running[passed & (trials[running] > done)]
    return result


def _combine(blocks: Ints, scale: int, offsets: Ints) -> Integers:
    fits = (int(blocks.max(initial=0)) + 1) * scale < MAX_SCALE
    return (blocks if fits else blocks.astype(object)) * scale + offsets


def _signed(magnitudes: Integers, source: ByteSource) -> Integers:
    """Give each a fair sign, and reject −0 so that zero is not counted twice."""
    negative = uniform_below(2, magnitudes.size, source) == 1
    kept: Integers = np.where(negative, -magnitudes, magnitudes)[~(negative & (magnitudes == 0))]
    return kept


def _fill(count: int, attempt: Callable[[int], Integers]) -> Integers:
    parts: list[Integers] = [np.zeros(0, np.int64)]
    missing = count
    while missing:
        parts.append(attempt(min(_CHUNK, missing * 9 // 4 + 16))[:missing])
        missing -= parts[-1].size
    return np.concatenate(parts)


def discrete_gaussian(scale: int, count: int, source: ByteSource = os.urandom) -> Integers:
    """Integers i with probability proportional to exp(−i² / (2 scale²))."""

    def attempt(size: int) -> Integers:
        # With i = (k + x)·scale and 0 ≤ x < 1, the weight is exp(−k/2) exp(−k(k−1)/2) exp(−x)^k exp(−x²/2).
        k = _geometric(2, size, source)
        k = k[_all_succeed(k * (k - 1) // 2, lambda at: _exp_of_inverse(1, at.size, source))]
        j = uniform_below(scale, k.size, source)

        def half_x_squared(at: Ints) -> Flags:
            result = uniform_below(2, at.size, source) == 0
            for _ in range(2):
                alive = np.flatnonzero(result)
                result[alive] = uniform_below(scale, alive.size, source) < j[at[alive]]
            return result  # type: ignore[no-any-return]

        kept = _all_succeed(k, lambda at: _exp_of_ratio(j[at], scale, source))
        kept &= _exp_coins(k.size, half_x_squared, source)
        return _signed(_combine(k[kept], scale, j[kept]), source)

    return _fill(count, attempt)


def discrete_laplace(scale: Fraction, count: int, source: ByteSource = os.urandom) -> Integers:
    """Integers i with probability proportional to exp(−|i| / scale)."""

    def attempt(size: int) -> Integers:
        offsets = uniform_below(scale.numerator, size, source)
        offsets = offsets[_exp_of_ratio(offsets, scale.numerator, source)]
        geometric = _combine(_geometric(1, offsets.size, source), scale.numerator, offsets)
        return _signed(geometric // scale.denominator, source)

    return _fill(count, attempt)
