"""The time series of tags in a historian's export."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.hierarchy.options import Options
from rtoloop.plants.data import time_column
from rtoloop.plants.data.cells import as_text
from rtoloop.plants.data.clock_changes import direction
from rtoloop.plants.data.flags import (
    FOREIGN_QUALITY_WORDS,
    Flags,
    flag_columns,
    kind_of,
    read_flags,
)
from rtoloop.plants.data.numerals import DecimalMark
from rtoloop.plants.data.repeats import Repeated, merge_repeats
from rtoloop.plants.data.stamps import DateOrder
from rtoloop.plants.data.table import DataTable, read_table
from rtoloop.plants.data.time_column import Places
from rtoloop.plants.data.timestamps import (
    StampColumn,
    Times,
    require_within_century,
    seconds_of,
    stacked,
    time_zone,
)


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
    time: str | list[str] | None = None
    """The column of this tag's own times. By default, the one named after it or next to it."""
    quality: bool | str = True
    """The column of this tag's quality flags. By default it is found by name; false heeds none."""
    good: list[str | int] | None = None
    """The flags that mark a good value, such as [1]. By default, the usual words and OPC codes."""


@dataclass(frozen=True)
class ExportFormat:
    """What a file may leave open. `Replay` has an option for each."""

    time: str | list[str] | None = None
    seconds_per_unit: float | None = None
    """Where the times are plain numbers."""
    date_order: DateOrder | None = None
    time_zone: str | None = None
    decimal: DecimalMark | None = None
    sheet: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    repeated: Repeated | None = None


@dataclass(frozen=True, eq=False)
class Series:
    """The good values of one tag."""

    milliseconds: Array
    """Rising, from the earliest row."""
    values: Array


def read_series(
    path: Path, columns: Sequence[Column], form: ExportFormat
) -> tuple[list[Series], list[str]]:
    """A series for each column, all on one clock; and remarks on what was passed over."""
    table = read_table(
        path,
        _named_columns(columns, form),
        sheet=form.sheet,
        decimal=form.decimal,
        expected=[*form.where.values(), *FOREIGN_QUALITY_WORDS],
    )
    tags = [table.place(source.column) for source in columns]
    clocks, clock_remarks = _clocks(table, columns, form)
    tags_by_clock = defaultdict(list)
    for clock, tag in zip(clocks, tags, strict=True):
        tags_by_clock[clock].append(tag)
    timelines, time_remarks = _timelines(table, tags_by_clock, form)

    taken = {*tags, *map(table.place, form.where)}
    series, remarks = [], [*table.remarks, *clock_remarks, *time_remarks]
    for source, clock in zip(columns, clocks, strict=True):
        rows, milliseconds = timelines[clock]
        found, its_remarks = _series(rows, milliseconds, source, taken | {*clock}, form.repeated)
        series.append(found)
        remarks += its_remarks
    return series, remarks


