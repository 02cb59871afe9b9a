"""Find a table's times, and the rows that have one."""

import re
from collections.abc import Sequence

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.data.numerals import readings
from rtoloop.plants.data.table import DataTable
from rtoloop.plants.data.timestamps import DateOrder, parse_stamp, seconds_of

_SAMPLE = 20


def timed_rows(
    table: DataTable,
    clock: Sequence[str],
    signals: Sequence[str],
    unit: float | None,
    order: DateOrder | None,
    zone: str | None,
) -> tuple[DataTable, Array]:
    """The rows that have a time, and those times in seconds.

    `clock` names the time columns, if known, and `unit` is in seconds, if they hold numbers. A row may lack a time
    only if it has no number under `signals`, or if it is a label such as "Total" before or after all the others.
    """
    columns = [table.cells(name) for name in clock] or [
        table.column(i) for i in _places(table, signals, unit)
    ]
    if unit is not None:
        known = np.array([bool(readings(cell)) for cell in columns[0]])
        table = _without_strays(
            table,
            known,
            [str(cell) for cell in columns[0]],
            signals,
            "a number, as `time_unit` says",
        )
        return table, unit * table.numbers(
            clock[0] if clock else table.names[_places(table, signals, unit)[0]]
        )
    texts = list(map(str, columns[-1]))
    if len(columns) > 1:  # A workbook's dates come with a time of midnight.
        texts = [
            f"{str(day).removesuffix(' 00:00:00')} {time}"
            for day, time in zip(columns[0], texts, strict=True)
        ]
    stamps = [parse_stamp(text) for text in texts]
    kind = "a date or time" if any(stamps) else "a date or time (set `time_unit` for plain numbers)"
    table = _without_strays(
        table, np.array([stamp is not None for stamp in stamps]), texts, signals, kind
    )
    return table, seconds_of(table, [stamp for stamp in stamps if stamp], order, zone)


def _places(table: DataTable, signals: Sequence[str], unit: float | None) -> list[int]:
    """The first column of dates or times, with the next if it completes it; or the first named column of numbers."""
    taken = {place for name in signals for place in table.places(name)}
    free = [place for place in range(len(table.names)) if place not in taken]
    if unit is not None and (named := [place for place in free if table.names[place]]):
        return named[:1]
    head = table.only(row < _SAMPLE for row in range(len(table.rows)))
    stamps = {
        place: [x for cell in head.column(place) if (x := parse_stamp(str(cell)))] for place in free
    }
    timed = [place for place in free if 2 * len(stamps[place]) >= len(head.rows)]
    if not timed:
        raise InputError(
            f"{table.file} has no column of dates or times: name it with `time`, and set `time_unit` for plain numbers"
        )
    days = [place for place in timed[:2] if all(x.dates and not x.seconds for x in stamps[place])]
    hours = [place for place in timed[:2] if not any(x.dates for x in stamps[place])]
    return days + hours if days and hours else timed[:1]


def _without_strays(
    table: DataTable, known: Array, texts: list[str], signals: Sequence[str], kind: str
) -> DataTable:
    columns, timed = [table.cells(name) for name in signals], np.flatnonzero(known)
    for row in np.flatnonzero(~known).tolist():
        is_label = (
            timed.size
            and not timed[0] < row < timed[-1]
            and re.fullmatch(r"\D*[^\W\d]\D*", texts[row])
        )
        if not timed.size or (not is_label and any(readings(cells[row]) for cells in columns)):
            raise InputError(
                f"{table.where(row)}: {texts[row]!r:.40} is not {kind}: correct it, or remove the row"
            )
    return table.only(known)
