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
UNITS = _SYMBOLS | {
    word + s: _SYMBOLS[symbol] for word, symbol in _WORDS.items() for s in ("", "s")
}
_TIME = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)\s*([A-Za-z]+)\s*")
_LONGEST = 2**62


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
    return next(f"{count // size} {unit}" for unit, size in _SYMBOLS.items() if count % size == 0)


def round_period(count: float) -> int:
    """The longest period that is at most `count` ticks and that a person would pick."""
    steps = {
        "us": (1, 2, 5, 10, 20, 50, 100, 200, 500),
        "ms": (1, 2, 5, 10, 20, 50, 100, 200, 500),
        "s": (1, 2, 5, 10, 30),
        "min": (1, 2, 5, 10, 30),
        "h": (1, 2, 4, 8, 12),
    }
    periods = [n * UNITS[unit] for unit, sizes in steps.items() for n in sizes]
    if count >= UNITS["d"]:
        return int(count // UNITS["d"]) * UNITS["d"]
    return max((period for period in periods if period <= count), default=periods[0])
