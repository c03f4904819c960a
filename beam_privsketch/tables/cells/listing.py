"""Match cells to a public list of keys, classes or categories."""

import contextlib
import datetime
import itertools
import re
import uuid
from collections.abc import Iterator, Sequence

import numpy as np

from beam_privsketch.arrays import Ints
from beam_privsketch.core.frames.layout import Identity
from beam_privsketch.core.passes.categorical import Categorical
from beam_privsketch.tables.cells.identities import identity

_BOOLEANS = (("false", "False", "FALSE"), ("true", "True", "TRUE"))
_SHAPES = re.compile(
    r"(?P<integer>0|-?[1-9]\d*)"
    r"|(?P<fraction>-?\d+\.\d+(?:e-\d+)?|-?\de-\d+)"
    r"|(?P<time>\d{4}-\d\d-\d\d(?:[T ]\d\d:.*)?)"
    r"|(?P<uuid>(?i:[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|0x[\da-f]{32}))"
    r"|(?P<interval>[(\[][^,]+, [^,]+[)\]])",
    re.ASCII,
)


class Listing:
    """A public list of values. A cell matches an entry of its own type, or else one spelled like it."""

    def __init__(self, values: Sequence[Identity]) -> None:
        self.values = tuple(values)
        spellings = {other: at for at, value in enumerate(values) for other in _other_spellings(value)}
        self._places = spellings | {value: at for at, value in enumerate(values)}

    def places(self, column: Categorical) -> Ints:
        """Each row's position in the list, or −1."""
        return np.array([*map(self._places.get, column.values, itertools.repeat(-1)), -1])[column.codes]


def spellings(value: Identity) -> list[Identity]:
    """Every cell that matches this entry, unless the list has a closer one."""
    return [value, *_other_spellings(value)]


def _float32_twins(text: str) -> Iterator[Identity]:
    """0.1 and 0.10000000149011612 are one float32, which tools widen in either way."""
    with np.errstate(over="ignore"):
        narrow = np.float32(text)
    twins = (str(identity(narrow)), repr(float(narrow)))
    if text in twins:
        yield from twins


def _time(text: str) -> str:
    return str(identity(datetime.datetime.fromisoformat(text)))


def _interval_end(text: str) -> str:
    return _time(text) if ":" in text else text.removesuffix(".0")


def _other_spellings(value: Identity) -> Iterator[Identity]:
    if isinstance(value, int):
        yield str(value)
        yield from _BOOLEANS[value] if value in (0, 1) else ()
    elif value.lower() in ("false", "true"):
        yield (truth := int(value.lower() == "true"))
        yield from _BOOLEANS[truth]
    elif shape := _SHAPES.fullmatch(value):
        with contextlib.suppress(ValueError):
            if shape["integer"]:
                yield int(value)
            elif shape["fraction"]:
                yield from _float32_twins(value)
            elif shape["time"]:
                yield from (iso := _time(value), str(datetime.datetime.fromisoformat(iso)))
            elif shape["uuid"]:
                held = uuid.UUID(value.lower().removeprefix("0x"))
                yield from (str(held), str(held).upper(), str(identity(held.bytes)))
            else:
                yield value[0] + ", ".join(map(_interval_end, value[1:-1].split(", "))) + value[-1]
