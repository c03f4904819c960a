"""Clip rows and round them onto the integer grid.

A tile has one line for each coordinate and one column for each row. Everything here gives a row the same
result wherever it stands in whichever tile; otherwise adding one row could change how others are rounded.
"""

import numpy as np

from beam_privsketch.arrays import Floats

STEPS = 2**20  # grid steps to the radius
MAX_TILE_ROWS = 8192  # 8,192 · STEPS² = 2^53, so float64 sums of products over a tile are exact
_INSIDE = 1 - 2**-36  # more than the relative error of a computed norm
_UNTHREADED_PRODUCT = 2**18  # multiplications up to which OpenBLAS keeps to the calling thread

# Once glibc has freed a block this large, it keeps the memory of tiles rather than fault it in for each.
np.empty(2**21)


def tile_rows(width: int) -> int:
    """Rows in a tile: few enough to stay in cache, yet enough to pay for each call."""
    return min(MAX_TILE_ROWS, max(3072, 2**18 // width))


def squared_norms(tile: Floats) -> Floats:
    squares = np.square(tile, order="C")
    # NumPy adds the lines one after another, except for a lone row, which it would sum pairwise.
    norms: Floats = np.cumsum(squares, axis=0)[-1] if tile.shape[1] == 1 else np.add.reduce(squares, axis=0)
    return norms


def grid_factors(squared: Floats, radius: float, steps: int = STEPS) -> Floats:
    """Steps to a unit for rows of these squared norms, so that none is longer than `steps`."""
    factors: Floats = steps * _INSIDE / np.maximum(np.sqrt(squared), radius)
    return factors


def to_grid(tile: Floats, radius: float, steps: int = STEPS) -> Floats:
    """Scale rows longer than `radius` down to it, and return integers (as floats) of norm at most `steps`.

    Rounding toward zero shortens every coordinate, so the bound holds on the integers themselves. The tile
    is overwritten.
    """
    tile *= grid_factors(squared_norms(tile), radius, steps)
    return np.trunc(tile, out=tile)


def fixed_step(longest: Floats, radius: float) -> float | None:
    """What `to_grid` multiplies by, if no row whose coordinates are within ±`longest` needs clipping.

    The slack here, and the rounding of the product, are both far inside `_INSIDE`.
    """
    return STEPS * _INSIDE / radius if np.linalg.norm(longest) <= radius * (1 + 2**-40) else None


def _pieces(tile: Floats, rows: int) -> Floats:
    """A view of a tile as a stack of tiles of so many rows."""
    return tile.reshape(len(tile), tile.shape[1] // rows, rows).transpose(1, 0, 2)


def product(matrix: Floats, tile: Floats) -> Floats:
    """`matrix @ tile`. On a small one, BLAS threads would only spin on a core that the reader needs."""
    step = _UNTHREADED_PRODUCT // max(matrix.size, 1)
    if step < 256:
        return matrix @ tile
    result, end = np.empty((len(matrix), tile.shape[1])), tile.shape[1] - tile.shape[1] % step
    if end:
        np.matmul(matrix, _pieces(tile[:, :end], step), out=_pieces(result[:, :end], step))
    np.matmul(matrix, tile[:, end:], out=result[:, end:])
    return result


def gram(tile: Floats) -> Floats:
    """`tile @ tile.T`, in pieces that BLAS does not thread. On a busy machine its threads cost fifty-fold."""
    step, rows = _UNTHREADED_PRODUCT // max(len(tile), 1) ** 2, tile.shape[1]
    if step < 256 or rows <= step:
        return tile @ tile.T
    end = rows - rows % step
    pieces, rest = _pieces(tile[:, :end], step), tile[:, end:]
    total: Floats = (pieces @ pieces.transpose(0, 2, 1)).sum(axis=0) + rest @ rest.T
    return total


def _spare_bits(width: int) -> int:
    return 52 - (width - 1).bit_length()


def exact_mixing(matrix: Floats) -> Floats:
    """Round each line of a matrix to few enough bits that `mix` makes no rounding error."""
    _, exponents = np.frexp(np.abs(matrix).max(axis=1, keepdims=True))
    unit = np.ldexp(1.0, exponents - _spare_bits(len(matrix)) // 2)
    rounded: Floats = np.rint(matrix / unit) * unit
    return rounded


def mix(matrix: Floats, tile: Floats) -> Floats:
    """`matrix @ tile` for a matrix from `exact_mixing`, the same whatever order BLAS adds in.

    Each row is first rounded to the remaining bits, relative to its largest coordinate, so that every
    product and partial sum is exact. The tile is overwritten.
    """
    _, exponents = np.frexp(np.maximum(np.maximum(tile.max(axis=0), -tile.min(axis=0)), 2.0**-200))
    # Adding and removing a large power of two rounds to a multiple of its last place.
    shift = np.ldexp(1.5, exponents + 52 - _spare_bits(len(matrix)) // 2)
    tile += shift
    tile -= shift
    return product(matrix, tile)
