"""Coordinates in which badly scaled or collinear columns are orthonormal."""

import numpy as np
from numpy.typing import NDArray

# A rotation leaves equal columns equal only up to rounding, which must not count as a direction.
_RANK_TOLERANCE = 1e-12


def triangular_factor(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """R with RᵀR = rowsᵀrows, without the squared condition number of that product."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def whitener(factor: NDArray[np.float64]) -> NDArray[np.float64]:
    """W such that factor·W has orthonormal columns, one for each direction that the data resolves."""
    scales = np.linalg.norm(factor, axis=0)
    scales[scales == 0] = 1.0
    _, strengths, directions = np.linalg.svd(factor / scales, full_matrices=False)
    kept = strengths > _RANK_TOLERANCE * strengths[0]
    return np.asarray(directions[kept].T / strengths[kept] / scales[:, None])
