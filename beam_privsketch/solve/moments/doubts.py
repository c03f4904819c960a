"""What a release's second moments say against an answer. Each sentence names the columns and the cure."""

import math
from collections.abc import Sequence

import numpy as np

from beam_privsketch.arrays import Floats
from beam_privsketch.core.frames.frame import Frame
from beam_privsketch.core.sketches.figures import Moments
from beam_privsketch.core.sketches.misses import Misses
from beam_privsketch.names import listed

_LEVEL_CLEAR = 2.5  # deviations of noise
# What long rows lost along a coordinate, over what is left there. A fit bears much more than a variance.
FOR_A_FIT, FOR_A_VARIANCE = 4.0, 1.0
_FOR_A_FIT_THAT_HOLDS = 20.0  # when the rows in sight follow the fit, and only unseen ones can spoil it
_TAIL_IN_SIGHT = 0.25
_MISS_CLEAR = 3.0  # deviations of noise
# Of the fit's squared error. The solver makes up for rows that fall short, so those may hold more.
_MUCH_SHORT, _MUCH_BEYOND = 0.1, 0.05
_UNSURE_MEAN = 0.025  # so that its 95% interval reaches 5% to each side
_TAIL_CURE = "Take such a column's logarithm with formula=, if that is not done, or clamp it with bounds"


def numeric_coordinates(frame: Frame) -> dict[str, int]:
    """The coordinate that each column adds to those before it.

    Levels are left out. A rare one's rows are long, but it has no tail: weighing them down only adds noise.
    """
    layout = frame._layout
    places = enumerate(frame._active, int(layout.intercept))
    return {layout.names[column]: at for at, column in places if column not in layout.binary}


def far_out(columns: Sequence[str], more: str = "", *, one_of: bool = False) -> str:
    return (
        f"a few rows lie very far out in {'one of ' * one_of}{listed(columns)}{more}, and the release had to "
        f"weigh them down, so this answer may be far from the exact one. {_TAIL_CURE}"
    )


def empty_levels(frame: Frame, moments: Moments) -> list[str]:
    """A level's column holds only 0 and 1, so its sum and its sum of squares both count its rows."""
    layout, to_user, empty = frame._layout, frame._to_user[:, : len(moments.gram)], []
    for name in layout.levels:
        level = to_user[layout.intercept + layout.features.index(name)]
        others = np.column_stack([level, to_user[0]] if layout.intercept else [level])
        if level.any() and np.all(
            level @ moments.gram @ others < _LEVEL_CLEAR * moments.variance(others, level) ** 0.5
        ):
            empty.append(name)
    return empty


def level_doubts(frame: Frame, moments: Moments, columns: list[str]) -> list[str]:
    empty = [name for name in empty_levels(frame, moments) if name in columns]
    doubt = (
        f"the listed level {listed(empty)} seems empty: its noisy count is within its noise, so figures for "
        "it mean little. Run the job with --check to see whether it is spelled as in the data; if it is only "
        "rare, leave it out of the list"
    )
    return [doubt] if empty else []


def _is_missed(misses: Misses, squared_error: float) -> bool:
    """Whether shortened rows hold much of a fit's error."""
    # Rows that follow the fit add alike to both sums, and can hold more than the smaller share.
    sides = (misses.short, _MUCH_SHORT), (misses.beyond - max(misses.short, 0), _MUCH_BEYOND)
    return any(missed > max(_MISS_CLEAR * misses.noise, much * squared_error) for missed, much in sides)


def long_row_doubts(
    frame: Frame, moments: Moments, columns: list[str], limit: float, misses: Misses | None
) -> list[str]:
    if moments.tails is None:
        return []
    clamped = (limit == FOR_A_VARIANCE) * moments.tails.clamped
    lost, kept = np.diag(moments.tails.shortened + clamped), moments.gram - moments.tails.restored - clamped
    # The frame gives each coordinate a mean square of 1, as far as it saw the rows.
    rows = max(float(np.median(np.diag(kept))), 3 * moments.deviation)
    parts = {name: lost[at] / rows for name, at in numeric_coordinates(frame).items() if name in columns}
    most, is_missed = max(parts.values(), default=0.0), False
    if misses:
        is_missed = _is_missed(misses, moments.gram[-1, -1])
        limit = max(most, _TAIL_IN_SIGHT) / 4 if is_missed else _FOR_A_FIT_THAT_HOLDS
    long = [name for name, part in parts.items() if part > limit]
    return [far_out(long or frame._layout.features, one_of=not long)] if long or is_missed else []


def target_doubts(frame: Frame, moments: Moments, means: Floats, columns: list[str]) -> list[str]:
    """Of the targets whose tail leaves their mean unsure. A mean near zero is judged by the spread."""
    if moments.tails is None:
        return []
    one, rows = np.eye(frame._width)[0] / frame._mixing[0, 0], max(moments.gram[0, 0], moments.deviation)
    doubts, lost = [], np.diag(moments.tails.clamped + moments.tails.restored)
    for at, name in enumerate(frame._layout.targets, len(frame._layout.features)):
        line = frame._to_centered[1 + at]
        if name not in columns or (lost - _TAIL_IN_SIGHT * rows)[1:] @ line[1:] ** 2 <= 0:
            continue
        # What the features explain of the mean is known to whoever predicts from them.
        residual = (line * (np.arange(len(line)) >= frame._feature_width))[:, None]
        variance = moments.tails.clamped_variance(line[:, None], one) + moments.variance(residual, one)
        error = math.sqrt(variance[0]) / rows
        if error > _UNSURE_MEAN * max(abs(means[at]), np.linalg.norm(line[1:]) / 5):
            doubts.append(
                f"{name!r} has a long tail that the release sees only in part, so its mean may be off by "
                f"{2 * error:.2g} or more, and slopes with it. {_TAIL_CURE}"
            )
    return doubts
