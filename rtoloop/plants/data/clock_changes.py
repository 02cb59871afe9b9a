"""Daylight saving time: the hour that spring skips, and the hour that autumn repeats."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.data.stamps import DAY, HOUR
from rtoloop.plants.data.table import DataTable

_TYPICAL_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "America/Mexico_City",
    "America/Santiago",
    "America/Sao_Paulo",
    "Australia/Sydney",
    "Pacific/Auckland",
    "Asia/Jerusalem",
    "Africa/Cairo",
)
"""One for each of the common rules by which clocks change."""
_QUARTER_HOUR = HOUR // 4
"""Clocks change at a whole multiple of it."""
_NEARBY = 3 * HOUR
"""The rows this near a change show how the file is usually spaced."""
_RARE = 0.1
"""If more than this share of all stamps repeat, a repeat is no sign of a change."""
_NIGHT = (23 * HOUR, 4 * HOUR)
"""All clocks change between these times of day."""
_KNOWN_DAYS = (-25_000, 84_000)
"""Since 1970: about the years 1900 to 2200, beyond which no change is looked for."""


@dataclass(frozen=True)
class WallClock:
    """A column of local times, in seconds."""

    table: DataTable
    times: Array
    selected: Array
    """Which rows are wanted. In a long export, the others are those of other tags."""

    @property
    def oldest_first(self) -> Array:
        """The numbers of the selected rows, in the order in which they were logged."""
        rows = np.flatnonzero(self.selected)
        return rows[:: direction(self.times[rows])]


@dataclass(frozen=True)
class ClockChange:
    """The local times from `start` until `end` are skipped if `shift` > 0, and else repeated."""

    start: float
    end: float
    shift: float

    def covers(self, times: Array) -> Array:
        return (self.start <= times) & (times < self.end)


def direction(times: Array) -> int:
    """1 if the rows run from old to new, and -1 if the newest is first."""
    rising = np.sign(np.diff(times)).sum()
    return -1 if (rising or times[-1] - times[0]) < 0 else 1


def utc_offsets(clock: WallClock, zone: tzinfo, in_zone: Array | None = None) -> Array:
    """How far each row is ahead of UTC. Rows that are not `in_zone` state a zone of their own."""
    days = _days_around(clock.times)
    offsets = np.full(len(clock.times), _offset_at(days.start * DAY, zone))
    for change in _changes(zone, days):
        offsets[clock.times >= change.end] += change.shift
        if change.shift < 0:
            offsets[_second_pass(clock, change)] += change.shift
            continue
        skipped = change.covers(clock.times)
        if in_zone is not None:
            skipped &= in_zone
        if skipped.any():
            raise InputError(
                f"{clock.table.where(skipped.argmax())}: the clocks in {zone} skipped this time: "
                "check `time_zone`"
            )
    return offsets


def infer_zone(clocks: Sequence[WallClock]) -> tuple[tzinfo, str] | None:
    """A zone whose clocks go back just where these rows' times do, and a remark that says so."""
    for zone in map(ZoneInfo, _TYPICAL_ZONES):
        for clock in clocks:
            row = _start_of_repeated_hour(clock, zone)
            if row is not None and not any(_has_skipped_time(other, zone) for other in clocks):
                return zone, (
                    f"time runs backwards at {clock.table.where(row)}, just as the clocks go back "
                    f"in {zone}, so that hour is played twice: set `time_zone` to confirm it, or "
                    'to "UTC" if the clocks did not change'
                )
    return None


