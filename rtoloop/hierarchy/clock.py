"""Time as integer ticks, so that no event is lost to rounding. One tick is a microsecond."""

import re
from fractions import Fraction
from functools import lru_cache

from rtoloop.hierarchy.errors import InputError, unknown

SECOND = 1_000_000
_SYMBOLS = {
    "d": 86_400 * SECOND,
    "h": 3_600 * SECOND,
    "min": 60 * SECOND,
    "s": SECOND,
    "ms": 1_000,
    "us": 1,
}
_WORDS = {"day": "d", "hour": "h", "hr": "h", "minute": "min", "second": "s", "sec": "s"}
_SINGULARS = {word: _SYMBOLS[symbol] for word, symbol in _WORDS.items()}
_PLURALS = {f"{word}s": size for word, size in _SINGULARS.items()}
UNITS = _SYMBOLS | _SINGULARS | _PLURALS
"""The ticks in each unit of time, by its symbol or its name."""

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?"
_TIME = re.compile(rf"\s*({_NUMBER})\s*([A-Za-z]+)\s*")
_LONGEST = 2**62
"""In ticks, so that the sum of two times still fits a 64-bit integer."""
_ROUND_NUMBERS = {
    "us": (1, 2, 5, 10, 20, 50, 100, 200, 500),
    "ms": (1, 2, 5, 10, 20, 50, 100, 200, 500),
    "s": (1, 2, 5, 10, 30),
    "min": (1, 2, 5, 10, 30),
    "h": (1, 2, 4, 8, 12),
}
"""The periods below a day that a person would pick, in rising order."""


def ticks(text: object) -> int:
    """Read a time such as "1.5 h"."""
    return _read(text if isinstance(text, str) else repr(text))


@lru_cache(maxsize=1024)
def _read(text: str) -> int:
    match = _TIME.fullmatch(text)
    if match is None:
        raise InputError(f'{text!r} is not a time: write a number and a unit, such as "10 min"')
    number, unit = match.groups()
    if unit not in UNITS:
        raise unknown("time unit", unit, ["d", "h", "min", "s", "ms", "hours", "days", "minutes"])
    count = Fraction(number) * UNITS[unit]
    if count < 0:
        raise InputError(f"{text!r} is negative: a time must be zero or more")
    if count > _LONGEST:
        raise InputError(f"{text!r} is too long for the clock: check the number and its unit")
    return round(count)


def format_time(count: int) -> str:
    """Write ticks exactly, in the largest unit that divides them."""
    if count == 0:
        return "0 s"
    unit = next(unit for unit, size in _SYMBOLS.items() if count % size == 0)
    return f"{count // _SYMBOLS[unit]} {unit}"


def format_rounded_time(count: float, digits: int) -> str:
    """Write ticks to so many significant digits, in the largest unit that they fill."""
    unit = next((unit for unit, size in _SYMBOLS.items() if count >= size), "us")
    rounded = float(f"{count / _SYMBOLS[unit]:.{digits}g}")
    return f"{rounded:g} {unit}"


def round_period(count: float) -> int:
    """The longest period that is at most `count` ticks and that a person would pick."""
    if count >= UNITS["d"]:
        return int(count // UNITS["d"]) * UNITS["d"]
    period = 1
    for unit, numbers in _ROUND_NUMBERS.items():
        for number in numbers:
            if number * UNITS[unit] <= count:
                period = number * UNITS[unit]
    return period
