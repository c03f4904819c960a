"""Columns that name things: keys, users, labels and categories."""

import datetime
import math
import uuid
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from beam_privsketch.core.frames.layout import Identity
from beam_privsketch.core.passes.categorical import Categorical
from beam_privsketch.tables.cells.objects import UNREADABLE, instant, is_a, is_real, seconds, unwrapped
from beam_privsketch.tables.cells.values import (
    PERIOD,
    Cells,
    decoded,
    extension_name,
    is_text,
    is_time,
    microseconds,
    numbers,
    periods,
)

_LONGEST_INTEGER = 10**400  # past any float, and short of the size at which Python refuses to print one
_DEEPEST_TUPLE = 4
_BRACKETS = {"right": "(]", "left": "[)", "both": "[]", "neither": "()"}
MIXED_KEYS = pa.sparse_union([pa.field("0", pa.int64()), pa.field("1", pa.string())])

_INTERVAL, _UUID = "pandas.interval", "arrow.uuid"


def _of_number(cell: Any) -> Identity | None:
    if isinstance(cell, Integral | np.bool_):
        return int(cell) if abs(int(cell)) < _LONGEST_INTEGER else None
    if not math.isfinite(cell):
        return None
    whole: int = math.floor(cell)
    if cell == whole:
        return whole
    # A narrow float stands for its shortest spelling: 0.1, and not 0.10000000149011612.
    return repr(float(str(cell) if isinstance(cell, np.float32 | np.float16) else cell))


def _of_instant(moment: int) -> Identity:
    held = np.datetime64(moment, "us").item()  # an integer, outside the years that Python's times can hold
    return held.isoformat().removesuffix("T00:00:00") if isinstance(held, datetime.datetime) else moment


def _of_interval(left: Any, right: Any, closed: str) -> str:
    """As pandas prints it, but with ends that do not change their spelling when a cell is missing."""
    low, high = (unwrapped(end) if (name := identity(end)) is None else name for end in (left, right))
    return f"{_BRACKETS[closed][0]}{low}, {high}{_BRACKETS[closed][1]}"


def _of_object(cell: Any, depth: int) -> Identity | None:
    if (moment := instant(cell)) is not None and not is_a(cell, "pandas", "Period"):
        return _of_instant(moment)
    if (length := seconds(cell)) is not None:
        return _of_number(length)
    if isinstance(cell, tuple | list | np.ndarray) and depth < _DEEPEST_TUPLE:
        parts = tuple(identity(part, depth + 1) for part in cell)
        return None if not parts or None in parts else repr(parts)
    if is_a(cell, "pandas", "Interval"):
        return _of_interval(cell.left, cell.right, cell.closed)
    return str(cell) if isinstance(cell, uuid.UUID) or moment is not None else None


def identity(cell: Any, depth: int = 0) -> Identity | None:
    """Text or an integer, the same for equal values of any type; None if the cell names nothing."""
    if type(cell) is int and abs(cell) < _LONGEST_INTEGER:  # spares the slow checks below
        return cell
    try:
        if type(cell) is not str:
            cell = unwrapped(cell)
        if isinstance(cell, str | bytes):
            return (cell.encode() if isinstance(cell, str) else cell).decode()
        return _of_number(cell) if is_real(cell) else None if cell is None else _of_object(cell, depth)
    except UnicodeDecodeError:
        return f"0x{cell.hex()}"
    except UNREADABLE:
        return None


def listed_identity(value: Any) -> Identity | None:
    """The identity of a value that an option lists. A float32 keeps all of its digits, as stores hold it."""
    return identity(float(value) if isinstance(value, np.floating) else value)


def _from_objects(cells: list[Any]) -> Categorical:
    if set(map(type, cells)) <= {int, str, type(None)}:
        return Categorical.from_identities([identity(cell) for cell in cells])
    # A column of categories repeats a few objects, which may be slow to spell.
    names = {address: identity(cell) for address, cell in {id(cell): cell for cell in cells}.items()}
    return Categorical.from_identities([names[id(cell)] for cell in cells])


def _objects(array: pa.Array) -> list[Any]:
    if extension_name(array.type) == PERIOD:
        return periods(array)
    if extension_name(array.type) == _INTERVAL:
        ends = zip(*array.storage.flatten(), strict=True)
        return [
            _of_interval(left, right, array.type.closed) if left.is_valid else None for left, right in ends
        ]
    if array.type in (pa.float16(), pa.float32()):
        return list(numbers(array).astype(f"f{array.type.byte_width}"))
    if pa.types.is_nested(array.type) and array.type != MIXED_KEYS:
        return list(array)  # as scalars, since a value that Python cannot hold must spoil only its own cell
    return list(array.to_pylist())


def _from_dictionary(encoded: pa.DictionaryArray, distinct: pa.Array) -> Categorical:
    cells = _objects(distinct)
    # An integer that Arrow holds is its own identity.
    inner = Categorical.from_identities(cells) if pa.types.is_integer(distinct.type) else _from_objects(cells)
    indices = encoded.indices.fill_null(len(distinct))
    at = np.frombuffer(indices.buffers()[1] or b"", np.int32, len(indices), indices.offset * 4)
    return Categorical(np.append(inner.codes, -1)[at], inner.values)


def _from_extension(cells: pa.Array | pa.ChunkedArray) -> Categorical:
    """Periods, intervals and UUIDs, whose storage does not say what they are."""
    array = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    if isinstance(array, pa.DictionaryArray):
        used = array.indices.dictionary_encode()
        return _from_dictionary(used, array.dictionary.take(used.dictionary))
    if extension_name(array.type) == _INTERVAL:
        return _from_objects(_objects(array))
    encoded = array.storage.dictionary_encode()
    return _from_dictionary(encoded, array.type.wrap_array(encoded.dictionary))


def categorical(cells: Cells) -> Categorical:
    if isinstance(cells, list):
        return _from_objects(cells)
    if extension_name(cells.type) in (PERIOD, _INTERVAL, _UUID):
        return _from_extension(cells)
    array = decoded(cells)
    if is_time(array.type):
        ticks, valid = microseconds(array)
        distinct, codes = np.unique(ticks, return_inverse=True)
        inner = categorical(list(distinct.view("datetime64[us]")))
        return Categorical(np.where(valid, inner.codes[codes], -1), inner.values)
    if pa.types.is_temporal(array.type):
        array = pa.array(numbers(array))  # Python's own types cannot hold every duration
    try:
        encoded = (array.cast(pa.large_binary()) if is_text(array.type) else array).dictionary_encode()
    except pa.ArrowNotImplementedError:
        return _from_objects(_objects(array))
    return _from_dictionary(encoded, encoded.dictionary)
