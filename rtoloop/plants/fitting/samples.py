"""Steady states from a simulator, as a table."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Array, Names
from rtoloop.plants.fitting.kriging import MOST_SAMPLES, repeats

_FAILED = re.compile(r"error|fail|diverged|(un|not )converged", re.IGNORECASE)


def from_file(path: Path, drivers: Names, results: Names) -> dict[str, Array]:
    """A row has failed if it lacks a number, or if a column "status" says so."""
    from rtoloop.plants.data.table import read_table

    table = read_table(path, drivers + results)
    rows = np.column_stack([table.numbers(name) for name in drivers + results])
    if "status" in map(str.lower, table.names):
        rows[[bool(_FAILED.search(str(cell))) for cell in table.cells("status")]] = np.nan
    return _usable(rows, drivers, results, table.where)


def from_columns(
    columns: Mapping[str, Sequence[float]], drivers: Names, results: Names
) -> dict[str, Array]:
    require_known("column of the samples", drivers + results, columns)
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError("mismatched shapes: the samples' columns differ in length")
    return _usable(
        np.column_stack([columns[name] for name in drivers + results]),
        drivers,
        results,
        "row {}".format,
    )


def _usable(
    rows: Array, drivers: Names, results: Names, where: Callable[[int], str]
) -> dict[str, Array]:
    """Leave out failed and repeated runs, with a warning. Refuse repeats that disagree."""
    finite, count = np.isfinite(rows).all(axis=1), len(drivers)
    if not finite.all():
        _leave_out("failed", np.flatnonzero(~finite).tolist(), where)
    numbers, rows = np.flatnonzero(finite).tolist(), rows[finite]
    if len(rows) > MOST_SAMPLES:
        raise InputError(
            f"{len(rows)} samples are too many for Kriging: keep the {MOST_SAMPLES} nearest the optimum"
        )
    pairs = repeats(rows[:, :count]) if len(rows) else []
    for earlier, later in pairs:
        if (differs := abs(rows[earlier] - rows[later]) > 1e-6 * np.ptp(rows, axis=0)).any():
            raise InputError(
                f"duplicate samples: {where(numbers[earlier])} and {where(numbers[later])} have the same inputs but "
                f"another {(drivers + results)[differs.argmax()]}; keep one, or name the input that tells them apart"
            )
    if repeated := sorted({later for _, later in pairs}):
        _leave_out("duplicate", [numbers[row] for row in repeated], where)
    rows = np.delete(rows, repeated, axis=0)
    if len(rows) < (least := 2 * count + 2):
        raise InputError(
            f"too few samples: {len(rows)} are usable ({(~finite).sum()} failed), and {count} inputs and "
            f"disturbances take at least {least}"
        )
    if (constant := np.ptp(rows[:, :count], axis=0) == 0).any():
        raise InputError(
            f"{drivers[constant.argmax()]} is the same in every sample: vary it, or leave it out"
        )
    return dict(zip(drivers + results, rows.T, strict=True))


def _leave_out(kind: str, rows: list[int], where: Callable[[int], str]) -> None:
    warnings.warn(
        f"{kind} samples are left out: {len(rows)}, the first at {where(rows[0])}", stacklevel=2
    )
