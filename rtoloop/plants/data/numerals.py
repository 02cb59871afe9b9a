"""Numbers as people write them: with either decimal mark, grouped thousands, or a percent sign."""

import math
import re
from collections.abc import Iterable
from itertools import islice
from typing import Literal

from rtoloop.plants.data.cells import Cell

DecimalMark = Literal[".", ","]
_THOUSANDS_MARKS: dict[DecimalMark, str] = {".": ",", ",": "."}
_TO_ASCII = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2013\uff0d", "-"),  # minus sign, en dash, full-width hyphen
        **dict.fromkeys("\u00a0\u202f\u2009\u2019'", " "),  # what else groups thousands
        "\uff0b": "+",
        "\uff0c": ",",
        "\uff0e": ".",
    }
)
_LEDGER_NEGATIVE = re.compile(r"^\((.+)\)$|^(.+)-$")
"""(3.5) and 3.5-"""
_STATUS = re.compile(r"\D*|[#\[].*|[^\W\d]{3}.*", re.DOTALL)
"""No digit at all, or a start with # or [, or with three letters."""
_TELLING_CELLS = 1000
"""So many cells that can have only one decimal mark are enough to settle it."""


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    return re.compile(
        rf"([+-]?)(?=[{decimal}]?\d)"  # sign
        rf"([1-9]\d{{0,2}}(?:[{thousands} ]\d{{3}})+|\d*)"  # whole part
        rf"(?:[{decimal}](\d*))?"  # fraction
        r"([eE][+-]?\d+)?"  # exponent
        r" ?(%?)"
    )


_NUMBER = {mark: _number_pattern(mark, thousands) for mark, thousands in _THOUSANDS_MARKS.items()}
PLAIN = {mark: re.compile(rf"-?\d{{1,30}}(?:[{mark}]\d*)?") for mark in _THOUSANDS_MARKS}
"""The common case, which needs no `readings`."""


def readings(cell: Cell) -> dict[DecimalMark, float]:
    """The cell's value under each decimal mark with which it is a number. "1,234" has two."""
    if not isinstance(cell, str):
        return dict.fromkeys(_NUMBER, cell)
    text = cell.translate(_TO_ASCII).strip()
    if text.endswith((")", "-")):
        text = _LEDGER_NEGATIVE.sub(r"-\1\2", text)
    found = {}
    for mark, pattern in _NUMBER.items():
        match = pattern.fullmatch(text)
        if not match:
            continue
        sign, whole, fraction, exponent, percent = match.groups("")
        digits = whole if whole.isdecimal() else re.sub(r"\D", "", whole)
        value = float(f"{sign}0{digits}.{fraction}{exponent}")
        if math.isfinite(value):
            found[mark] = value / 100 if percent else value
    return found


def shown_mark(cells: Iterable[Cell]) -> DecimalMark | None:
    """The decimal mark of the first cells that can have only one, if they agree."""
    telling = (values for values in map(readings, cells) if len(values) == 1)
    marks: set[DecimalMark] = set()
    for values in islice(telling, _TELLING_CELLS):
        marks.update(values)
    return marks.pop() if len(marks) == 1 else None


def is_status(cell: Cell) -> bool:
    """Whether it stands in for a value: empty, "Bad", "#DIV/0!", "[-11059] No Good Data"."""
    return isinstance(cell, str) and _STATUS.fullmatch(cell) is not None