def _listed(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []


def _named_columns(columns: Sequence[Column], form: ExportFormat) -> list[str]:
    names = [source.column for source in columns] + _listed(form.time) + list(form.where)
    for source in columns:
        names += _listed(source.time)
        if isinstance(source.quality, str):
            names.append(source.quality)
    return names


def _clocks(
    table: DataTable, columns: Sequence[Column], form: ExportFormat
) -> tuple[list[Places], list[str]]:
    """Where each column's times stand."""
    tags = [table.place(source.column) for source in columns]
    clocks, remarks, found = [], [], None
    for source, tag in zip(columns, tags, strict=True):
        if names := _listed(source.time or form.time):
            clocks.append(time_column.named_time_columns(table, names, tag))
            continue
        are_numbers = form.seconds_per_unit is not None
        found = found or time_column.find_time_columns(table, tags, are_numbers)
        clock, doubts = found.of_tag(tag)
        clocks.append(clock)
        remarks += doubts
    return clocks, remarks


def _timelines(
    table: DataTable, tags_by_clock: Mapping[Places, list[int]], form: ExportFormat
) -> tuple[dict[Places, tuple[DataTable, Array]], Sequence[str]]:
    """For each clock, the rows that `where` selects, and their times in milliseconds.

    The origin is the earliest row of all, so that the tags of a long export keep in step.
    """
    tables, selections, numbers, stamp_columns = [], [], [], []
    for clock, tags in tags_by_clock.items():
        if form.seconds_per_unit is None:
            rows, stamps = time_column.rows_with_stamps(table, clock, tags)
            selected = _selected(rows, form.where)
            stamp_columns.append(StampColumn(rows, stamps, selected))
        else:
            rows = time_column.rows_with_numbers(table, clock[0], tags)
            selected = _selected(rows, form.where)
            numbers.append(form.seconds_per_unit * rows.numbers_at(clock[0]))
        tables.append(rows)
        selections.append(selected)

    zone = None if form.time_zone is None else time_zone(form.time_zone)
    times = seconds_of(stamp_columns, form.date_order, zone) if stamp_columns else Times(numbers)
    every_time = np.concatenate(times.seconds)
    require_within_century(stacked(tables), every_time)
    timelines = {}
    for clock, rows, selected, seconds in zip(
        tags_by_clock, tables, selections, times.seconds, strict=True
    ):
        milliseconds = np.round(1000 * (seconds - every_time.min())).astype(np.int64)
        timelines[clock] = rows.only(selected), milliseconds[selected]
    return timelines, times.remarks


def _selected(table: DataTable, where: Mapping[str, str]) -> Array:
    selected = np.ones(len(table.rows), dtype=bool)
    for name, text in where.items():
        selected[selected] = table.only(selected).matching(name, text)
    return selected


def _series(
    table: DataTable,
    milliseconds: Array,
    source: Column,
    taken: set[int],
    repeated: Repeated | None,
) -> tuple[Series, list[str]]:
    all_flags = _flags(table, source, taken)
    is_flagged, remarks = _heed(table, source.column, all_flags)
    step = direction(milliseconds)
    table, milliseconds = table.only(~is_flagged), milliseconds[~is_flagged]

    values = table.numbers(source.column)
    low, high = source.valid or (-np.inf, np.inf)
    is_good = (low <= values) & (values <= high)
    if not is_good.any():
        within = " within `valid`" if source.valid else ""
        raise InputError(f"{table.file}: the column {source.column!r} holds no number{within}")
    cells = table.cells(source.column)
    bad = [row for row in np.flatnonzero(~is_good).tolist() if cells[row] != ""]
    if bad:
        remarks.append(
            f"passed over {_count(len(bad), 'bad cell')} in {source.column!r}, "
            f"from {cells[bad[0]]!r:.40} in {table.where(bad[0])}"
        )

    rows = np.flatnonzero(is_good)[::step]
    rows = rows[np.argsort(milliseconds[rows], kind="stable")]
    used = taken.union(*(table.places(flags.name) for flags in all_flags))
    times, merged, more = merge_repeats(
        table, source.column, rows, milliseconds[rows], values[rows], used, repeated
    )
    return Series(times, source.scale * merged + source.offset), remarks + more


def _flags(table: DataTable, source: Column, taken: set[int]) -> list[Flags]:
    if source.quality is False:
        return []
    if isinstance(source.quality, str):
        kinds = {table.place(source.quality): kind_of(source.quality)}
    else:
        kinds = flag_columns(table, table.place(source.column), taken)
    if source.good is not None and not kinds:
        raise InputError(
            f"{table.file} has no column of flags for {source.column!r}, to which `good` could "
            "apply: name it with `quality`"
        )
    return [read_flags(table, place, kind, source.good) for place, kind in kinds.items()]


def _heed(table: DataTable, name: str, all_flags: list[Flags]) -> tuple[Array, list[str]]:
    """Which rows are flagged as bad, and remarks on them."""
    is_flagged = np.zeros(len(table.rows), dtype=bool)
    remarks: list[str] = []
    if not all_flags:
        return is_flagged, remarks
    is_filled = np.array([cell != "" for cell in table.cells(name)])
    for flags in all_flags:
        is_flagged |= flags.is_bad
        bad = np.flatnonzero(flags.is_bad & is_filled)
        if bad.size:
            first = f"{as_text(flags.cells[bad[0]])!r:.40} in {table.where(bad[0])}"
            if is_flagged[is_filled].all():
                raise InputError(
                    f"the column {flags.name!r} marks every value of {name!r} as bad, from "
                    f"{first}: list the flags to believe in `good`, or set quality = false"
                )
            remarks.append(
                f"passed over {_count(len(bad), 'value')} of {name!r} that the quality column "
                f"{flags.name!r} marks as bad, from {first}"
            )
        if flags.unknown:
            remarks.append(
                f"{table.file} has {flags.doubt}, and their rows are played: "
                "list the flags to believe in `good`, or set quality = false"
            )
    return is_flagged, remarks


def _count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"
