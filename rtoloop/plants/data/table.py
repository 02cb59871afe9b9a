"""A table with named columns, from a CSV file or a workbook. It need not have a time column."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Self

import numpy as np

from rtoloop.hierarchy.errors import InputError, unknown
from rtoloop.hierarchy.named import Array, Names
from rtoloop.plants.data.decoding import Cell, Row, Sheet, sheets
from rtoloop.plants.data.numerals import PLAIN, DecimalMark, is_status, readings

_HEAD = 200
"""The header is looked for in this many rows."""
_DATE_OR_TIME = re.compile(r"\d:\d\d|\d[-/. ]\w+[-/., ]+\d\d|^[^\W\d]+\.? \d+, \d{4}")


@dataclass(frozen=True)
class DataTable:
    """The rows of data, without titles, units, empty rows and repeated headers."""

    file: str
    names: Names
    rows: list[Row]
    delimiter: str
    decimal: DecimalMark | None

    def places(self, name: str) -> list[int]:
        """Names match whatever their spacing, and their case unless that alone tells two apart."""
        return _places(name, self.names)

    def column(self, place: int) -> list[Cell]:
        return [cells[place] if place < len(cells) else "" for _, cells in self.rows]

    def cells(self, name: str) -> list[Cell]:
        places = self.places(name)
        if len(places) > 1:
            raise InputError(
                f"{self.file} has {len(places)} columns named {name!r}: rename all but one"
            )
        if not places:
            raise InputError(f"{self.file}: {unknown('column', name, filter(None, self.names))}")
        return self.column(places[0])

    def numbers(self, name: str) -> Array:
        """NaN where a cell is empty or holds a status, such as "Bad". Any other text is refused."""
        cells = self.cells(name)
        distinct = dict.fromkeys(cells)
        mark = self.decimal or _shown_mark(distinct) or self._usual_mark
        values = {}
        for cell in distinct:
            try:
                values[cell] = self._number(cell, mark)
            except InputError as error:
                raise InputError(
                    f"{self.where(cells.index(cell))}, column {name!r}: {error}"
                ) from None
        return np.array([values[cell] for cell in cells])

    def matching(self, name: str, text: str) -> Array:
        """Which rows have this text in this column. Some must."""
        cells = np.array([_name(cell) for cell in self.cells(name)], dtype=object)
        if text not in cells:
            raise InputError(
                f"{self.file}: {unknown(f'value of {name!r}:', text, dict.fromkeys(cells[:10_000]))}"
            )
        return cells == text

    def only(self, kept: Iterable[bool]) -> Self:
        return replace(self, rows=[row for row, keep in zip(self.rows, kept, strict=True) if keep])

    def where(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return f"{self.file}, line {self.rows[row][0]}"

    @cached_property
    def _usual_mark(self) -> DecimalMark | None:
        return _shown_mark(cell for _, cells in self.rows[:_HEAD] for cell in cells)

    def _number(self, cell: Cell, mark: DecimalMark | None) -> float:
        if mark and isinstance(cell, str) and PLAIN[mark].fullmatch(cell):
            return float(cell.replace(",", "."))
        options = readings(cell)
        if not options and is_status(cell):
            return np.nan
        if not options or (self.decimal and self.decimal not in options):
            manner = f" with the decimal mark {self.decimal!r}" if options else ""
            raise InputError(f"{cell!r:.40} is not a number{manner}: correct the cell, or empty it")
        if len(set(options.values())) == 1:
            return next(iter(options.values()))
        mark = mark or ("," if self.delimiter == ";" and "," in str(cell) else None)
        mark = mark or ("." if self.delimiter != ";" and "." in str(cell) else None)
        if mark is None:
            either = " or ".join(f"{value:g}" for value in sorted(options.values()))
            raise InputError(
                f'{cell!r} may be {either}: set decimal = "." or ",", or drop the grouping'
            )
        return options[mark]


def read_table(
    path: Path,
    wanted: Sequence[str] = (),
    *,
    sheet: str | None = None,
    decimal: DecimalMark | None = None,
) -> DataTable:
    """The header is the first row that holds all the names in `wanted`, which also settle the code page and sheet."""
    candidates = sheets(path)
    found: list[tuple[Sheet, list[Row]]] = []
    titles, seen = [], []
    for candidate in candidates:
        titles.append(candidate.name)
        if sheet is None or not candidate.name or _places(sheet, [candidate.name]):
            head = list(islice(candidate.rows, _HEAD))
            seen.append(head)
            if (header := _header(head, wanted)) is not None:
                found.append((candidate, head[header:]))
                if not candidate.name:
                    break
    if sheet is not None and not seen:
        raise InputError(f"{path.name}: {unknown('sheet', sheet, titles)}")
    if not found:
        raise _no_header(path, seen, wanted)
    if len(found) > 1:
        raise InputError(
            f"{path.name} has such a table on the sheets {[x.name for x, _ in found]}: set `sheet` to one"
        )
    chosen, ((_, names), *rest) = found[0]
    rows = _data(path, names, chain(rest, chosen.rows))
    return DataTable(path.name, tuple(map(_name, names)), rows, chosen.delimiter, decimal)


def _header(head: list[Row], wanted: Sequence[str]) -> int | None:
    if wanted:
        matches = [
            i for i, (_, cells) in enumerate(head) if all(_places(name, cells) for name in wanted)
        ]
        return next((i for i in matches if len(head[i][1]) > 1), next(iter(matches), None))
    widths = Counter(len(cells) for _, cells in head if _is_data(cells))
    width = max(widths, key=lambda size: (widths[size], size), default=0)
    for number, (_, cells) in enumerate(head):
        if width and len(cells) >= width and "" not in cells[1:width] and not _is_data(cells):
            return number
    return None


def _no_header(path: Path, heads: list[list[Row]], wanted: Sequence[str]) -> InputError:
    for head in heads:
        if (header := _header(head, ())) is not None:
            names = [_name(cell) for cell in head[header][1] if cell != ""]
            missing = next(name for name in wanted if not _places(name, names))
            return InputError(f"{path.name}: {unknown('column', missing, names)}")
    named = f" ({', '.join(wanted)})" if wanted else ""
    return InputError(
        f"{path.name} holds no table: it needs a row of column names{named}, and rows of numbers below"
    )


def _data(path: Path, header: list[Cell], rows: Iterable[Row]) -> list[Row]:
    kept = [(line, cells) for line, cells in rows if cells != header and _is_data(cells)]
    for line, cells in kept:
        if len(cells) > len(header):
            counts = f"{len(cells)} cells under {len(header)} column names"
            raise InputError(
                f"{path.name}, line {line}: {counts}: name each column, and quote cells that hold commas"
            )
    if not kept:
        raise InputError(f"{path.name} has column names, but no rows of data below them")
    return kept


def _is_data(cells: list[Cell]) -> bool:
    if f"{cells[0]} ".startswith("# "):
        return False
    return any(_DATE_OR_TIME.search(str(cell)) or readings(cell) for cell in cells)


def _shown_mark(cells: Iterable[Cell]) -> DecimalMark | None:
    """The decimal mark of the first cells that can have only one, if they agree."""
    telling = (option for option in map(readings, cells) if len(option) == 1)
    marks = {mark for option in islice(telling, 1000) for mark in option}
    return marks.pop() if len(marks) == 1 else None


def _name(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _places(name: str, names: Sequence[Cell]) -> list[int]:
    def normal(text: str) -> str:
        return " ".join(
            unicodedata.normalize("NFKC", text).replace("\u200b", "").split()
        ).removeprefix("# ")

    sought, spelled = normal(name), [normal(_name(cell)) for cell in names]
    exact = [i for i, other in enumerate(spelled) if other == sought]
    return exact or [i for i, other in enumerate(spelled) if other.casefold() == sought.casefold()]
