"""Rows of cells, as the readers of CSV files and of workbooks deliver them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from rtoloop.hierarchy.errors import InputError

_MIB = 2**20
LARGEST_TABLE = 50 * _MIB
"""Bytes. A workbook counts as unpacked."""
_MOST_CELLS = 20_000_000
"""As Python objects, this many take about a gigabyte."""

Cell = str | float
"""Text without the space around it. Only a workbook holds numbers as such."""
Row = tuple[int, list[Cell]]
"""With its line number. It ends at its last filled cell."""


class UncalculatedFormula(str):
    """A workbook's formula, where no value was saved with it."""


class MisquotedLine(str):
    """A whole line of text, which its quotation marks keep from being split into cells."""


@dataclass(frozen=True)
class Sheet:
    """One sheet of a workbook, or a text as split by one delimiter."""

    rows: Iterator[Row]
    """Those that are not empty."""
    name: str = ""
    delimiter: str = ""
    quotes_first_cell: bool = False


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def require_small(path: Path, size: int, state: str = "") -> None:
    if size > LARGEST_TABLE:
        raise InputError(
            f"{path.name} is {size / _MIB:.1f} MiB{state}, and the limit is "
            f"{LARGEST_TABLE // _MIB} MiB: export fewer columns or rows"
        )


def filled_rows(path: Path, rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that are not empty, each cut off after its last filled cell."""
    total = 0
    for line, cells in rows:
        total += len(cells) + 1
        if total > _MOST_CELLS:
            raise InputError(
                f"{path.name} has more than {_MOST_CELLS:,} cells: export fewer columns or rows"
            )
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield line, cells
