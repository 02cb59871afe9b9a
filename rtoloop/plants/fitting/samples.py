"""Steady states from a simulator, as a table."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Array, Names
from rtoloop.plants.data.flags import flag_columns, read_flags
from rtoloop.plants.data.table import DataTable, read_table
from rtoloop.plants.fitting.kriging import repeats

Where = Callable[[int], str]
"""From the number of a row to its place, for a message."""
_SAME_RESULT = 1e-6
"""Repeated runs agree if they differ by less than this share of each column's range."""
_MARGIN = 0.05
"""A fit is trusted this share of their range beyond the samples, which stop short of their box."""


def listed(names: str | Iterable[str]) -> Names:
    """One name or several, each once."""
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))


def trusted_range(column: Array) -> tuple[float, float]:
    margin = _MARGIN * np.ptp(column)
    return float(column.min() - margin), float(column.max() + margin)


def from_file(path: Path, drivers: Names, results: Names) -> dict[str, Array]:
    """A run has failed if it lacks a number, or if a status or quality column says so."""
    names = drivers + results
    table = read_table(path, names)
    for remark in table.remarks:
        warnings.warn(remark, stacklevel=2)
    has_failed = _flagged_runs(table, names)
    finished = table.only(~has_failed)
    rows = np.full((len(table.rows), len(names)), np.nan)
    rows[~has_failed] = np.column_stack([finished.numbers(name) for name in names])
    return _usable(rows, drivers, results, table.where)


def from_columns(
    columns: Mapping[str, Sequence[float]], drivers: Names, results: Names
) -> dict[str, Array]:
    """A run has failed if one of its numbers is NaN."""
    require_known("column of the samples", drivers + results, columns)
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError("mismatched shapes: the samples' columns differ in length")
    rows = np.column_stack([columns[name] for name in drivers + results])
    return _usable(rows, drivers, results, "row {}".format)


def _flagged_runs(table: DataTable, names: Names) -> Array:
    places = [table.place(name) for name in names]
    kinds = {}
    for place in places:
        kinds.update(flag_columns(table, place, taken=places))
    is_flagged = np.zeros(len(table.rows), dtype=bool)
    for place, kind in kinds.items():
        flags = read_flags(table, place, kind)
        is_flagged |= flags.is_bad
        if flags.unknown:
            warnings.warn(
                f"{table.file} has {flags.doubt}, and their runs are used: "
                'write "failed" there for each run to leave out',
                stacklevel=2,
            )
    return is_flagged


def _usable(rows: Array, drivers: Names, results: Names, where: Where) -> dict[str, Array]:
    """Leave out failed and repeated runs, with a warning."""
    names = drivers + results
    has_failed = ~np.isfinite(rows).all(axis=1)
    _warn_left_out("failed", np.flatnonzero(has_failed), where)
    finished = np.flatnonzero(~has_failed)

    repeated = _repeated_runs(rows[finished], len(drivers), names, lambda i: where(finished[i]))
    _warn_left_out("duplicate", finished[repeated], where)
    usable = rows[np.delete(finished, repeated)]

    fewest = 2 * (len(drivers) + 1)  # Two for each term of a linear trend.
    if len(usable) < fewest:
        raise InputError(
            f"too few samples: {len(usable)} are usable ({has_failed.sum()} failed), "
            f"and {len(drivers)} inputs and disturbances take at least {fewest}"
        )
    columns = dict(zip(names, usable.T, strict=True))
    for name in drivers:
        if np.ptp(columns[name]) == 0:
            raise InputError(f"{name} is the same in every sample: vary it, or leave it out")
    return columns


def _repeated_runs(rows: Array, driver_count: int, names: Names, where: Where) -> list[int]:
    """The rows whose drivers are those of an earlier one. Refuse any whose results differ."""
    if not len(rows):
        return []
    tolerance = _SAME_RESULT * np.ptp(rows, axis=0)
    repeated = set()
    for earlier, later in repeats(rows[:, :driver_count]):
        differs = abs(rows[earlier] - rows[later]) > tolerance
        if differs.any():
            raise InputError(
                f"duplicate samples: {where(earlier)} and {where(later)} have the same inputs but "
                f"another {names[differs.argmax()]}; keep one, or name the input that tells them "
                "apart"
            )
        repeated.add(later)
    return sorted(repeated)


def _warn_left_out(kind: str, rows: Array, where: Where) -> None:
    if len(rows):
        message = f"{kind} samples are left out: {len(rows)}, the first at {where(rows[0])}"
        warnings.warn(message, stacklevel=2)
