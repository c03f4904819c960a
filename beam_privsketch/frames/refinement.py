"""Whiten a frame by a noisy Gram matrix, and choose its radius from a noisy histogram of norms."""

import math

import numpy as np

from beam_privsketch.arrays import Floats, Ints
from beam_privsketch.frames.frame import Frame
from beam_privsketch.frames.grid import squared_norms

NORM_BINS = 48
_MAX_GAIN = 2.0**14  # stretching further would only magnify the rounding of the rows


def noise_level(width: int, deviation: float) -> float:
    """About the largest eigenvalue of symmetric noise with this deviation off the diagonal."""
    return 2 * math.sqrt(width) * deviation


def whitened(frame: Frame, gram: Floats, deviation: float, rows: float) -> tuple[Frame, bool]:
    """The frame in which these rows have identity second moment, and whether the noise left it sure."""
    level = noise_level(frame._width, deviation)
    spectrum, axes = np.linalg.eigh(gram)
    least = max(rows, level) * (np.linalg.norm(frame._mixing @ np.eye(len(gram)), 2) / _MAX_GAIN) ** 2
    raised = (axes * np.maximum(spectrum, max(level / 2, min(least, rows), spectrum[-1] * 1e-12))) @ axes.T
    root = np.linalg.cholesky(raised / max(rows, level))
    settled = spectrum[0] > 10 * level and spectrum[-1] < 4 * rows and spectrum[0] > rows / 4
    return frame._remixed(np.linalg.inv(root)), bool(settled)


def standardized(frame: Frame, gram: Floats, deviation: float, rows: float) -> tuple[Frame, bool]:
    """The frame in which each column has mean 0 and variance 1, with the correlations left in."""
    rows = max(rows, noise_level(frame._width, deviation))
    matrix = np.eye(frame._width)
    variances = np.diag(gram) / rows
    if frame._layout.intercept:
        weight = max(gram[0, 0], rows / 4)
        matrix[1:, 0] = -gram[1:, 0] / weight
        variances = np.concatenate([[1], np.diag(gram)[1:] / weight - matrix[1:, 0] ** 2])
    floor = max(2 * deviation / rows, 1e-4)
    settled = variances.min() > max(10 * floor, 1 / 4) and variances.max() < 4
    return frame._remixed(matrix / np.sqrt(np.maximum(variances, floor))[:, None]), bool(settled)


def norm_edges(width: int) -> Floats:
    """Upper edges for squared norms, from the typical one up: close together at first, then by octaves."""
    steps = np.arange(NORM_BINS)
    edges: Floats = width * np.exp2(np.maximum(steps / 3, steps / 1.5 - 3))
    return edges


def norm_counts(tile: Floats) -> Ints:
    """Count each row in exactly one bin; the last bin has no upper end."""
    bins = np.searchsorted(norm_edges(len(tile))[:-1], squared_norms(tile))
    return np.bincount(bins, minlength=NORM_BINS)


def radius_that_clips(noisy: Floats, noise: float, width: int, rows: float) -> float:
    """The smallest radius that clips no more than about this many rows."""
    counts = np.where(noisy > 4.5 * noise, noisy, 0)
    # The bins that continue the bulk need less evidence than a lone one far out.
    bulk = int(np.argmax(noisy))
    fading = bulk + int(np.argmax(np.append(noisy[bulk:], 0) < noise))
    counts[:fading] = np.maximum(noisy[:fading], 0)
    beyond = np.cumsum(counts[::-1])[::-1] - counts
    return math.sqrt(norm_edges(width)[np.argmax(beyond <= rows)])
