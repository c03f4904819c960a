"""Matplotlib figures, embedded as SVG images. A browser runs nothing inside an image."""

import base64
import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from beam_privsketch.arrays import Floats
from beam_privsketch.report.markup import Html, tag, visible

# Okabe and Ito's colours, which stay distinct with any common colour blindness.
COLORS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#6B7785", "#C9B800")
GUIDE = "#8894A2"

_WIDTH_INCHES = 9.4
_LARGEST = 1e150  # Matplotlib's own arithmetic overflows not far above this
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name with two dollar signs is no formula
    "svg.fonttype": "none",  # the browser draws the text, so every script shows
    "svg.hashsalt": "report",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GUIDE,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#EBEFF3",
    "lines.linewidth": 1.5,
    **dict.fromkeys(("text.color", "axes.labelcolor"), "#1C2733"),
    **dict.fromkeys(("xtick.color", "ytick.color"), GUIDE),
    **dict.fromkeys(("xtick.labelcolor", "ytick.labelcolor"), "#3D4A59"),
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Draw inside this. It also sets aside the user's own settings, which may send text through TeX."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def label(name: object, length: int = 30) -> str:
    """A name short enough for a plot. Long names often differ only at their ends, so both are kept."""
    text = visible(str(name))
    return text if len(text) <= length else f"{text[: length - length // 3 - 1]}…{text[-(length // 3) :]}"


def plottable(values: ArrayLike) -> Floats:
    array = np.asarray(values, np.float64)
    return np.where(np.abs(array) < _LARGEST, array, np.nan)


def panels(count: int, height: float, across: int = 3, *, sharey: bool = False) -> list[Axes]:
    """Axes in lines of up to `across`, each line `height` inches tall."""
    lines = math.ceil(count / across)
    across = math.ceil(count / lines)
    figure = Figure(figsize=(_WIDTH_INCHES, lines * height), layout="constrained")
    grid = list(figure.subplots(lines, across, squeeze=False, sharey=sharey).ravel())
    for spare in grid[count:]:
        spare.remove()
    return grid[:count]


def swatch(position: int) -> Html:
    return tag("span", class_="swatch", style=f"background: {COLORS[position % len(COLORS)]}")


def picture(axes: Sequence[Axes], description: str, legend: Sequence[str] = ()) -> Html:
    """The figure that holds these axes. The legend names `COLORS` in order, in HTML so that it can wrap."""
    figure, drawing = axes[0].figure, io.BytesIO()
    assert isinstance(figure, Figure)
    figure.savefig(
        drawing, format="svg", dpi=144, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    image = tag(
        "img",
        src=f"data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}",
        alt=description,
    )
    entries = [tag("li", swatch(position), name) for position, name in enumerate(legend)]
    return tag("figure", tag("ul", *entries, class_="legend") if entries else "", image)
