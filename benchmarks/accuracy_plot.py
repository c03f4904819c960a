"""The figure for benchmarks/accuracy.py."""

from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

# Label in the results: label in the figure, colour, marker.
SHOWN = {
    "Predict the mean": ("Predict the mean", "#8a8a8a", "x"),
    "AdaSSP, bounds": ("AdaSSP, given the true ranges", "#d55e00", "s"),
    "Gram, bounds": ("Gram, given the true ranges", "#56b4e9", "D"),
    "Gram": ("Gram, given nothing (the default)", "#0050a0", "o"),
}
LEAST, MOST = 0.01, 3000.0  # per cent


def plot(results: dict[str, dict[str, np.ndarray]], epsilon: float, path: Path) -> None:
    """One line for each data set. A median beyond the axis is drawn at its end."""
    figure = Figure(figsize=(7.6, 4.1), layout="constrained", facecolor="white")
    axes, places = figure.subplots(), np.arange(len(results))
    for method, (label, colour, marker) in SHOWN.items():
        excess = np.array([100 * (np.nanmedian(ratios[method]) - 1) for ratios in results.values()])
        axes.plot(np.clip(excess, LEAST, MOST), places, marker, color=colour, label=label, markersize=7)
        for place in places[excess > MOST]:
            position, text = (MOST, place), f"{1 + excess[place] / 100:,.0f}×"
            axes.annotate(text, position, (7, -3), textcoords="offset points", color=colour, fontsize=8)
    axes.set_xscale("log")
    axes.set_xlim(LEAST / 1.4, MOST * 3)
    axes.set_xticks([0.01, 0.1, 1, 10, 100, 1000], ["≤ 0.01%", "0.1%", "1%", "10%", "100%", "1,000%"])
    axes.set_yticks(places, list(results))
    axes.invert_yaxis()
    axes.minorticks_off()
    axes.tick_params(length=0)
    axes.grid(color="#e6e6e6")
    axes.spines[:].set_visible(False)
    axes.set_xlabel("Squared error above that of non-private least squares (median; less is better)")
    axes.set_title(f"What privacy costs at ε = {epsilon:g}, δ = 1e-6", loc="left", fontweight="bold")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "accuracy", "font.family": "sans-serif"}):
        figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)
