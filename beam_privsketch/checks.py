"""Checks on options, with errors that give the valid range and the value received."""

import math
from numbers import Integral, Real

from beam_privsketch.errors import OptionError


def whole_number(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise OptionError(f"{name} must be a whole number from {low:,} to {high:,}; got {value!r}")
    return int(value)


def real_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    try:
        number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    except OverflowError:
        number = math.inf
    if not abs(number) < 1e308:
        raise OptionError(f"{name} must be a finite number; got {value!r}")
    if not low <= number <= high:
        raise OptionError(f"{name} must be from {low:g} to {high:g}; got {value!r}")
    return number
