"""The noise mechanisms. A pass's budget is spent by calling one of them, and a second call fails."""

import math
from dataclasses import replace
from typing import NoReturn

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.core.noise.composition import Pass
from beam_privsketch.core.noise.noised import Noised
from beam_privsketch.core.noise.samplers import Integers, discrete_gaussian, discrete_laplace
from beam_privsketch.core.noise.share import ROUND_UP, BudgetShare


def add_exactly(sums: Integers, noise: Integers, refinement: int = 1) -> Floats:
    """Add exactly, and only then convert: the float depends on the noisy integer alone."""
    noise = noise.reshape(sums.shape)
    whole = (sums + noise // refinement).astype(np.float64)
    noisy: Floats = whole + (noise % refinement).astype(np.float64) / refinement
    return noisy


class PassBudget:
    """The right to noise one set of sums, once: those of a pass, or of one key, window or tree node in it.

    Sums are integers below 2^62 in int64, or Python integers. A sensitivity is the most that one row moves
    them, in their own steps. `unit` is the size of a step, and so converts the values and their record.
    """

    def __init__(self, share: BudgetShare) -> None:
        self.share = share
        self._is_spent = False

    def __reduce__(self) -> NoReturn:
        raise TypeError("a pass's budget cannot be copied, since each copy could be spent")

    def take(self) -> BudgetShare:
        """Use the budget up. Each mechanism begins with this."""
        if self._is_spent:
            raise RuntimeError("this pass's budget is already spent; split it first to noise several sums")
        self._is_spent = True
        return self.share

    def split(self, *fractions: float) -> list["PassBudget"]:
        """Spend this Gaussian budget on smaller ones, for sums of different sensitivities."""
        if math.fsum(fractions) > 1:
            raise ValueError(f"the fractions of a budget add up to at most 1; got {fractions}")
        share = self.take()
        return [PassBudget(share.part(fraction)) for fraction in fractions]

    def set_aside(self, fraction: float) -> list["PassBudget"]:
        """Spend any budget on the rest and a small part. If it has an ε, the part is pure, and the ε add."""
        if not self.share.epsilon:
            return self.split(1 - fraction, fraction)
        share = self.take()
        epsilon = share.epsilon * fraction
        rest = replace(share.part(1 - fraction), epsilon=share.epsilon - epsilon * ROUND_UP)
        part = replace(share.part(fraction), mu=0.0, epsilon=epsilon, delta=0.0)
        return [PassBudget(rest), PassBudget(part)]

    def _add_gaussian(self, sums: Integers, sensitivity: float) -> Floats:
        scale, refinement = self.share.gaussian_grid(sensitivity)
        return add_exactly(sums, discrete_gaussian(scale, sums.size, self.share._source), refinement)

    def gaussian(self, name: str, sums: Integers, sensitivity: float, unit: float = 1.0) -> Noised:
        """The Gaussian mechanism, for an ℓ2 sensitivity."""
        record = self.take().gaussian_record(name, sensitivity * unit)
        return Noised(self._add_gaussian(sums, sensitivity) * unit, record.noise, (record,))

    def symmetric_gaussian(self, name: str, sums: Integers, sensitivity: float, unit: float = 1.0) -> Noised:
        """The same for matrices that are symmetric in their last two axes, and a Frobenius sensitivity.

        That norm is the ℓ2 norm of the diagonal together with √2 times the entries above it. So scale σ on
        the diagonal and σ/√2 above it make one Gaussian mechanism. The rest is mirrored.
        """
        record = self.take().gaussian_record(name, sensitivity * unit)
        width = sums.shape[-1]
        values, diagonal = np.empty(sums.shape), np.arange(width)
        row, column = np.nonzero(diagonal[:, None] < diagonal)
        values[..., diagonal, diagonal] = self._add_gaussian(sums[..., diagonal, diagonal], sensitivity)
        upper = self._add_gaussian(sums[..., row, column], sensitivity / math.sqrt(2))
        values[..., row, column] = values[..., column, row] = upper
        return Noised(values * unit, record.noise, (record,))

    def laplace(self, name: str, sums: Integers, sensitivity: int, unit: float = 1.0) -> Noised:
        """The discrete Laplace mechanism, for an ℓ1 sensitivity. It is ε-private with δ = 0."""
        share = self.take()
        scale = share.laplace_scale(sensitivity)
        values = add_exactly(sums, discrete_laplace(scale, sums.size, share._source))
        rate = 1 / float(scale)
        deviation = unit * math.sqrt(2 * math.exp(-rate)) / -math.expm1(-rate)
        reach = unit * sensitivity * share.rows * share.overlap
        record = Pass(name, "discrete Laplace", share.fraction, reach, deviation)
        return Noised(values * unit, deviation, (record,))
