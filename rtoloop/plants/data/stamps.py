"""One timestamp, in any common spelling and language: a date, a time of day, or both."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

from rtoloop.plants.data import calendar_words
from rtoloop.plants.data.calendar_words import AFTERNOON, DATE_UNITS, FILLERS, MORNING
from rtoloop.plants.data.column_names import without_accents

DateOrder = Literal["day-first", "month-first", "year-first"]
Dates = dict[DateOrder, int]
"""Days since 1970, in each order in which a text is a date."""

HOUR = 3600
DAY = 24 * HOUR
EPOCH = date(1970, 1, 1)
_YEAR_MONTH_DAY: dict[DateOrder, tuple[int, int, int]] = {
    "day-first": (2, 1, 0),
    "month-first": (2, 0, 1),
    "year-first": (0, 1, 2),
}
"""Where year, month and day stand."""
DATE_ORDERS = tuple(_YEAR_MONTH_DAY)
_LAST_SHORT_YEAR = 68
"""As in POSIX, 68 is 2068 and 69 is 1969."""
_LONGEST_STAMP = 100

_CLOCK = re.compile(r"(?<!\d)(\d{1,6}):([0-5]\d)(?::((?:[0-5]\d|60)(?:[.,]\d+)?))?(?![\d:])")
_HALF_DAY = f"(?i:(?P<morning>{MORNING})|(?P<afternoon>{AFTERNOON}))"
_HALF_DAY_BEFORE = re.compile(rf"(?<![A-Za-z]){_HALF_DAY}\s*$")
_HALF_DAY_AFTER = re.compile(rf"^\s*{_HALF_DAY}(?![a-z])")
_ZONE = re.compile(
    r"\s*(?P<name>[A-Z]{1,5}(?![A-Za-z]))?"
    r"\s*(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?(?!\d))?"
    r"(?:(?<=[\dZ])\s*(?:\([^\d()]{6,}\)|\[\w+/[\w/]+\]))?"  # the zone's name in full
)


def _with_colons(match: re.Match[str]) -> str:
    hour, minute, second = match.groups("0")
    return f" {hour}:{minute:0>2}:{second:0>2} "


_OTHER_SPELLINGS: list[tuple[re.Pattern[str], str | Callable[[re.Match[str]], str]]] = [
    # 8h05, and 8時05分30秒
    (
        re.compile(
            r"(?<!\d)(\d\d?) ?[h時时点시] ?(\d\d?)(?: ?(?:min|[m分분])(?: ?(\d\d?) ?[s秒초])?)?"
        ),
        _with_colons,
    ),
    # 14.3.2024 8.05.30, and 2024-03-14-08.05.30
    (re.compile(r"^(.{6,}[^\d.])(\d\d?)\.(\d\d)\.(\d\d)(?!\d)"), r"\1\2:\3:\4"),
    (re.compile(r"^(.{6,}\s)(\d\d?)\.(\d\d)(?![\d.])"), r"\1\2:\3"),
    # 20240314T080530, and 20240314 08:05
    (re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)[T _-]?(\d\d)(\d\d)(\d\d)"), r"\1-\2-\3 \4:\5:\6"),
    (re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)[T ](\d\d?):?(\d\d)"), r"\1-\2-\3 \4:\5"),
    # 14MAR2024:08:05:30
    (re.compile(r"^(\d\d?[-/]?[A-Za-z]{3}[-/]?\d{2,4}):"), r"\1 "),
    # 08:05:30:250
    (re.compile(r"(\d:\d\d:\d\d):(\d{3})(?!\d)"), r"\1.\2"),
]
"""Each pattern, with how it is written with colons."""


class Stamp(NamedTuple):
    dates: Dates
    """Empty for a time alone."""
    seconds: float
    """Since midnight."""
    zone: float | str | None
    """Seconds ahead of UTC, or an abbreviation."""


class _Surroundings(NamedTuple):
    """What stands before and after the digits of a time of day."""

    dates: Dates
    half_day: str | None
    zone: float | str | None


def parse_stamp(text: str) -> Stamp | None:
    """None if the text is no date or time."""
    if len(text) > _LONGEST_STAMP:
        return None
    if not text.isascii():
        text = _plain_characters(text)
    if stamp := _parse(text):
        return stamp
    for pattern, replacement in _OTHER_SPELLINGS:
        respelled = pattern.sub(replacement, text, count=1)
        if respelled != text and (stamp := _parse(respelled)):
            return stamp
    return None


def _plain_characters(text: str) -> str:
    """With ASCII digits, and without the invisible marks of direction that Windows puts in."""
    characters = []
    for character in unicodedata.normalize("NFKC", text):
        if character.isdecimal():
            characters.append(str(int(character)))
        elif unicodedata.category(character) != "Cf":
            characters.append(character)
    return "".join(characters)


def _parse(text: str) -> Stamp | None:
    clock = _CLOCK.search(text)
    if not clock:
        dates = None if ":" in text else _dates(text)
        return Stamp(dates, 0.0, None) if dates else None
    around = _surroundings(text[: clock.start()], text[clock.end() :])
    if around is None:
        return None
    hour, minute, second = clock.groups("0")
    hours = int(hour)
    if around.half_day:
        if hours > 12:
            return None
        hours = hours % 12 + (12 if around.half_day == "afternoon" else 0)
    seconds = HOUR * hours + 60 * int(minute) + float(second.replace(",", "."))
    if around.dates and seconds > DAY:
        return None
    return Stamp(around.dates, seconds, around.zone)


@lru_cache(maxsize=4096)
def _surroundings(before: str, after: str) -> _Surroundings | None:
    half_day = _HALF_DAY_AFTER.search(after)
    if half_day:
        after = after[half_day.end() :]
    elif half_day := _HALF_DAY_BEFORE.search(before):
        before = before[: half_day.start()]

    zone = _ZONE.match(after)
    assert zone, "every part of the pattern is optional"
    rest = f"{before} {after[zone.end() :]}".strip()
    dates = _dates(rest)
    if dates is None or (not dates and before.strip() in ("-", "+")):
        return None
    return _Surroundings(dates, half_day.lastgroup if half_day else None, _zone_of(zone))


def _zone_of(match: re.Match[str]) -> float | str | None:
    if not match["sign"]:
        return match["name"]
    ahead = HOUR * int(match["hours"]) + 60 * int(match["minutes"] or 0)
    return -ahead if match["sign"] == "-" else ahead


@lru_cache(maxsize=4096)
def _dates(text: str) -> Dates | None:
    """Empty if the text says nothing, and None if it says what is no date."""
    spaced = re.sub(rf"(?<=\d) ?[{DATE_UNITS}]", " ", without_accents(text))
    parts = [part for part in re.findall(r"\d+|[^\W\d_]+", spaced) if part not in FILLERS]
    if not parts:
        return {}
    parts = _without_weekday(parts)
    if len(parts) != 3:
        return None
    dates = {}
    for order in _possible_orders(text, parts):
        year, month, day = (parts[place] for place in _YEAR_MONTH_DAY[order])
        with suppress(ValueError, OverflowError):
            dates[order] = (_date(year, month, day) - EPOCH).days
    return dates or None


def _without_weekday(parts: list[str]) -> list[str]:
    """Where two words could be the month, as in "mar. 12 mars 2024", it is the later one."""
    words = [place for place, part in enumerate(parts) if not part.isdecimal()]
    numbers = len(parts) - len(words)
    if numbers not in (2, 3):
        return []
    if numbers == 2:
        months = [place for place in words if calendar_words.month_of(parts[place])]
        if not months:
            return []
        words.remove(months[-1])
    weekdays = [place for place in words if calendar_words.is_weekday(parts[place])]
    return [part for place, part in enumerate(parts) if place not in weekdays]


def _possible_orders(text: str, parts: list[str]) -> tuple[DateOrder, ...]:
    if re.fullmatch(r"\d{4}", parts[0]) or re.search(r"\d ?[年년]", text):
        return ("year-first",)
    if re.match(r"\d\d\. \d+\. \d\d?\.", text):  # Korean, or a Slavic language
        return ("day-first", "year-first")
    if re.match(r"\D*\d+\.\s?\d+\.", text) or not parts[1].isdecimal():
        return ("day-first",)  # Nobody writes 01.02.2024 or 01-Feb-24 otherwise.
    return DATE_ORDERS


def _date(year: str, month: str, day: str) -> date:
    """Raises ValueError if there is no such date."""
    if len(year) not in (2, 4):
        raise ValueError(year)
    century = 0
    if len(year) == 2:
        century = 2000 if int(year) <= _LAST_SHORT_YEAR else 1900
    number = int(month) if month.isdecimal() else calendar_words.month_of(month)
    return date(century + int(year), number or 0, int(day))
