"""From an xlsx workbook to rows of cells."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rtoloop.hierarchy.errors import InputError
from rtoloop.plants.data.cells import (
    Cell,
    Row,
    Sheet,
    UncalculatedFormula,
    filled_rows,
    require_small,
)

_FORMULA = re.compile(
    rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f [^>]*/>)"  # the end of a formula in a sheet's XML
    rb"\s*(?:<(?:\w+:)?v>([^<]*))?"  # and the value that was saved with it
)
_CALCULATE_ON_OPENING = re.compile(rb'fullCalcOnLoad="(1|true)"')


def worksheets(path: Path, raw: bytes) -> list[Sheet]:
    with _reading_workbook(path):
        placeholders = _placeholders(path, raw)
        values = _open(raw, data_only=True)
        formulas = _open(raw, data_only=False) if placeholders else None

    def rows(title: str) -> Iterator[Row]:
        with _reading_workbook(path):
            if formulas is None:
                yield from _rows(values[title])
            else:
                yield from _rows_with_formulas(values[title], formulas[title], placeholders)

    return [Sheet(filled_rows(path, rows(sheet.title)), sheet.title) for sheet in values.worksheets]


@contextmanager
def _reading_workbook(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # A damaged archive or XML raises errors of many kinds.
        raise InputError(
            f"cannot read {path.name} as a workbook ({error}): save it as xlsx or CSV"
        ) from None


def _open(raw: bytes, data_only: bool) -> Any:
    import openpyxl  # It is slow to import, and most tables are CSV.

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some writers state them wrongly.
    return book


def _placeholders(path: Path, raw: bytes) -> tuple[int | None, ...]:
    """What stands in this workbook for the value of a formula that was never calculated.

    Programs that write workbooks do not calculate. Some save no value. Others save 0 for every
    formula, and ask the spreadsheet to calculate on opening.
    """
    saved: set[bytes] = set()
    asks_to_calculate = False
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        require_small(path, sum(entry.file_size for entry in archive.infolist()), " unpacked")
        for name in archive.namelist():
            if "worksheets/" in name:
                saved.update(_FORMULA.findall(archive.read(name)))
            elif name.endswith("workbook.xml"):
                asks_to_calculate = bool(_CALCULATE_ON_OPENING.search(archive.read(name)))
    if asks_to_calculate and saved - {b""} == {b"0"}:
        return None, 0
    return (None,) if b"" in saved else ()


def _rows(sheet: Any) -> Iterator[Row]:
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        yield line, [_cell(value) for value in values]


def _rows_with_formulas(
    values: Any, formulas: Any, placeholders: tuple[int | None, ...]
) -> Iterator[Row]:
    def cell(saved: Any, written: Any) -> Cell:
        gave_empty_text = saved.data_type == "str"
        if written.data_type == "f" and saved.value in placeholders and not gave_empty_text:
            return UncalculatedFormula(getattr(written.value, "text", written.value))
        return _cell(saved.value)

    pairs = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    for line, (saved_row, written_row) in enumerate(pairs, 1):
        yield line, list(map(cell, saved_row, written_row))


def _cell(value: object) -> Cell:
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else str(value).strip()
