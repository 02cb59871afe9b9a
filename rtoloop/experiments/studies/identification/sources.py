"""The signals of a plant test: from a historian's export, a run's result, or a DataFrame."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from rtoloop.experiments.results.result import Result
from rtoloop.hierarchy.clock import SECOND, UNITS
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Array
from rtoloop.plants.data.series import Column, ExportFormat, Series, read_series
from rtoloop.plants.data.table import read_table
from rtoloop.plants.data.time_column import find_time_columns
from rtoloop.plants.fitting.identification.record import Signal

TIME_UNITS = ("ms", "s", "min", "h", "d")
_SHORTEST_STEP = 0.1
"""Times are read to the millisecond. Plain numbers with smaller steps cannot well be seconds."""


@dataclass(frozen=True)
class Source:
    """Times are in seconds."""

    name: str
    signals: dict[str, Signal]
    time_unit: str | None = None
    """The one that it counts in, if it does."""
    units: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def from_file(
    path: Path, columns: Mapping[str, Column], form: ExportFormat, time_unit: str | None
) -> Source:
    """Times are dates if they can be. Otherwise they are numbers, whose unit may be guessed."""
    wanted = list(columns.values())
    try:
        series, remarks = read_series(path, wanted, form)
        time_unit = None
    except InputError as error:
        if "`time_unit`" not in str(error):
            raise
        guesses: list[str] = []
        if time_unit is None:
            time_unit, guesses = _unit_of_numbers(path, wanted, form)
        series, remarks = read_series(path, wanted, _counting_in(form, time_unit))
        remarks = guesses + remarks
    signals = {name: _in_seconds(each) for name, each in zip(columns, series, strict=True)}
    return Source(path.name, signals, time_unit, remarks=list(dict.fromkeys(remarks)))


def from_result(
    result: Result, name: str, columns: Mapping[str, Column], strategy: str | None
) -> Source:
    """The sensors' readings, if a `test-signal` layer kept them, or else the true values."""
    readings = result.readings
    tested = list(readings.strategy.unique())
    require_known("strategy", [strategy] if strategy else [], result.summary["strategies"])
    if strategy is None:
        choices = tested or list(result.summary["strategies"])
        if len(choices) > 1:
            raise InputError(f"say which strategy is the test: choose from {', '.join(choices)}")
        [strategy] = choices

    plant, remarks = result.summary["plant"], []
    if strategy in tested:
        rows = readings[readings.strategy == strategy].drop_duplicates("time")
        inputs = [name for name, about in plant["variables"].items() if about["kind"] == "input"]
        rows[inputs] = rows[inputs].shift(-1)  # A reading has the inputs that held until then.
    else:
        rows = result.series[result.series.strategy == strategy]
        remarks.append(
            f"{strategy} has no test-signal layer, so these are true values with no sensor noise"
        )
    if plant["stand_in"]:
        remarks.append(f"the data are those of a stand-in plant: {plant['stand_in']}")
    source = from_frame(rows.drop(columns="strategy"), columns, "time", plant["time_unit"])
    variables = plant["variables"]
    units = {key: variables.get(each.column, {}).get("unit", "") for key, each in columns.items()}
    return replace(source, name=name, units=units, remarks=remarks)


def from_frame(
    frame: pd.DataFrame, columns: Mapping[str, Column], time: str | None, time_unit: str | None
) -> Source:
    """The times are in the column `time`, or in one that is called so, or else in the index."""
    frame = frame.rename(columns=str)
    require_known("column", [each.column for each in columns.values()], list(frame.columns))
    require_known("column", [time] if time else [], list(frame.columns))
    time = time or next((name for name in frame.columns if name.lower() == "time"), None)
    times, remarks = pd.Index(frame[time] if time else frame.index), []
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        seconds, time_unit = pd.TimedeltaIndex(times - times.min()).total_seconds().to_numpy(), None
    elif pd.api.types.is_numeric_dtype(times):
        if time_unit is None:
            time_unit = "s"
            remarks.append("the times are plain numbers, and are taken as seconds: set `time_unit`")
        seconds = times.to_numpy(dtype=float) * UNITS[time_unit] / SECOND
    else:
        raise InputError("the times must be numbers or dates: convert them with pd.to_datetime")

    signals = {}
    for name, each in columns.items():
        values = pd.to_numeric(frame[each.column], errors="coerce").to_numpy(float, na_value=np.nan)
        signals[name] = _good_rows(each, seconds, values)
    return Source("a DataFrame", signals, time_unit, remarks=remarks)


def _good_rows(column: Column, seconds: Array, values: Array) -> Signal:
    low, high = column.valid or (-np.inf, np.inf)
    is_good = np.isfinite(seconds) & np.isfinite(values) & (low <= values) & (values <= high)
    if not is_good.any():
        raise InputError(f"the column {column.column!r} holds no number")
    times, last_rows = np.unique(seconds[is_good][::-1], return_index=True)
    return times, column.scale * values[is_good][::-1][last_rows] + column.offset


def _in_seconds(series: Series) -> Signal:
    return series.milliseconds / 1000, series.values


def _counting_in(form: ExportFormat, time_unit: str) -> ExportFormat:
    return replace(form, seconds_per_unit=UNITS[time_unit] / SECOND)


def _unit_of_numbers(
    path: Path, columns: Sequence[Column], form: ExportFormat
) -> tuple[str, list[str]]:
    """From a heading such as "time (min)" or "t_h". Without one it is a guess, with a remark."""
    names = [each.column for each in columns]
    table = read_table(path, names, sheet=form.sheet, decimal=form.decimal)
    tags = [table.place(name) for name in names]
    if isinstance(form.time, str):
        place = table.place(form.time)
    else:
        (place, *_), _ = find_time_columns(table, tags, are_numbers=True).of_tag(tags[0])
    heading = table.names[place]
    for word in reversed(re.findall(r"[a-z]+", heading.lower())):
        for unit in TIME_UNITS:
            if UNITS.get(word, UNITS.get(word.removesuffix("s"))) == UNITS[unit]:
                return unit, []
    steps = np.diff(np.unique(table.numbers_at(place)))
    unit = "h" if len(steps) and np.nanmedian(steps) < _SHORTEST_STEP else "s"
    return unit, [
        f"the times in {heading!r} are plain numbers, and are taken to be in {unit}: "
        "if they are not, set the time unit"
    ]
