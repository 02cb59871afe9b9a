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
from rtoloop.hierarchy.options import Period, Time
from rtoloop.plants.data.numerals import DecimalMark
from rtoloop.plants.data.paths import local_path
from rtoloop.plants.data.repeats import Repeated
from rtoloop.plants.data.series import Column, ExportFormat, read_series
from rtoloop.plants.data.stamps import DateOrder
from rtoloop.plants.process.disturbances import Change, Disturbance

_Values = Iterator[tuple[int, dict[str, float]]]
"""Times in the file, each with the value of every condition."""


@dataclass(frozen=True, eq=False)
class _Signal:
    """A staircase: each value holds until the next."""

    times: Array
    """Rising, in ticks from the first row."""
    values: Array

    def at(self, times: Array) -> Array:
        """Before the first value, that one holds."""
        latest = np.searchsorted(self.times, times, "right") - 1
        return self.values[np.maximum(latest, 0)]

    def mean(self, start: int, end: int) -> float:
        """Weighted by time."""
        first, last = np.searchsorted(self.times, [start + 1, end])
        edges = np.r_[start, self.times[first:last], end]
        held = self.at(edges[:-1])
        # Taken about the first value, the mean of a constant is exactly that constant.
        return float(held[0] + np.average(held - held[0], weights=np.diff(edges)))


@dataclass(frozen=True, eq=False)
class _Recording:
    """What the file holds."""

    signals: dict[str, _Signal]
    remarks: list[str]

    @property
    def length(self) -> int:
        return max(int(signal.times[-1]) for signal in self.signals.values())

    @property
    def longest_step(self) -> int:
        return max(int(np.diff(signal.times).max(initial=0)) for signal in self.signals.values())

    def rows(self, start: int) -> _Values:
        later = [signal.times[signal.times > start] for signal in self.signals.values()]
        times = np.unique(np.concatenate([[start], *later]))
        held = {name: signal.at(times) for name, signal in self.signals.items()}
        for row, time in enumerate(times):
            yield int(time), {name: float(values[row]) for name, values in held.items()}

    def means(self, start: int, period: int) -> _Values:
        for time in range(start, self.length + period, period):
            end = time + period
            yield time, {name: signal.mean(time, end) for name, signal in self.signals.items()}


class Replay(Disturbance):
    """Sets conditions from the columns of a CSV or xlsx file. Each value holds until the next.

    A column that starts with bad cells starts at its first good value. After the last row the last
    values hold, and sines and random walks add to them.

    The file may be in UTF-8, UTF-16 or UTF-32, or in a European, Chinese, Japanese or Korean code
    page. Its delimiter may be a comma, a semicolon, a tab, a bar or spaces, and its rows may come
    in any order. Times may carry an offset, or a usual European, North American or Australian
    abbreviation of a zone.

    Among quality codes, the good ones are 192 to 255 in OPC DA, those below 0x40000000 in OPC UA,
    and 0 beside the negative codes of PI.
    """

    key = "replay"

    replay: Path
    """The file, relative to the experiment file. Its earliest row plays at `at`."""
    columns: dict[str, Column] = Field(min_length=1)
    """For each condition, the name of its column, or a table with `column` and further keys."""
    skip: Time = "0 s"
    """How much of the file to pass over before playing."""
    every: Period | None = None
    """Play the mean over each such period, in place of every row. Each change costs one solve of
    the true optimum."""
    time: str | list[str] | None = None
    """The column of times, or a column of dates and one of times. By default, each tag's own, or
    else the first that holds them."""
    time_unit: Literal["ms", "s", "min", "h", "d"] | None = None
    """Where the times are plain numbers: "s" for Unix times, "d" for a spreadsheet's days."""
    date_order: DateOrder | None = None
    """Needed only where dates such as 01/02/2024 leave it open."""
    time_zone: str | None = None
    """Of times that state none, such as "Europe/Berlin". It matters if the clocks change."""
    decimal: DecimalMark | None = None
    """Needed only where numbers such as 1,234 leave it open."""
    sheet: str | None = None
    """Needed only where several sheets of a workbook have the columns."""
    where: dict[str, str] = {}
    """Keep only the rows with this text in these columns, such as { Tag = "FI-101" }."""
    repeated: Repeated | None = None
    """Which of several values at one time is played. By default, the last."""

    def __init__(self, replay: str | Path, **options: Any) -> None:
        """In Python, the file comes first: `Replay("feed.csv", columns={"F": "FI-101"})`."""
        super().__init__(replay=replay, **options)

    @field_validator("columns", mode="before", json_schema_input_type=dict[str, str | Column])
    @classmethod
    def _as_tables(cls, columns: Any) -> Any:
        if not isinstance(columns, dict):
            return columns
        return {
            name: {"column": source} if isinstance(source, str) else source
            for name, source in columns.items()
        }

    @field_validator("replay")
    @classmethod
    def _absolute(cls, file: Path) -> Path:
        return local_path(file).resolve()

    def model_post_init(self, context: Any) -> None:
        """Read the file at once, so that its faults are found before the run."""
        skip, length = ticks(self.skip), self._recording.length
        if skip > length:
            raise InputError(
                f"skip = {format_time(skip)!r} is past the end of {self.replay.name}, "
                f"at {format_time(length)}"
            )

    def names(self) -> Iterable[str]:
        return self.columns

    def events(self, duration: int) -> int:
        played = min(duration, self._recording.length)
        if self.every:
            return played // ticks(self.every)
        end = played + ticks(self.skip)
        signals = self._recording.signals.values()
        return max(int(np.searchsorted(signal.times, end)) for signal in signals)

    def remarks(self, duration: int) -> list[str]:
        remarks = list(dict.fromkeys(self._recording.remarks))
        end = ticks(self.at) + self._recording.length - ticks(self.skip)
        if end + self._recording.longest_step < duration:
            remarks.append(
                f"{self.replay.name} ends at {format_time(end)}, "
                "and its last values hold from there"
            )
        return remarks

    def changes(self, randomness: np.random.Generator) -> Iterator[Change]:
        skip = ticks(self.skip)
        if self.every:
            played = self._recording.means(skip, ticks(self.every))
        else:
            played = self._recording.rows(skip)
        previous = None
        for time, values in played:
            if values != previous:
                yield Change(ticks(self.at) + time - skip, values)
            previous = values

    @cached_property
    def _recording(self) -> _Recording:
        form = ExportFormat(
            time=self.time,
            seconds_per_unit=UNITS[self.time_unit] / SECOND if self.time_unit else None,
            date_order=self.date_order,
            time_zone=self.time_zone,
            decimal=self.decimal,
            sheet=self.sheet,
            where=self.where,
            repeated=self.repeated,
        )
        all_series, remarks = read_series(self.replay, list(self.columns.values()), form)
        signals = {
            name: _Signal(series.milliseconds * UNITS["ms"], series.values)
            for name, series in zip(self.columns, all_series, strict=True)
        }
        return _Recording(signals, remarks)
