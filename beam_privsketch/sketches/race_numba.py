"""`Hashes.fold` and the count in one compiled loop. Importing this needs the `fast` extra."""

import numba
import numpy as np

from beam_privsketch.arrays import Floats, Ints
from beam_privsketch.sketches.race_hashes import SCRAMBLER, Hashes, Words


def _count(cells: Floats, multipliers: Words, salts: Words, folded: bool, counts: Ints) -> None:
    # Numba widens integers after each operation; narrowing them again wraps, and keeps the vectors full.
    word = np.uint32
    repetitions, concatenated, rows = cells.shape
    width, keys = word(counts.shape[1]), np.empty(rows, np.uint32)
    for repetition in range(repetitions):
        keys[:] = salts[repetition]
        for position in range(concatenated):
            line, multiplier = cells[repetition, position], multipliers[repetition, position]
            for row in range(rows):
                keys[row] += word(np.int32(line[row])) * multiplier
        if folded:
            for row in range(rows):
                key = word(word(keys[row] ^ (keys[row] >> word(16))) * word(SCRAMBLER))
                keys[row] = word(word(key >> word(16)) * width) >> word(16)
        counters = counts[repetition]
        for row in range(rows):
            counters[keys[row]] += 1


try:
    _compiled = numba.njit(nogil=True, cache=True)(_count)
except RuntimeError:  # no folder can hold the cache
    _compiled = numba.njit(nogil=True)(_count)


def count_with_numba(hashes: Hashes, block: slice, cells: Floats, salts: Words, counts: Ints) -> None:
    _compiled(cells, hashes.multipliers[block], salts, hashes.folded, counts[block])
