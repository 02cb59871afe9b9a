"""Conditions replayed from a historian's export."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from rtoloop.hierarchy.clock import SECOND, UNITS, format_time, ticks
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.hierarchy.options import Options, Period, Time
from rtoloop.plants.data.numerals import DecimalMark
from rtoloop.plants.data.table import DataTable, read_table
from rtoloop.plants.data.time_column import timed_rows
from rtoloop.plants.data.timestamps import DateOrder
from rtoloop.plants.process.disturbances import Change, Disturbance

_CENTURY = 36_525 * 86_400


class Column(Options):
    """Where a replayed condition comes from. Its value is `scale` times the cell, plus `offset`."""

    column: str
    """The name at the head of the column."""
    scale: float = 1.0
    """A factor, such as 0.01 for a fraction that was logged in percent."""
    offset: float = 0.0
    """Added after scaling."""
    valid: tuple[float, float] | None = None
    """The least and the greatest cell to believe. Others, such as -9999, count as bad."""


@dataclass(frozen=True, eq=False)
class _Signal:
    times: Array
    """Rising, in ticks from the first row."""
    values: Array
    remark: str
    """On the cells that were passed over, if any."""

    def at(self, times: Array) -> Array:
        """Before the first good value, that one holds."""
        return self.values[np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)]

    def mean(self, start: int, end: int) -> float:
        edges = np.r_[start, self.times[slice(*np.searchsorted(self.times, [start + 1, end]))], end]
        held = self.at(edges[:-1])
        return float(held[0] + np.average(held - held[0], weights=np.diff(edges)))


class Replay(Disturbance):
    """Sets conditions from the columns of a CSV or xlsx file. Each value holds until the next good one."""

    key = "replay"

    replay: Path
    """The file, relative to the experiment file. Its earliest row plays at `at`."""
    columns: dict[str, Column] = Field(min_length=1)
    """For each condition, the name of its column, or a table with `column`, `scale`, `offset` and `valid`."""
    skip: Time = "0 s"
    """How much of the file to pass over before playing."""
    every: Period | None = None
    """Play the mean over each such period, in place of every row. Each change costs one solve of the true optimum."""
    time: str | list[str] | None = None
    """The column of times, or a column of dates and one of times. By default, the first that holds them."""
    time_unit: Literal["ms", "s", "min", "h", "d"] | None = None
    """Where the times are plain numbers: "s" for Unix times, "d" for a spreadsheet's day numbers."""
    date_order: DateOrder | None = None
    """Needed only where dates such as 01/02/2024 leave it open."""
    time_zone: str | None = None
    """Of times that state none, such as "Europe/Berlin". It matters if the clocks change within the file."""
    decimal: DecimalMark | None = None
    """Needed only where numbers such as 1,234 leave it open."""
    sheet: str | None = None
    """Needed only where several sheets of a workbook have the columns."""
    where: dict[str, str] = {}
    """Keep only the rows with this text in these columns, such as { Tag = "FI-101" }."""

    def __init__(self, replay: str | Path, **options: Any) -> None:
        """In Python, the file comes first: `Replay("feed.csv", columns={"F": "FI-101"})`."""
        super().__init__(replay=replay, **options)

    @field_validator("columns", mode="before", json_schema_input_type=dict[str, str | Column])
    @classmethod
    def _named(cls, columns: Any) -> Any:
        if not isinstance(columns, dict):
            return columns
        return {name: {"column": x} if isinstance(x, str) else x for name, x in columns.items()}

    @field_validator("replay")
    @classmethod
    def _absolute(cls, file: Path) -> Path:
        return file.resolve()

    def model_post_init(self, context: Any) -> None:
        """Read the file at once, so that its faults are found before the run."""
        if (skip := ticks(self.skip)) > self._length:
            raise InputError(
                f"skip = {format_time(skip)!r} is past the end of {self.replay.name}, at {format_time(self._length)}"
            )

    def names(self) -> Iterable[str]:
        return self.columns

    def events(self, duration: int) -> int:
        played = min(duration, self._length)
        if self.every:
            return played // ticks(self.every)
        return max(
            int(np.searchsorted(x.times, played + ticks(self.skip))) for x in self._signals.values()
        )

    def remarks(self, duration: int) -> list[str]:
        remarks = [signal.remark for signal in self._signals.values() if signal.remark]
        end = ticks(self.at) + self._length - ticks(self.skip)
        longest_step = max(
            int(np.diff(signal.times).max(initial=0)) for signal in self._signals.values()
        )
        if end + longest_step < duration:
            remarks.append(
                f"{self.replay.name} ends at {format_time(end)}, and its last values hold from there"
            )
        return list(dict.fromkeys(remarks))

    def changes(self, randomness: np.random.Generator) -> Iterator[Change]:
        skip, last = ticks(self.skip), None
        for time, values in (
            self._means(skip, ticks(self.every)) if self.every else self._rows(skip)
        ):
            if values != last:
                yield Change(ticks(self.at) + time - skip, last := values)

    def _rows(self, start: int) -> Iterator[tuple[int, dict[str, float]]]:
        times = np.unique(
            np.concatenate([[start], *(x.times[x.times > start] for x in self._signals.values())])
        )
        held = {name: signal.at(times) for name, signal in self._signals.items()}
        for row, time in enumerate(times):
            yield int(time), {name: float(values[row]) for name, values in held.items()}

    def _means(self, start: int, period: int) -> Iterator[tuple[int, dict[str, float]]]:
        for time in range(start, self._length + period, period):
            yield (
                time,
                {name: signal.mean(time, time + period) for name, signal in self._signals.items()},
            )

    @property
    def _length(self) -> int:
        return max(int(signal.times[-1]) for signal in self._signals.values())

    @cached_property
    def _signals(self) -> dict[str, _Signal]:
        headers = [source.column for source in self.columns.values()]
        clock = [self.time] if isinstance(self.time, str) else self.time or []
        table = read_table(
            self.replay, [*headers, *clock, *self.where], sheet=self.sheet, decimal=self.decimal
        )
        unit = UNITS[self.time_unit] / SECOND if self.time_unit else None
        table, seconds = timed_rows(table, clock, headers, unit, self.date_order, self.time_zone)
        if np.ptp(seconds) > _CENTURY:
            ends = (
                f"{table.where(int(seconds.argmin()))} and line {table.rows[seconds.argmax()][0]}"
            )
            raise InputError(
                f"{ends} are more than a century apart: check their times, and `time_unit`"
            )
        times = 1000 * np.round(1000 * (seconds - seconds.min())).astype(np.int64)
        for name, text in self.where.items():
            kept = table.matching(name, text)
            table, times = table.only(kept), times[kept]
        return {name: _signal(table, times, source) for name, source in self.columns.items()}


