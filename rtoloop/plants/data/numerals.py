"""Numbers as people write them: with either decimal mark, with grouped thousands, or as percentages."""

import math
import re
from typing import Literal

from rtoloop.plants.data.decoding import Cell

DecimalMark = Literal[".", ","]
_SIGNS = str.maketrans(
    "\u2212\u2013\u00a0\u202f\u2009\u2019'\uff0b\uff0c\uff0d\uff0e", "--     +,-."
)
_NEGATIVE = re.compile(r"^\((.+)\)$|^(.+)-$")
"""As ledgers write it."""
_GROUPING: dict[DecimalMark, str] = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"([+-]?)(?=[{mark}]?\d)([1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+|\d*)(?:[{mark}](\d*))?([eE][+-]?\d+)? ?(%?)"
    )
    for mark, group in _GROUPING.items()
}
PLAIN = {mark: re.compile(rf"-?\d{{1,30}}(?:[{mark}]\d*)?") for mark in _GROUPING}
"""The common case, which needs no `readings`."""
_STATUS = re.compile(r"\D*|[#\[].*|[^\W\d]{3}.*", re.DOTALL)


def readings(cell: Cell) -> dict[DecimalMark, float]:
    """The cell's value under each decimal mark with which it is a number. "1,234" has two, which differ."""
    if not isinstance(cell, str):
        return dict.fromkeys(_FORMS, cell)
    found = {}
    text = cell.translate(_SIGNS).strip()
    if text.endswith((")", "-")):
        text = _NEGATIVE.sub(r"-\1\2", text)
    for mark, form in _FORMS.items():
        if match := form.fullmatch(text):
            sign, whole, fraction, exponent, percent = match.groups("")
            digits = whole if whole.isdecimal() else re.sub(r"\D", "", whole)
            value = float(f"{sign}0{digits}.{fraction}{exponent}") / (100 if percent else 1)
            if math.isfinite(value):
                found[mark] = value
    return found


def is_status(cell: Cell) -> bool:
    """Whether it stands in for a value: empty, "Bad", "I/O Timeout", "#DIV/0!", "[-11059] No Good Data"."""
    return isinstance(cell, str) and _STATUS.fullmatch(cell) is not None
