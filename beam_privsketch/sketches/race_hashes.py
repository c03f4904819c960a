"""RACE's hashes, defined on integers so that a row's counters depend on that row alone.

A point y is a vector of whole numbers, POINT_STEPS to a bandwidth. Each repetition then computes

    cell[j] = ((slopes[j] · y + offsets[j]) mod 2^64) >> CELL_BITS      for each concatenated hash j
    key     = (Σ multipliers[j] · cell[j] + salt) mod 2^32

and folds the key into one of `width` buckets. Points come as a line for each coordinate and a column for
each row.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beam_privsketch.arrays import Floats, Ints
from beam_privsketch.errors import ReleaseError
from beam_privsketch.frames.grid import squared_norms
from beam_privsketch.sketches.base import Parameters

Words = NDArray[np.uint32]

POINT_STEPS, SLOPE_STEPS, CELL_BITS = 2**12, 2**16, 28
MAX_WIDTH = 2**16
SCRAMBLER = 0x7FEB352D
_FARTHEST = math.pi * 2**48  # in bandwidths; not round, or infinity would wrap onto the origin
_STEEPEST = 2**10  # a Cauchy slope any steeper would only magnify the rounding of the points
_SOBOL_DIMENSIONS = 21_201  # all that SciPy has
_TILE_ROWS, _TILE_HASHES = 4096, 2**15
_BIAS = 2**52  # keeps a projection positive, so that truncation rounds it down


def whole_points(points: Floats, angular: bool) -> Ints:
    """Round points, measured in bandwidths and perhaps infinite, to the integers that are hashed."""
    if not angular:
        return np.rint(np.clip(points, -_FARTHEST, _FARTHEST) * POINT_STEPS).astype(np.int64)
    points = np.nan_to_num(points)
    largest = np.abs(points).max(axis=0)
    points /= np.where(largest > 0, largest, 1)
    # Length 2^14 against slopes of length 2^13 leaves only the cells −1 and 0: the sign.
    return np.rint(points * (2**14 / np.sqrt(np.maximum(squared_norms(points), 1)))).astype(np.int64)


def _even_draws(count: int, dimensions: int, generator: np.random.Generator) -> Floats:
    """Scrambled Sobol points: each is uniform, so each repetition is unbiased, and together they are even."""
    from scipy.stats import qmc

    even = min(dimensions, _SOBOL_DIMENSIONS)
    sobol = qmc.Sobol(even, rng=generator).random_base2((count - 1).bit_length())[:count] + 2.0**-31
    return np.hstack([sobol, generator.uniform(2.0**-31, 1 - 2.0**-31, (count, dimensions - even))])


@dataclass(frozen=True, eq=False)
class Hashes:
    slopes: Ints  # repetitions × concatenated × coordinates
    offsets: Ints  # repetitions × concatenated
    multipliers: Words  # repetitions × concatenated
    salts: Words  # repetitions
    width: int
    folded: bool  # False when every key has a bucket of its own

    @classmethod
    def draw(cls, kernel: str, shape: tuple[int, int, int], width: int, seed: int) -> "Hashes":
        generator = np.random.default_rng(seed)
        uniform = _even_draws(shape[0], shape[1] * (shape[2] + 1), generator)
        return cls.from_uniform(kernel, uniform.reshape(*shape[:2], -1), width, generator)

    @classmethod
    def from_uniform(
        cls, kernel: str, uniform: Floats, width: int, generator: np.random.Generator
    ) -> "Hashes":
        """Each hash takes its slopes from its leading uniform numbers, and its offset from the last."""
        from scipy.special import ndtri

        repetitions, concatenated, _ = uniform.shape
        offsets = (uniform[..., -1] * 2**CELL_BITS).astype(np.int64)
        if kernel == "manhattan":
            slopes = np.clip(np.tan(np.pi * (uniform[..., :-1] - 0.5)), -_STEEPEST, _STEEPEST)
        else:
            slopes = ndtri(uniform[..., :-1])
        if kernel == "angular":
            slopes *= 2**13 / SLOPE_STEPS / np.linalg.norm(slopes, axis=-1, keepdims=True)
            offsets[:] = 0
        multipliers = generator.integers(2**32, size=offsets.shape, dtype=np.uint32) | np.uint32(1)
        salts = generator.integers(2**32, size=repetitions, dtype=np.uint32)
        folded = kernel != "angular" or width < 2**concatenated
        if not folded:
            # The cells are −1 or 0, so these spell the signs in binary.
            multipliers[:], salts[:] = 2**32 - 2 ** np.arange(concatenated), 0
        return cls(np.rint(slopes * SLOPE_STEPS).astype(np.int64), offsets, multipliers, salts, width, folded)

    def to_parameters(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("slopes", "offsets", "multipliers", "salts")}
        return {**{name: array.astype(np.float64) for name, array in arrays.items()}, "folded": self.folded}

    @classmethod
    def from_parameters(cls, parameters: Parameters, shape: tuple[int, ...], coordinates: int) -> "Hashes":
        """The hashes of counters of this shape."""
        slopes, offsets, multipliers, salts = (
            np.asarray(parameters[name]).astype(np.int64)
            for name in ("slopes", "offsets", "multipliers", "salts")
        )
        if not (
            slopes.shape == (*offsets.shape, coordinates)
            and multipliers.shape == offsets.shape
            and salts.shape == offsets.shape[:-1] == shape[-2:-1]
        ):
            raise ReleaseError("the release is damaged: its hashes do not fit its counters")
        words = multipliers.astype(np.uint32), salts.astype(np.uint32)
        return cls(slopes, offsets, *words, shape[-1], bool(parameters["folded"]))

    @property
    def repetitions(self) -> int:
        return len(self.slopes)

    @property
    def concatenated(self) -> int:
        return int(self.slopes.shape[1])

    @property
    def chance(self) -> float:
        """The probability that folding puts two different keys in one bucket: about 1 / width."""
        if not self.folded:
            return 0.0
        size, larger = divmod(MAX_WIDTH, self.width)
        return (larger * (size + 1) ** 2 + (self.width - larger) * size**2) / MAX_WIDTH**2

    @cached_property
    def _reach(self) -> int:
        """Within this of a reference point, every partial sum of a projection is exact in float64."""
        return _BIAS // 2 // max(int(np.abs(self.slopes).sum(axis=-1).max()), 1)

    @cached_property
    def _float_slopes(self) -> Floats:
        return self.slopes / 2**CELL_BITS

    def _projections(self, points: Ints, block: slice = slice(None)) -> Ints:
        """The definition itself: NumPy's integer product wraps modulo 2^64, but is slow."""
        return self.slopes[block] @ points + self.offsets[block, :, None]

    def _blocks(self, rows: int) -> Iterator[slice]:
        step = max(1, _TILE_HASHES // (rows * self.concatenated))
        return (slice(start, start + step) for start in range(0, self.repetitions, step))

    def _near_cells(self, moves: Ints, reference: Ints) -> Iterator[tuple[slice, Floats, Words]]:
        """The same cells through BLAS, less a constant for each hash that moves into the salt."""
        base = self._projections(reference)
        skipped = ((base[..., 0] >> CELL_BITS) - (_BIAS >> CELL_BITS)).astype(np.uint32)
        salts = self.salts + (skipped * self.multipliers).sum(axis=1, dtype=np.uint32)
        fractions = (base % 2**CELL_BITS + _BIAS) / 2**CELL_BITS
        slopes = np.concatenate([self._float_slopes, fractions], axis=-1)
        lines = np.vstack([moves, np.ones(moves.shape[1])])
        for block in self._blocks(moves.shape[1]):
            cells = slopes[block].reshape(-1, len(lines)) @ lines
            yield block, cells.reshape(-1, self.concatenated, moves.shape[1]), salts[block]

    def cells(self, points: Ints) -> Iterator[tuple[Ints, slice, Floats, Words]]:
        """Cache-sized tiles: the rows' positions, the repetitions, their cells, and the salts to use.

        Cells are floats whose whole parts fit in int32. How rows are grouped changes no key.
        """
        for start in range(0, points.shape[1], _TILE_ROWS):
            tile = points[:, start : start + _TILE_ROWS]
            sample = np.sort(tile[:, :: 1 + tile.shape[1] // 16])
            reference = sample[:, sample.shape[1] // 2, None]
            moves = tile - reference
            is_near = np.abs(moves).max(axis=0) <= self._reach
            near, far = np.flatnonzero(is_near), np.flatnonzero(~is_near)
            if near.size:
                positions = start + near
                for part in self._near_cells(moves.take(near, axis=1) if far.size else moves, reference):
                    yield positions, *part
            if far.size:
                positions, tile = start + far, tile[:, far]
                for block in self._blocks(far.size):
                    cells = (self._projections(tile, block) >> CELL_BITS).astype(np.int32)
                    yield positions, block, cells.astype(np.float64, order="C"), self.salts[block]

    def fold(self, block: slice, cells: Floats, salts: Words) -> Words:
        """The bucket of each row in each repetition of a tile."""
        terms = cells.astype(np.int32).view(np.uint32)
        terms *= self.multipliers[block, :, None]
        keys: Words = terms[:, 0] if self.concatenated == 1 else terms.sum(axis=1, dtype=np.uint32)
        keys += salts[:, None]
        if not self.folded:
            return keys
        keys ^= keys >> 16
        keys *= SCRAMBLER
        keys >>= 16
        keys *= self.width
        keys >>= 16
        return keys

    def buckets(self, points: Ints) -> Ints:
        """A line for each repetition and a column for each point, so pass few points at a time."""
        buckets = np.empty((self.repetitions, points.shape[1]), np.int64)
        for positions, block, cells, salts in self.cells(points):
            whole = len(positions) == points.shape[1]
            buckets[block, slice(None) if whole else positions] = self.fold(block, cells, salts)
        return buckets
