"""The fast Walsh-Hadamard transform."""

import numpy as np
from numpy.typing import NDArray

_CELLS_IN_CACHE = 1 << 15


def transform_in_place(values: NDArray[np.float64]) -> None:
    """Multiply a C-contiguous array, along its first axis of length 2ⁿ, by the ±1 Hadamard matrix.

    The butterflies run from the lowest bit of the row number to the highest. Any split of the work that
    keeps that order rounds alike, which is why Beam's blocks equal the eager ones to the last bit.
    """
    if values.size > _CELLS_IN_CACHE and len(values) > 1:
        half = len(values) // 2
        transform_in_place(values[:half])
        transform_in_place(values[half:])
        _butterfly(values[:half], values[half:])
        return
    for level in range(len(values).bit_length() - 1):
        pairs = values.reshape(len(values) >> (level + 1), 2, -1)
        _butterfly(pairs[:, 0], pairs[:, 1])


def _butterfly(first: NDArray[np.float64], second: NDArray[np.float64]) -> None:
    difference = first - second
    first += second
    second[...] = difference
