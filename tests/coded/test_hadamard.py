import tracemalloc

import numpy as np
import pytest
import scipy.linalg

from beam_privsketch.coded.hadamard import transform_in_place


@pytest.mark.parametrize(("rows", "width"), [(1, 3), (2, 1), (64, 5), (1024, 100), (2, 40_000)])
def test_matches_the_hadamard_matrix(rows, width):
    values = np.random.default_rng(0).normal(size=(rows, width))
    expected = scipy.linalg.hadamard(rows) @ values
    transform_in_place(values)
    np.testing.assert_allclose(values, expected, atol=1e-10)


def test_a_million_rows_need_no_matrix():
    size, column = 1 << 20, 0b1011_0110_0101_1100_1001
    values = np.zeros((size, 1))
    values[column] = 1
    tracemalloc.start()
    transform_in_place(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes
    assert np.array_equal(values[:, 0], (-1.0) ** np.bitwise_count(np.arange(size) & column))
