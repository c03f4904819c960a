"""The marks that several parts of the page share. An estimate is a row of [value, low, high]."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from beam_privsketch.arrays import Floats
from beam_privsketch.report.canvas import COLORS, GUIDE, label, plottable

_MOST_MARKERS = 40


def bare(values: Floats | float) -> Floats:
    """Estimates that have no interval."""
    return np.stack(np.broadcast_arrays(values, np.nan, np.nan), axis=-1)


def list_height(names: int) -> float:
    return 0.9 + 0.24 * names


def dots(axes: Axes, names: Sequence[str], estimates: Floats) -> None:
    """A dot and its interval for each name, from the top down."""
    values, low, high = plottable(estimates).T
    places = np.arange(len(names))
    axes.hlines(places, low, high, color=COLORS[0], alpha=0.45, linewidth=3)
    axes.plot(values, places, "o", color=COLORS[0], markersize=4.5)
    axes.set_yticks(places, [label(name) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=4)


def zero_line(axes: Axes) -> None:
    axes.axvline(0, color=GUIDE, linewidth=1, zorder=1)


def band(axes: Axes, places: Floats, estimates: Floats, color: int = 0) -> None:
    """A line in its interval. A missing estimate leaves a gap."""
    values, low, high = plottable(estimates).T
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    marked = None if len(places) <= _MOST_MARKERS else alone.tolist()
    axes.fill_between(places, low, high, color=COLORS[color], alpha=0.16, linewidth=0)
    axes.plot(places, values, color=COLORS[color], marker="o", markersize=3, markevery=marked)


def keep_in_view(axes: Axes, estimates: Floats) -> None:
    """Fit the vertical axis to every value and most intervals, so that one vast interval hides nothing."""
    values, low, high = plottable(estimates).T
    widths = (high - low)[np.isfinite(high - low)]
    if len(widths) and (reach := float(np.median(widths))) > 0 and np.isfinite(values).any():
        least, most = float(np.nanmin(values)), float(np.nanmax(values))
        margin, (bottom, top) = reach + (most - least) / 10, axes.get_ylim()
        if least - margin < most + margin:
            axes.set_ylim(max(bottom, least - margin), min(top, most + margin))
