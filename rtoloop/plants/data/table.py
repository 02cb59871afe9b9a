"""A table with named columns, from a CSV file or a workbook. It need not have a time column."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, compress, islice
from pathlib import Path
from typing import Self, SupportsIndex

import numpy as np

from rtoloop.hierarchy.errors import InputError, unknown
from rtoloop.hierarchy.named import Array, Names
from rtoloop.plants.data.cells import (
    Cell,
    Row,
    Sheet,
    UncalculatedFormula,
    as_text,
    require_small,
)
from rtoloop.plants.data.column_names import places_of
from rtoloop.plants.data.delimited import splittings
from rtoloop.plants.data.encodings import decode, is_binary
from rtoloop.plants.data.header import data_rows, find_header
from rtoloop.plants.data.numerals import PLAIN, DecimalMark, is_status, readings, shown_mark
from rtoloop.plants.data.paths import local_path
from rtoloop.plants.data.unnamed_columns import aligned_names
from rtoloop.plants.data.workbook import worksheets

_FIRST_ROWS = 200
"""These show what a table is like, and mostly hold its header."""
LONGEST_PREAMBLE = 20_000
_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_MOST_SUGGESTIONS = 10_000


@dataclass(frozen=True)
class DataTable:
    """The rows of data, without titles, units, empty rows and repeated headers."""

    file: str
    names: Names
    rows: list[Row]
    delimiter: str
    decimal: DecimalMark | None
    remarks: Sequence[str] = ()
    """On what was assumed about the layout."""

    def places(self, name: str) -> list[int]:
        """Where the columns of this name stand."""
        return places_of(name, self.names)

    def place(self, name: str) -> int:
        """Where the one column of this name stands."""
        places = self.places(name)
        if len(places) > 1:
            raise InputError(
                f"{self.file} has {len(places)} columns named {name!r}: rename all but one"
            )
        if not places:
            raise InputError(f"{self.file}: {unknown('column', name, filter(None, self.names))}")
        return places[0]

    def column(self, place: int) -> list[Cell]:
        return [cells[place] if place < len(cells) else "" for _, cells in self.rows]

    def cells(self, name: str) -> list[Cell]:
        return self.column(self.place(name))

    def numbers(self, name: str) -> Array:
        """NaN where a cell is empty or holds a status, such as "Bad". Any other text is refused."""
        return self.numbers_at(self.place(name))

    def numbers_at(self, place: int) -> Array:
        cells = self.column(place)
        distinct = dict.fromkeys(cells)
        self.require_calculated(place, distinct)
        mark = self.decimal or shown_mark(distinct) or self._usual_mark
        values = {}
        for cell in distinct:
            try:
                values[cell] = self._number(cell, mark)
            except InputError as error:
                where = self.where(cells.index(cell))
                raise InputError(f"{where}, column {self.names[place]!r}: {error}") from None
        return np.array([values[cell] for cell in cells])

    def require_calculated(self, place: int, cells: Iterable[Cell]) -> None:
        """Refuse a formula with no saved value among these cells of a column."""
        for cell in cells:
            if isinstance(cell, UncalculatedFormula):
                raise InputError(
                    f"{self.where(self.column(place).index(cell))}, column {self.names[place]!r}: "
                    f"the formula {cell:.40} has no saved value: open the workbook in a "
                    "spreadsheet program, let it calculate, and save it again"
                )

    def matching(self, name: str, text: str) -> Array:
        """Which rows have this text in this column. Some must."""
        cells = self.cells(name)
        self.require_calculated(self.place(name), cells)
        texts = np.array([as_text(cell) for cell in cells], dtype=object)
        if text not in texts:
            choices = dict.fromkeys(texts[:_MOST_SUGGESTIONS])
            raise InputError(f"{self.file}: {unknown(f'value of {name!r}:', text, choices)}")
        return texts == text

    def only(self, kept: Iterable[bool]) -> Self:
        return replace(self, rows=list(compress(self.rows, kept)))

    def first_rows(self) -> Self:
        return replace(self, rows=self.rows[:_FIRST_ROWS])

    def line(self, row: SupportsIndex) -> int:
        return self.rows[row][0]

    def where(self, row: SupportsIndex) -> str:
        """The file and line of a row, for a message."""
        return f"{self.file}, line {self.line(row)}"

    @cached_property
    def _usual_mark(self) -> DecimalMark | None:
        return shown_mark(chain.from_iterable(cells for _, cells in self.rows[:_FIRST_ROWS]))

    def _number(self, cell: Cell, mark: DecimalMark | None) -> float:
        if mark and isinstance(cell, str) and PLAIN[mark].fullmatch(cell):
            return float(cell.replace(",", "."))
        values = readings(cell)
        if not values and is_status(cell):
            return np.nan
        if not values or (self.decimal and self.decimal not in values):
            manner = f" with the decimal mark {self.decimal!r}" if values else ""
            raise InputError(f"{cell!r:.40} is not a number{manner}: correct the cell, or empty it")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        # Semicolons go with decimal commas, and other delimiters with decimal points.
        customary: DecimalMark = "," if self.delimiter == ";" else "."
        if mark or customary in str(cell):
            return values[mark or customary]
        either = " or ".join(f"{value:g}" for value in sorted(values.values()))
        raise InputError(
            f'{cell!r} may be {either}: set decimal = "." or ",", or drop the grouping'
        )


@dataclass
class _Candidate:
    """A sheet in which the header is looked for."""

    sheet: Sheet
    head: list[Row] = field(default_factory=list)
    header: int | None = None
    records: int = 0

    def search(self, depth: int, wanted: Sequence[str]) -> None:
        self.head += islice(self.sheet.rows, depth - len(self.head))
        self.header, self.records = find_header(self.head, wanted) or (None, 0)


def read_table(
    path: Path,
    wanted: Sequence[str] = (),
    *,
    sheet: str | None = None,
    decimal: DecimalMark | None = None,
    expected: Sequence[str] = (),
) -> DataTable:
    """The table that has all the columns in `wanted`.

    Those names settle the header, the delimiter and the sheet. With other texts that are
    `expected` in the file, they settle the code page too.
    """
    path = local_path(path)
    raw = _read(path)
    if raw.startswith(_ZIP_SIGNATURE):
        found = _in_workbook(path, raw, wanted, sheet)
    else:
        found = _in_text(path, decode(raw, [*wanted, *expected]), wanted)
    (_, header), *below = found.head[found.header :]
    rows = data_rows(path.name, header, chain(below, found.sheet.rows))
    names = tuple(map(as_text, header))
    names, remarks = aligned_names(path.name, names, rows, found.sheet, wanted)
    return DataTable(path.name, names, rows, found.sheet.delimiter, decimal, remarks)


def _read(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    require_small(path, path.stat().st_size)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if raw.startswith(_OLD_OFFICE_SIGNATURE):
        raise InputError(
            f"{path.name} is an old or encrypted workbook: save it as xlsx or CSV, with no password"
        )
    return raw


def _in_text(path: Path, text: str, wanted: Sequence[str]) -> _Candidate:
    if is_binary(text):
        raise InputError(f"{path.name} is neither text nor a workbook: save it as CSV or xlsx")
    candidates = [_Candidate(sheet) for sheet in splittings(path, text)]
    for candidate in candidates:
        if _with_records([candidate], wanted):
            return candidate
    return _with_header(path, candidates, wanted)[0]


def _in_workbook(path: Path, raw: bytes, wanted: Sequence[str], title: str | None) -> _Candidate:
    sheets = worksheets(path, raw)
    if title is not None:
        titles = [sheet.name for sheet in sheets]
        sheets = [sheets[place] for place in places_of(title, titles)]
        if not sheets:
            raise InputError(f"{path.name}: {unknown('sheet', title, titles)}")
    candidates = [_Candidate(sheet) for sheet in sheets]
    found = _with_records(candidates, wanted) or _with_header(path, candidates, wanted)
    if len(found) > 1:
        titles = [candidate.sheet.name for candidate in found]
        raise InputError(f"{path.name} has such a table on the sheets {titles}: set `sheet` to one")
    return found[0]


def _with_records(candidates: list[_Candidate], wanted: Sequence[str]) -> list[_Candidate]:
    """Those with data below a header. Reading is slow, so it goes deep only if it must."""
    for candidate in candidates:
        candidate.search(_FIRST_ROWS, wanted)
    if not any(candidate.records > _FIRST_ROWS / 2 for candidate in candidates):
        for candidate in candidates:
            candidate.search(LONGEST_PREAMBLE, wanted)
    return [candidate for candidate in candidates if candidate.records]


def _with_header(
    path: Path, candidates: list[_Candidate], wanted: Sequence[str]
) -> list[_Candidate]:
    """Those that have the header at all, or an error that says what is missing."""
    found = [candidate for candidate in candidates if candidate.header is not None]
    if found:
        return found
    for candidate in candidates:
        if other_header := find_header(candidate.head, ()):
            _, cells = candidate.head[other_header[0]]
            names = [as_text(cell) for cell in cells if cell != ""]
            missing = next(name for name in wanted if not places_of(name, names))
            raise InputError(f"{path.name}: {unknown('column', missing, names)}")
    named = f" ({', '.join(wanted)})" if wanted else ""
    is_long = any(len(candidate.head) == LONGEST_PREAMBLE for candidate in candidates)
    place = f" within its first {LONGEST_PREAMBLE:,} rows" if is_long else ""
    raise InputError(
        f"{path.name} holds no table: it needs a row of column names{named}{place}, "
        "and rows of numbers below"
    )