def _signal(table: DataTable, times: Array, source: Column) -> _Signal:
    cells, (low, high) = table.numbers(source.column), source.valid or (-np.inf, np.inf)
    good = (low <= cells) & (cells <= high)
    if not good.any():
        within = " within `valid`" if source.valid else ""
        raise InputError(f"{table.file}: the column {source.column!r} holds no number{within}")
    rows = np.flatnonzero(good)[np.argsort(times[good], kind="stable")]
    repeated = np.diff(times[rows]) == 0
    if (clashes := np.flatnonzero(repeated & (np.diff(cells[rows]) != 0))).size:
        first, second = rows[clashes[0]], rows[clashes[0] + 1]
        raise InputError(
            f"{table.where(second)} has the time of line {table.rows[first][0]}, and another {source.column!r}: "
            "remove one, or set `time_zone` if the clocks went back, or `where` if each row is one tag"
        )
    rows, texts = rows[np.r_[True, ~repeated]], table.cells(source.column)
    bad = [row for row in np.flatnonzero(~good).tolist() if texts[row] != ""]
    remark = ""
    if bad:
        count = f"{len(bad)} bad cell{'s' * (len(bad) > 1)} in {source.column!r}"
        remark = f"passed over {count}, from {texts[bad[0]]!r:.40} in {table.where(bad[0])}"
    return _Signal(times[rows], source.scale * cells[rows] + source.offset, remark)
