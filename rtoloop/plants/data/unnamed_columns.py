"""Tables whose header does not name every column."""

import re
from collections.abc import Sequence

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Names
from rtoloop.plants.data.cells import Cell, Row, Sheet
from rtoloop.plants.data.column_names import places_of, words_of
from rtoloop.plants.data.header import looks_like_time
from rtoloop.plants.data.numerals import readings

_LABEL_WORDS = frozenset(("no", "nr", "id", "index", "row", "run", "case", "sample", "tag", "name"))
"""A first column with such a name holds the labels itself."""


def aligned_names(
    file: str, names: Names, rows: list[Row], sheet: Sheet, wanted: Sequence[str]
) -> tuple[Names, list[str]]:
    """A name, which may be empty, for each cell of a row; and remarks on how they were placed."""
    names = _moved_off_times(names, rows[0][1])
    too_wide = [(line, cells) for line, cells in rows if len(cells) > len(names)]
    if not too_wide:
        return names, []
    if _has_row_labels(names, rows, sheet, wanted):
        remark = f"{file} has no name for one column, so each row's first cell is taken as a label"
        return ("", *names), [remark]
    line, cells = too_wide[0]
    raise InputError(
        f"{file}, line {line}: {len(cells)} cells under {len(names)} column names: "
        "name each column, and quote cells that hold commas"
    )


def _moved_off_times(names: Names, cells: list[Cell]) -> Names:
    """Some exports head each pair of columns, time and value, with the tag's name alone."""
    tags, gaps = names[::2], names[1::2]
    times, values = cells[::2], cells[1::2]
    is_paired = len(tags) > 1 and len(values) == len(tags) and all(tags) and not any(gaps)
    if not is_paired or not all(map(looks_like_time, times)) or any(map(looks_like_time, values)):
        return names
    moved: list[str] = []
    for tag in tags:
        moved += ["", tag]
    return tuple(moved)


def _has_row_labels(names: Names, rows: list[Row], sheet: Sheet, wanted: Sequence[str]) -> bool:
    """As R writes a table: each row starts with a label of its own, which has no name above it."""
    widths = [len(cells) for _, cells in rows]
    if max(widths) != len(names) + 1 or widths.count(max(widths)) <= len(rows) / 2:
        return False
    labels = [cells[0] for _, cells in rows]
    if len(set(labels)) < len(labels):
        return False
    if sheet.quotes_first_cell and all(str(label).isdecimal() for label in labels):
        return True
    if _LABEL_WORDS.issuperset(words_of(names[0])):
        return False
    if any(map(looks_like_time, labels)):
        # The first name may well be that of these times, unless it is wanted for its values.
        return any(places_of(name, names[:1]) for name in wanted)
    is_measured = any(readings(label) and not str(label).isdecimal() for label in labels)
    may_be_split = sheet.delimiter == "," and _may_have_decimal_commas(rows)
    return sheet.quotes_first_cell or not (is_measured or may_be_split)


def _may_have_decimal_commas(rows: list[Row]) -> bool:
    """Then 1,5 was split into two cells."""
    lines = [",".join(map(str, cells)) for _, cells in rows]
    has_decimal_points = any(re.search(r",-?\d*\.\d+(,|$)", line) for line in lines)
    return not has_decimal_points and any(re.search(r",-?\d+,\d+(,|$)", line) for line in lines)
