"""Find the row of column names below a preamble, and the rows of data below that."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice, pairwise

from rtoloop.hierarchy.errors import InputError
from rtoloop.plants.data.cells import Cell, MisquotedLine, Row, UncalculatedFormula, as_text
from rtoloop.plants.data.column_names import normal_form, places_of
from rtoloop.plants.data.numerals import readings

_DATE_OR_TIME = re.compile(
    r"\d:\d\d"  # 8:05
    r"|\d[-/. ]\w+[-/., ]+\d\d"  # 14.03.2024, 14 March 2024
    r"|^[^\W\d]+\.? \d+, \d{4}"  # March 14, 2024
    r"|\d ?[年년]"
)


def looks_like_time(cell: Cell) -> bool:
    """A quick and generous test, which does not say that the date exists."""
    return isinstance(cell, str) and _DATE_OR_TIME.search(cell) is not None


def find_header(head: Sequence[Row], wanted: Sequence[str]) -> tuple[int, int] | None:
    """Which of these rows is the header, and how many records follow it.

    It holds all `wanted` names. A preamble or a summary may list them too, so of several such
    rows it is the one that heads the most records.
    """
    candidates = _rows_with_names(head, wanted) if wanted else _row_of_any_names(head)
    records = {}
    for start, end in pairwise([*candidates, len(head)]):
        width = len(head[start][1])
        records[start] = sum(_is_record(cells, width) for _, cells in head[start + 1 : end])
    if not records:
        return None
    best = max(records, key=lambda start: (records[start], len(head[start][1]) > 1))
    return best, records[best]


def data_rows(file: str, header: list[Cell], rows: Iterable[Row]) -> list[Row]:
    """Without units, notes and repeated headers."""
    kept = []
    for line, cells in rows:
        if isinstance(cells[0], MisquotedLine):
            raise InputError(
                f"{file}, line {line}: a quotation mark is not closed, or stands astray"
            )
        if cells == header:
            continue
        if _is_data(cells):
            kept.append((line, cells))
        elif Counter(cells) == Counter(header):
            raise InputError(
                f"{file}, line {line}: the columns change their order here: "
                "give all rows one order, or split the file"
            )
    if not kept:
        raise InputError(f"{file} has column names, but no rows of data below them")
    return kept


def _rows_with_names(head: Sequence[Row], wanted: Sequence[str]) -> list[int]:
    """A header that is repeated on each page counts once."""
    first_name = normal_form(wanted[0]).casefold()
    found: dict[tuple[Cell, ...], int] = {}
    for number, (_, cells) in enumerate(head):
        if first_name not in normal_form(" ".join(map(as_text, cells))).casefold():
            continue  # This is only quicker than the test below.
        if all(places_of(name, cells) for name in wanted):
            found.setdefault(tuple(cells), number)
    return list(found.values())


def _row_of_any_names(head: Sequence[Row]) -> list[int]:
    """The first row of text that is as wide as the data, or lacks only a name for row labels."""
    data = [cells for _, cells in head if _is_data(cells)]
    records = [cells for cells in data if _is_record(cells, len(cells))]
    widths = Counter(map(len, records or data))
    if not widths:
        return []
    usual_width = max(widths, key=lambda width: (widths[width], width))
    for width in (usual_width, max(usual_width - 1, 2)):
        for number, (_, cells) in enumerate(head):
            if len(cells) >= width and "" not in cells[1:width] and not _is_data(cells):
                return [number]
    return []


def _is_value(cell: Cell) -> bool:
    return looks_like_time(cell) or bool(readings(cell)) or isinstance(cell, UncalculatedFormula)


def _is_data(cells: list[Cell]) -> bool:
    is_comment = f"{cells[0]} ".startswith("# ")
    return not is_comment and any(map(_is_value, cells))


def _is_record(cells: list[Cell], width: int) -> bool:
    """A row of a table has several values, where a setting in a preamble has one."""
    needed = min(width, 2)
    return len(list(islice(filter(_is_value, cells), needed))) == needed
