"""From the bytes of a CSV file or a workbook to rows of cells."""

import codecs
import csv
import datetime as dt
import io
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from rtoloop.hierarchy.errors import InputError

LARGEST_TABLE = 50 * 2**20
"""Bytes. A workbook counts as unpacked."""
_MOST_CELLS = 20_000_000
_SAMPLE = 200
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp850",
    "mac_roman",
    "cp932",
    "gbk",
    "cp949",
    "big5",
)

Cell = str | float
"""Text without the space around it. Only a workbook holds numbers as such."""
Row = tuple[int, list[Cell]]
"""With its line number. It ends at its last filled cell."""


@dataclass(frozen=True)
class Sheet:
    rows: Iterator[Row]
    """Those that are not empty."""
    name: str = ""
    delimiter: str = ""


def sheets(path: Path) -> Iterator[Sheet]:
    """A workbook's sheets. For text, one sheet for each encoding that it may be in, the likeliest first."""
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    _require_small(path, path.stat().st_size, "")
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path.name} is an old or encrypted workbook: save it as xlsx or CSV, with no password"
        )
    if raw.startswith(b"PK\x03\x04"):
        return _worksheets(path, raw)
    return (_delimited(path, text) for text in _decodings(path, raw))


def _require_small(path: Path, size: int, state: str) -> None:
    if size > LARGEST_TABLE:
        sizes = f"{size / 2**20:.1f} MiB{state}, and the limit is {LARGEST_TABLE // 2**20} MiB"
        raise InputError(f"{path.name} is {sizes}: export fewer columns or rows")


def _decodings(path: Path, raw: bytes) -> Iterator[str]:
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if marked is None and max(even, odd) > len(raw[:2000]) / 4:
        marked = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text, exact = raw.decode(marked or "utf-8"), True
    except UnicodeError:
        text, exact = raw.decode(marked or "utf-8", errors="replace"), False
    text = text.rstrip("\0\x1a").lstrip("\ufeff")
    if text.count("\0") > max(len(text) / 1000, 2):
        raise InputError(f"{path.name} is neither text nor a workbook: save it as CSV or xlsx")
    if not (exact or marked):
        for encoding in _CODE_PAGES:
            with suppress(UnicodeError):
                yield raw.decode(encoding).rstrip("\0\x1a")
    yield text


def _delimited(path: Path, text: str) -> Sheet:
    def agreement(delimiter: str) -> int:
        """How many of the first rows have the commonest number of cells, if that is more than one."""
        with suppress(csv.Error):
            widths = Counter(
                len(row) for row in _reader(sample, delimiter, strict=False) if len(row) > 1
            )
            return max(widths.values(), default=0)
        return 0

    sample = "".join(islice(io.StringIO(text[: 2**20], newline=None), _SAMPLE))
    delimiter = max("\t;|,", key=agreement)  # A tie goes to the first: commas may be decimal marks.
    if agreement(delimiter) < agreement(" ") / 2:
        delimiter = " "

    def rows() -> Iterator[Row]:
        reader, line = _reader(text, delimiter, strict=True), 1
        try:
            for cells in reader:
                yield line, [cell.strip() for cell in cells]
                line = reader.line_num + 1
        except csv.Error:
            raise InputError(
                f"{path.name}, line {line}: a quotation mark is not closed, or stands astray"
            ) from None

    return Sheet(_filled(path, rows()), delimiter=delimiter)


def _reader(text: str, delimiter: str, strict: bool) -> Any:
    lines = (line.strip(" \n") + "\n" for line in io.StringIO(text, newline=None))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _worksheets(path: Path, raw: bytes) -> Iterator[Sheet]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # Some writers state them wrongly.
        with _as_workbook(path):
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                yield line, [_cell(value) for value in values]

    with _as_workbook(path), warnings.catch_warnings(action="ignore"):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            _require_small(path, sum(entry.file_size for entry in archive.infolist()), " unpacked")
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    return (Sheet(_filled(path, rows(sheet)), sheet.title) for sheet in book.worksheets)


@contextmanager
def _as_workbook(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # A damaged archive or XML raises errors of many kinds.
        raise InputError(
            f"cannot read {path.name} as a workbook ({error}): save it as xlsx or CSV"
        ) from None


def _cell(value: object) -> Cell:
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else str(value).strip()


def _filled(path: Path, rows: Iterable[Row]) -> Iterator[Row]:
    total = 0
    for line, cells in rows:
        if (total := total + len(cells) + 1) > _MOST_CELLS:
            raise InputError(
                f"{path.name} has more than {_MOST_CELLS:,} cells: export fewer columns or rows"
            )
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield line, cells
