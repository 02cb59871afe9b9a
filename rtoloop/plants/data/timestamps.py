"""A table's time column as seconds: dates in any common spelling, times of day, or plain numbers."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from rtoloop.hierarchy.errors import InputError, unknown
from rtoloop.hierarchy.named import Array
from rtoloop.plants.data.table import DataTable

DateOrder = Literal["day-first", "month-first", "year-first"]
_DAY = 86_400
_EPOCH = date(1970, 1, 1)
_PLACES: dict[DateOrder, tuple[int, int, int]] = {
    "day-first": (2, 1, 0),
    "month-first": (2, 0, 1),
    "year-first": (0, 1, 2),
}
"""Where year, month and day stand."""
_MONTH_NAMES = (
    "jan jän ene gen,feb fév fev,mar mär mrz mrt,apr avr abr,may mai mei mag,jun juin giu,"
    "jul juil lug,aug aoû ago,sep set,oct okt out ott,nov,dec dez déc dic"
)
_MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES.split(","), 1)
    for name in names.split()
}
_ZONES = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
}
_ZONES |= {
    "EET": 2,
    "EEST": 3,
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}
_CLOCK = re.compile(
    r"(\d{1,6}):([0-5]\d)(?::((?:[0-5]\d|60)(?:[.,]\d+)?))?"
    r"\s*(?:([AaPp])\.?\s?[Mm]\.?)?\s*([A-Z]{1,5})?\s*([+-]\d\d?(?::?[0-5]\d)?)?"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")


class Stamp(NamedTuple):
    dates: dict[DateOrder, int]
    """Days since 1970, in each order in which the text is a date. Empty for a time alone."""
    seconds: float
    zone: float | str | None
    """Seconds ahead of UTC, or an abbreviation."""


def parse_stamp(text: str) -> Stamp | None:
    """A date, a time, or both."""
    if len(text) > 80:
        return None
    if (colon := text.find(":")) < 0:
        return Stamp(dates, 0.0, None) if (dates := _dates(text)) else None
    day = text[:colon].rstrip("0123456789")
    dates, clock = _dates(day.rstrip("T")) if day else {}, _clock(text[len(day) :])
    if clock is None or (day and (not dates or clock[0] > _DAY)):
        return None
    return Stamp(dates, *clock)


@lru_cache(maxsize=4096)
def _clock(text: str) -> tuple[float, float | str | None] | None:
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour, minute, second, half, zone, offset = match.groups("")
    if half and int(hour) > 12:
        return None
    hours = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float(second.replace(",", ".") or 0)
    if not offset:
        return seconds, zone or None
    digits = offset[1:].replace(":", "")
    ahead = (
        3600 * int(digits) if len(digits) < 3 else 3600 * int(digits[:-2]) + 60 * int(digits[-2:])
    )
    return seconds, -ahead if offset[0] == "-" else ahead


@lru_cache(maxsize=4096)
def _dates(text: str) -> dict[DateOrder, int]:
    parts = re.findall(
        r"\d+|[^\W\d_]+",
        re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", _WEEKDAY.sub("", text.lower())),
    )
    if len(parts) != 3:
        return {}
    orders: list[DateOrder] = ["year-first"] if len(parts[0]) == 4 else list(_PLACES)
    if len(parts[0]) < 4 and (re.match(r"\d+\.\s?\d+\.", text) or not parts[1].isdecimal()):
        orders = ["day-first"]  # Nobody writes 01.02.2024 or 01-Feb-24 otherwise.
    found = {}
    for order in orders:
        year, month, day = (parts[place] for place in _PLACES[order])
        with suppress(ValueError, KeyError, OverflowError):
            number = (
                int(month) if month.isdecimal() else _MONTHS.get(month[:4]) or _MONTHS[month[:3]]
            )
            century = {2: 1900 if int(year) > 68 else 2000, 4: 0}[len(year)]
            found[order] = (date(century + int(year), number, int(day)) - _EPOCH).days
    return found


def seconds_of(
    table: DataTable, stamps: list[Stamp], order: DateOrder | None, zone: str | None
) -> Array:
    """On one even scale, whose origin means nothing. `stamps` has one for each row."""
    clock = np.array([stamp.seconds for stamp in stamps])
    dated = [bool(stamp.dates) for stamp in stamps]
    if not any(dated):
        if clock.max() < _DAY and (jumps := np.flatnonzero(abs(np.diff(clock)) > _DAY / 2)).size:
            raise InputError(
                f"{table.where(jumps[0] + 1)}: the times may pass midnight, and have no dates: add them"
            )
        return clock
    if not all(dated):
        raise InputError(
            f"{table.where(dated.index(False))}: this time has no date, and others have: add it"
        )
    local = _DAY * _days(table, stamps, order) + clock
    return local - _offsets(table, stamps, local, None if zone is None else _time_zone(zone))


def _days(table: DataTable, stamps: list[Stamp], stated: DateOrder | None) -> Array:
    """The whole column has one order. Several may fit, if they give the same times from the first row on."""
    if all(map(_is_plain, stamps)):
        return np.array([stamp.dates["year-first"] for stamp in stamps])
    orders = [stated] if stated else list(_PLACES)
    for row, stamp in enumerate(stamps):
        if not _is_plain(stamp) and not (
            orders := [order for order in orders if order in stamp.dates]
        ):
            like = f"{stated}, as `date_order` says" if stated else "in the order of those above it"
            raise InputError(f"{table.where(row)}: the date is not {like}: correct it")
    if len(orders) > 1 and "year-first" in orders and not _starts_with_years(stamps):
        orders.remove("year-first")
    readings = [
        np.array([x.dates["year-first" if _is_plain(x) else order] for x in stamps])
        for order in orders
    ]
    for other, days in zip(orders, readings, strict=True):
        if np.ptp(days - readings[0]):
            row = int(np.flatnonzero(days != readings[0])[0])
            either = " or ".join(
                f"{_EPOCH + timedelta(int(x[row])):%d %B %Y}" for x in (readings[0], days)
            )
            choice = f'set date_order = "{orders[0]}" or "{other}"'
            raise InputError(
                f"{table.where(row)}: day and month are ambiguous, for this may be {either}: {choice}"
            )
    return readings[0]


def _is_plain(stamp: Stamp) -> bool:
    return len(stamp.dates) == 1 and "year-first" in stamp.dates


def _starts_with_years(stamps: list[Stamp]) -> bool:
    """24-01-13 may start with its year. That is ruled out if it would stretch the table over more time than another."""
    spans = {
        order: np.ptp(days)
        for order in _PLACES
        if len(days := [x.dates[order] for x in stamps if order in x.dates]) == len(stamps)
    }
    return "year-first" in spans and spans["year-first"] <= min(spans.values())


def _offsets(table: DataTable, stamps: list[Stamp], local: Array, zone: tzinfo | None) -> Array:
    """Only differences count, so a zone that all rows share need not be known."""
    stated = {stamp.zone for stamp in stamps}
    if len(stated) == 1 and (zone is None or None not in stated):
        return np.zeros(len(stamps))
    offsets = np.zeros(len(stamps)) if zone is None else _local_offsets(table, stamps, local, zone)
    for row, stamp in enumerate(stamps):
        if stamp.zone is None and zone is None:
            raise InputError(
                f"{table.where(row)}: this time has no zone, and others have: set `time_zone` for it"
            )
        if isinstance(stamp.zone, str) and stamp.zone not in _ZONES:
            raise InputError(
                f"{table.where(row)}: the zone {stamp.zone} is unknown: write it as an offset, like +02:00"
            )
        if stamp.zone is not None:
            offsets[row] = 3600 * _ZONES[stamp.zone] if isinstance(stamp.zone, str) else stamp.zone
    return offsets


def _local_offsets(table: DataTable, stamps: list[Stamp], local: Array, zone: tzinfo) -> Array:
    """In the hour that autumn repeats, the order of the rows tells the first pass from the second."""
    offsets, step = np.zeros(len(local)), 1 if local[0] <= local[-1] else -1
    latest = -np.inf
    for row in range(len(local))[::step]:
        moment = (datetime.fromtimestamp(0, UTC) + timedelta(seconds=local[row])).replace(
            tzinfo=zone
        )
        first, second = (
            (moment.replace(fold=fold).utcoffset() or timedelta()).total_seconds()
            for fold in (0, 1)
        )
        if stamps[row].zone is None and first < second:
            raise InputError(
                f"{table.where(row)}: the clocks in {zone} skipped this time: check `time_zone`"
            )
        offsets[row] = second if local[row] - first <= latest else first
        latest = local[row] - offsets[row]
    return offsets


def _time_zone(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise unknown("time zone", name, sorted(available_timezones())) from None