def suspected_changes(clock: WallClock, is_dated: bool) -> list[str]:
    """Remarks on what may be a clock change, in times that are played as they stand."""
    rows = clock.oldest_first
    times = clock.times[rows]
    steps = np.diff(times)
    time_of_day = times[1:] % DAY
    at_night = (time_of_day >= _NIGHT[0]) | (time_of_day < _NIGHT[1])
    went_back = at_night & (steps >= -HOUR) & (steps < 0)
    if went_back.any():
        remedy = "set `time_zone`" if is_dated else "add the dates and set `time_zone`"
        return [
            f"time runs backwards at {clock.table.where(rows[went_back.argmax() + 1])}, so the "
            f"rows were sorted: if the clocks went back there, {remedy}"
        ]
    if not is_dated or not (steps > HOUR).any() or np.median(steps) > HOUR:
        return []
    for zone in map(ZoneInfo, _TYPICAL_ZONES):
        for change in _changes(zone, _days_around(times)):
            jumped = (times[:-1] < change.start) & (times[1:] >= change.end) & (steps <= 2 * HOUR)
            if change.shift > 0 and jumped.any():
                return [
                    f"an hour is missing before {clock.table.where(rows[jumped.argmax() + 1])}, "
                    f"just as the clocks go forward in {zone}: if they did, set `time_zone`"
                ]
    return []


def _days_around(times: Array) -> range:
    first, last = np.clip([times.min() // DAY, times.max() // DAY], *_KNOWN_DAYS)
    return range(int(first) - 1, int(last) + 2)


def _offset_at(utc: float, zone: tzinfo) -> float:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=utc)
    return (moment.astimezone(zone).utcoffset() or timedelta()).total_seconds()


def _changes(zone: tzinfo, days: range) -> list[ClockChange]:
    changes = []
    before = _offset_at(days.start * DAY, zone)
    for day in days:
        after = _offset_at((day + 1) * DAY, zone)
        if after != before:
            moment = day * DAY
            while _offset_at(moment, zone) == before:
                moment += _QUARTER_HOUR
            start, end = sorted((moment + before, moment + after))
            changes.append(ClockChange(start, end, after - before))
        before = after
    return changes


def _second_pass(clock: WallClock, change: ClockChange) -> Array:
    """The rows that were logged after the clocks went back. Only their order tells them."""
    rows = clock.oldest_first
    in_hour = change.covers(clock.times[rows])
    own = rows[in_hour]
    steps = np.diff(clock.times[own])
    if (steps < 0).any():
        return own[steps.argmin() + 1 :]

    repeats = np.flatnonzero(steps == 0) + 1
    repeats_elsewhere = np.diff(clock.times[rows[~in_hour]]) == 0
    if repeats.size and repeats_elsewhere.sum() <= _RARE * len(repeats_elsewhere):
        if 2 * len(repeats) == len(own):  # Hourly rows, or rows that were sorted by local time.
            return own[repeats]
        if len(repeats) == 1:
            return own[repeats[0] :]

    # A tag with few rows need not step back itself. In an export sorted by time, the others do.
    everyone = np.flatnonzero(change.covers(clock.times))
    is_one_block = (np.diff(everyone) == 1).all()
    everyone = everyone[:: direction(clock.times)]
    steps_back = np.flatnonzero(np.diff(clock.times[everyone]) < 0)
    if is_one_block and len(steps_back) == 1:
        return everyone[steps_back[0] + 1 :]
    return own[:0]


def _start_of_repeated_hour(clock: WallClock, zone: tzinfo) -> int | None:
    """The first row of a second pass, if that explains the rows' order better than chance does."""
    if (np.diff(clock.times) * direction(clock.times) > 0).all():
        return None
    for change in _changes(zone, _days_around(clock.times)):
        if change.shift > 0:
            continue
        second_pass = _second_pass(clock, change)
        if not second_pass.size:
            continue
        rows = clock.oldest_first
        rows = rows[abs(clock.times[rows] - change.start) < _NEARBY]
        local = clock.times[rows]
        is_later = (local >= change.end) | np.isin(rows, second_pass)
        corrected = np.sort(local - change.shift * is_later)
        steps = np.diff(local)
        # Two rows that are merely swapped would open a gap of nearly an hour.
        usual_gap = max(2 * steps.max(initial=0), HOUR / 2)
        if (steps < 0).sum() <= 1 and np.diff(corrected).max(initial=0) <= usual_gap:
            return int(second_pass[0])
    return None


def _has_skipped_time(clock: WallClock, zone: tzinfo) -> bool:
    changes = _changes(zone, _days_around(clock.times))
    return any(change.shift > 0 and change.covers(clock.times).any() for change in changes)
