"""Write CSV files in which a user's names stay text."""

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
"""The start of what a spreadsheet would evaluate."""


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that looks like a formula gets an apostrophe in front. None and NaN are left empty."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def write_rows(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """A CSV file with a column for each key that any row has."""
    header = list(dict.fromkeys(key for row in rows for key in row))
    write_csv(path, header, ([row.get(key) for key in header] for row in rows))


def violation_columns(worst_violation: Mapping[str, float | None]) -> dict[str, float | None]:
    """A column for each limit."""
    return {f"worst_violation:{limit}": size for limit, size in worst_violation.items()}


def _cell(value: object) -> object:
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, str) and _FORMULA.match(value):
        return f"'{value}"
    return value
