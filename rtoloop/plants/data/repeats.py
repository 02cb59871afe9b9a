"""Rows that have the same time: readings closer than the stamps resolve, or other tags."""

import re
from collections.abc import Collection
from typing import Literal

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.data.cells import as_text
from rtoloop.plants.data.column_names import words_of
from rtoloop.plants.data.header import looks_like_time
from rtoloop.plants.data.numerals import readings
from rtoloop.plants.data.table import DataTable

Repeated = Literal["last", "mean"]
_TAG_COLUMN = re.compile(r"(tag|item|point|sensor|signal|variable|channel|node)(name|id|index)?")


def merge_repeats(
    table: DataTable,
    name: str,
    rows: Array,
    times: Array,
    values: Array,
    used: Collection[int],
    rule: Repeated | None,
) -> tuple[Array, Array, list[str]]:
    """One value for each time, and remarks. The `rows` are sorted, and have `times` and `values`.

    Without a `rule` the last value counts, unless a column that is not `used` shows that the rows
    are those of several tags.
    """
    is_repeat = np.diff(times) == 0
    clashes = np.flatnonzero(is_repeat & (np.diff(values) != 0))
    remarks = [] if rule else _check_for_other_tags(table, name, rows, clashes, used)
    if clashes.size:
        kept = "their mean" if rule == "mean" else "the last"
        choice = "" if rule else ' (set repeated = "mean" to average them)'
        count = len(np.unique(times[clashes]))
        remarks.append(
            f"{name!r} has several values at {count} repeated timestamp{'s' if count > 1 else ''}, "
            f"from {table.where(rows[clashes[0] + 1])}: {kept} is played{choice}"
        )
    firsts = np.flatnonzero(np.r_[True, ~is_repeat])
    counts = np.diff(np.r_[firsts, len(times)])
    if rule == "mean":
        return times[firsts], np.add.reduceat(values, firsts) / counts, remarks
    return times[firsts], values[firsts + counts - 1], remarks


def _check_for_other_tags(
    table: DataTable, name: str, rows: Array, clashes: Array, used: Collection[int]
) -> list[str]:
    """A long export has one tag a row. Played whole, it would jump from tag to tag."""
    for place, heading in enumerate(table.names):
        is_named_for_tags = _TAG_COLUMN.fullmatch("".join(words_of(heading))) is not None
        if place in used or not heading or not (is_named_for_tags or clashes.size):
            continue
        first = table.first_rows().column(place)
        if not is_named_for_tags and any(readings(x) or looks_like_time(x) for x in first):
            continue
        labels = np.array(list(map(as_text, table.column(place))), dtype=object)[rows]
        distinct = set(labels)
        if len(distinct) < 2 or "" in distinct:
            continue
        remedy = f'choose one with where = {{ "{heading}" = "{labels[0]}" }}'
        told_apart = clashes[labels[clashes] != labels[clashes + 1]]
        recurs = len(distinct) < len(labels)
        if len(told_apart) > len(clashes) / 2 and (is_named_for_tags or recurs):
            earlier, later = rows[told_apart[0]], rows[told_apart[0] + 1]
            raise InputError(
                f"{table.where(later)} has the time of line {table.line(earlier)} and another "
                f"{heading!r}, so each row seems to be one tag: {remedy}, or set `repeated`"
            )
        if is_named_for_tags:
            return [f"{name!r} mixes {len(distinct)} tags of the column {heading!r}: {remedy}"]
    return []
