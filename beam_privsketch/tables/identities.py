"""Columns that name things: keys, users, labels and categories."""

import datetime
import decimal
import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pyarrow as pa

from beam_privsketch.arrays import Flags, Ints
from beam_privsketch.frames.layout import Identity
from beam_privsketch.tables.cells import decoded, is_text, is_time, microseconds, numbers
from beam_privsketch.tables.memory import Cells

_LONGEST_INTEGER = 10**400  # past any float, and short of the size at which Python refuses to print one


def identity(cell: Any) -> Identity | None:
    """Text or an integer, the same for equal values of any type; None if the cell names nothing."""
    try:
        if type(cell) is int and abs(cell) < _LONGEST_INTEGER:  # spares the slow checks below
            return cell
        if isinstance(cell, str | bytes):
            return (cell.encode() if isinstance(cell, str) else cell).decode()
        if isinstance(cell, Integral | np.bool_):
            return int(cell) if abs(int(cell)) < _LONGEST_INTEGER else None
        if isinstance(cell, Real | decimal.Decimal) and math.isfinite(cell):
            whole: Any = math.floor(cell)
            return whole if cell == whole else repr(float(cell))
        if isinstance(cell, np.datetime64):
            return identity(cell.astype("datetime64[us]").item())
        if isinstance(cell, datetime.datetime):
            moment = cell.astimezone(datetime.UTC) if cell.tzinfo else cell
            return moment.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")
    except UnicodeDecodeError:
        return f"0x{cell.hex()}"
    except (TypeError, ValueError, OverflowError):
        return None
    return str(cell) if isinstance(cell, datetime.date | uuid.UUID) else None


@dataclass(frozen=True, repr=False)
class Coded:
    """A column as positions in a list of distinct values; −1 is a missing one."""

    codes: Ints
    values: Sequence[Identity]

    @classmethod
    def of(cls, cells: Cells) -> "Coded":
        if isinstance(cells, list):
            return cls.from_identities([identity(cell) for cell in cells])
        array = decoded(cells)
        if is_time(array.type):
            ticks, valid = microseconds(array)
            distinct, codes = np.unique(ticks, return_inverse=True)
            inner = cls.of(list(distinct.view("datetime64[us]")))
            return cls(np.where(valid, inner.codes[codes], -1), inner.values)
        if pa.types.is_duration(array.type) or pa.types.is_time(array.type):
            array = pa.array(numbers(array))  # Python's own types cannot hold every such value
        try:
            encoded = (array.cast(pa.large_binary()) if is_text(array.type) else array).dictionary_encode()
        except pa.ArrowNotImplementedError:  # lists and structs name nothing
            return cls(np.full(len(array), -1), [])
        distinct_cells = encoded.dictionary.to_pylist()
        inner = cls.of(distinct_cells)
        indices = encoded.indices.fill_null(len(distinct_cells))
        at = np.frombuffer(indices.buffers()[1] or b"", np.int32, len(indices), indices.offset * 4)
        return cls(np.append(inner.codes, -1)[at], inner.values)

    @classmethod
    def from_identities(cls, names: Sequence[Identity | None]) -> "Coded":
        values = [name for name in dict.fromkeys(names) if name is not None]
        places: dict[Identity | None, int] = {None: -1} | {name: at for at, name in enumerate(values)}
        return cls(np.fromiter(map(places.__getitem__, names), np.int64, len(names)), values)

    @classmethod
    def joined(cls, parts: Sequence["Coded"]) -> "Coded":
        """One column from several that miss no value."""
        every = cls.from_identities([name for part in parts for name in part.values])
        starts = np.cumsum([0, *(len(part.values) for part in parts)])
        codes = [part.codes + start for part, start in zip(parts, starts, strict=False)]
        return cls(every.codes[np.concatenate(codes)], every.values)

    def take(self, which: Ints | Flags | slice) -> "Coded":
        """Some of the rows, none of them missing, and only the values that they hold."""
        codes = self.codes[which]
        if len(self.values) > 4 * len(codes):
            used, codes = np.unique(codes, return_inverse=True)
        else:  # counting is faster than sorting
            is_used = np.bincount(codes) > 0
            used, codes = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[codes]
        return Coded(codes, [self.values[at] for at in used.tolist()])


class Listing:
    """A public list of values. A cell matches an entry of its own type, or else one spelled like it."""

    def __init__(self, values: Sequence[Identity]) -> None:
        self.values = tuple(values)
        spellings = {other: at for at, value in enumerate(values) for other in _other_spellings(value)}
        self._places = spellings | {value: at for at, value in enumerate(values)}

    def places(self, column: Coded) -> Ints:
        """Each row's position in the list, or −1."""
        return np.array([*(self._places.get(value, -1) for value in column.values), -1])[column.codes]


def _other_spellings(value: Identity) -> list[Identity]:
    if isinstance(value, int):
        return [str(value)]
    if value.lower() in ("false", "true"):
        return [int(value.lower() == "true")]
    try:
        return [int(value)] if str(int(value)) == value else []
    except ValueError:
        return []
