"""Columns of timestamps as seconds, on one even scale whose origin means nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import chain
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from rtoloop.hierarchy.errors import InputError, unknown
from rtoloop.hierarchy.named import Array
from rtoloop.plants.data.clock_changes import (
    WallClock,
    infer_zone,
    suspected_changes,
    utc_offsets,
)
from rtoloop.plants.data.date_order import ambiguity, possible_days
from rtoloop.plants.data.stamps import DAY, HOUR, DateOrder, Stamp
from rtoloop.plants.data.table import DataTable

_ZONES_BY_HOURS_AHEAD = {
    -8: "PST",
    -7: "MST PDT",
    -6: "CST MDT",
    -5: "EST CDT",
    -4: "EDT",
    0: "Z UTC GMT WET",
    1: "CET MEZ WEST BST",
    2: "CEST MESZ EET",
    3: "EEST",
    10: "AEST",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_CENTURY = 36_525 * DAY


@dataclass(frozen=True)
class StampColumn:
    table: DataTable
    stamps: list[Stamp]
    """One for each row."""
    selected: Array
    """Which rows are wanted."""


@dataclass(frozen=True)
class Times:
    seconds: list[Array]
    """For each column."""
    remarks: Sequence[str] = ()


def seconds_of(
    columns: Sequence[StampColumn], order: DateOrder | None, zone: tzinfo | None
) -> Times:
    """The columns are read together, so that they share one order of dates and one origin."""
    table = stacked([column.table for column in columns])
    stamps = list(chain.from_iterable(column.stamps for column in columns))
    time_of_day = np.array([stamp.seconds for stamp in stamps])
    is_dated = [bool(stamp.dates) for stamp in stamps]
    if not any(is_dated):
        return _undated(_wall_clocks(columns, time_of_day))
    if not all(is_dated):
        where = table.where(is_dated.index(False))
        raise InputError(f"{where}: this time has no date, and others have: add it")

    days = possible_days(table, stamps, order)
    readings = {}
    for possible_order in days:
        local = DAY * days[possible_order] + time_of_day
        require_within_century(table, local)
        readings[possible_order] = _wall_clocks(columns, local)
    first_reading = next(iter(readings.values()))

    zones = {stamp.zone for stamp in stamps}
    if None not in zones and len(zones) == 1:  # Only differences count, so it need not be known.
        return Times([clock.times for clock in first_reading])
    if zone is None and zones == {None}:
        return _without_zone(list(readings.values()))
    if zone is None:
        return _in_utc(columns, first_reading, None)
    return _in_zone(columns, readings, zone, table, days)


def stacked(tables: Sequence[DataTable]) -> DataTable:
    """The rows of one file's tables, one after the other."""
    return replace(tables[0], rows=list(chain.from_iterable(table.rows for table in tables)))


def require_within_century(table: DataTable, seconds: Array) -> None:
    if np.ptp(seconds) > _CENTURY:
        raise InputError(
            f"{table.where(seconds.argmin())} and line {table.line(seconds.argmax())} are more "
            "than a century apart: check their times, and `time_unit`"
        )


def _wall_clocks(columns: Sequence[StampColumn], local: Array) -> list[WallClock]:
    ends = np.cumsum([len(column.stamps) for column in columns])
    return [
        WallClock(column.table, times, column.selected)
        for column, times in zip(columns, np.split(local, ends[:-1]), strict=True)
    ]


def _undated(clocks: list[WallClock]) -> Times:
    remarks = []
    for clock in clocks:
        jumps = abs(np.diff(clock.times)) > DAY / 2
        if clock.times.max() < DAY and jumps.any():
            where = clock.table.where(jumps.argmax() + 1)
            raise InputError(f"{where}: the times may pass midnight, and have no dates: add them")
        remarks += suspected_changes(clock, is_dated=False)
    return Times([clock.times for clock in clocks], remarks)


def _without_zone(readings: list[list[WallClock]]) -> Times:
    """As the times stand, unless their order shows that the clocks went back."""
    for clocks in readings:
        if inferred := infer_zone(clocks):
            zone, remark = inferred
            return Times([clock.times - utc_offsets(clock, zone) for clock in clocks], [remark])
    remarks = []
    for clock in chain.from_iterable(readings):
        remarks += suspected_changes(clock, is_dated=True)
    return Times([clock.times for clock in readings[0]], remarks)


def _in_zone(
    columns: Sequence[StampColumn],
    readings: dict[DateOrder, list[WallClock]],
    zone: tzinfo,
    table: DataTable,
    days: dict[DateOrder, Array],
) -> Times:
    """In a zone the date itself matters: New York's clocks go back on one 11/03/2024 only."""
    results, errors = {}, []
    for order, clocks in readings.items():
        try:
            results[order] = _in_utc(columns, clocks, zone)
        except InputError as error:
            errors.append(error)
    if not results:
        raise errors[0]
    seconds = {order: np.concatenate(times.seconds) for order, times in results.items()}
    disorder = {order: _turns(seconds[order]) for order in results}
    best, *others = sorted(results, key=disorder.__getitem__)
    for other in others:
        if disorder[other] == disorder[best] and np.ptp(seconds[other] - seconds[best]) > 1:
            raise ambiguity(table, days, best, other)
    return results[best]


def _turns(times: Array) -> int:
    """How many steps go against the rest, or stand still."""
    steps = np.diff(times)
    return int(min((steps <= 0).sum(), (steps >= 0).sum()))


def _in_utc(columns: Sequence[StampColumn], clocks: list[WallClock], zone: tzinfo | None) -> Times:
    seconds = []
    for column, clock in zip(columns, clocks, strict=True):
        in_zone = np.array([stamp.zone is None for stamp in column.stamps])
        if zone is not None:
            offsets = utc_offsets(clock, zone, in_zone)
        elif in_zone.any():
            where = column.table.where(in_zone.argmax())
            raise InputError(
                f"{where}: this time has no zone, and others have: set `time_zone` for it"
            )
        else:
            offsets = np.zeros(len(in_zone))
        for row in np.flatnonzero(~in_zone).tolist():
            offsets[row] = _stated_offset(column, row)
        seconds.append(clock.times - offsets)
    return Times(seconds)


def _stated_offset(column: StampColumn, row: int) -> float:
    zone = column.stamps[row].zone
    if not isinstance(zone, str):
        return zone or 0
    for hours, names in _ZONES_BY_HOURS_AHEAD.items():
        if zone in names.split():
            return HOUR * hours
    where = column.table.where(row)
    raise InputError(f"{where}: the zone {zone} is unknown: write it as an offset, like +02:00")


def time_zone(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise unknown("time zone", name, sorted(available_timezones())) from None
