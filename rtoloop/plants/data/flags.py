"""Find the quality and status columns of a table, and the rows that they mark as bad."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.plants.data.cells import Cell, as_text
from rtoloop.plants.data.column_names import (
    nearest,
    without_number,
    words_beside_tag,
    words_of,
)
from rtoloop.plants.data.flag_values import FlagKind, is_among, judge
from rtoloop.plants.data.numerals import readings
from rtoloop.plants.data.table import DataTable

_QUALITY_WORDS = ("quality", "qual", "q", "qualitat", "gute", "qualite", "calidad")
_VALID_WORDS = ("valid", "validity", "good", "ok", "converged", "success")
_STATUS_WORDS = ("status", "statuscode", "state", "flag", "flags", "qc", "convergence", "error")
FOREIGN_QUALITY_WORDS = ("qualita", "qualidade", "kwaliteit", "качество", "质量", "品質", "품질")
"""They also help to tell a file's code page."""
_KINDS = {
    **dict.fromkeys(_VALID_WORDS, FlagKind.YES_IS_GOOD),
    **dict.fromkeys(("invalid", "bad", "questionable", "failed"), FlagKind.YES_IS_BAD),
    **dict.fromkeys((*_QUALITY_WORDS, *FOREIGN_QUALITY_WORDS), FlagKind.QUALITY),
    **dict.fromkeys((*_STATUS_WORDS, "statut", "estado", "stato"), FlagKind.STATUS),
}
"""The words that make a column one of flags. In a name with several, the first here decides."""
_NEUTRAL_WORDS = frozenset(
    (
        *("opc", "ua", "da", "data", "value", "tag", "point", "row", "record", "sample", "is"),
        *("code", "text", "run", "case", "solver", "simulation", "sim", "exit"),
    )
)
"""Words that may stand beside those, as in "OPC quality" and "Run status"."""
_ALLOWED_WORDS = _NEUTRAL_WORDS | set(_KINDS)


@dataclass(frozen=True)
class Flags:
    """What one column says of each row."""

    name: str
    cells: list[Cell]
    is_bad: Array
    unknown: list[str]
    """The flags whose meaning is not known, unless all rows have the same."""

    @property
    def doubt(self) -> str:
        return f"flags of unknown meaning in {self.name!r} ({', '.join(self.unknown):.60})"


def flag_columns(table: DataTable, tag: int, taken: Collection[int]) -> dict[int, FlagKind]:
    """The columns that judge the values at `tag`, other than those `taken` for another use.

    One that is named after the tag, as "FI-101 Quality", is its own. One that names no tag judges
    the whole row; but if it is repeated, each judges the values next to it.
    """
    own, general = {}, {}
    for place, name in enumerate(table.names):
        if place == tag or place in taken:
            continue
        if kind := _kind(words_beside_tag(name, table.names[tag], _ALLOWED_WORDS)):
            own[place] = kind
        elif kind := _general_kind(table, place):
            general[place] = kind

    namesakes = defaultdict(list)
    for place in general:
        namesakes[without_number(table.names[place])].append(place)
    for name, places in namesakes.items():
        if any(without_number(table.names[place]) == name for place in own):
            continue  # "Value 2" has "Quality 2", so "Quality 1" is another's.
        follow_values = _follow_values(table, places)
        place = nearest(tag, places, to_the_right=follow_values)
        between = set(range(min(tag, place) + 1, max(tag, place))) - set(general)
        is_on_its_side = (place > tag) == follow_values
        is_next = is_on_its_side and not any(_holds_numbers(table, other) for other in between)
        if len(places) == 1 or is_next:
            own[place] = general[place]
    return own


def read_flags(
    table: DataTable,
    place: int,
    kind: FlagKind = FlagKind.QUALITY,
    good: Collection[str | int] | None = None,
) -> Flags:
    """An empty cell flags nothing. If the `good` flags are stated, all others are bad."""
    cells = table.column(place)
    distinct = [cell for cell in dict.fromkeys(cells) if cell != ""]
    table.require_calculated(place, distinct)
    if good is None:
        verdicts = judge(distinct, kind)
    else:
        verdicts = {flag: is_among(flag, good) for flag in distinct}
    is_bad = np.array([verdicts.get(cell) is False for cell in cells], dtype=bool)
    unknown = [as_text(flag) for flag, verdict in verdicts.items() if verdict is None]
    varies = len(set(cells)) > 1
    return Flags(table.names[place], cells, is_bad, unknown if varies else [])


def kind_of(name: str) -> FlagKind:
    """Of a column that the user says is one of flags."""
    return _kind(words_of(name)) or FlagKind.QUALITY


def _kind(words: Iterable[str]) -> FlagKind | None:
    present = set(words)
    return next((kind for word, kind in _KINDS.items() if word in present), None)


def _general_kind(table: DataTable, place: int) -> FlagKind | None:
    """Of a column that names no tag. Where its name does not say what it is, its cells may."""
    words = [word for word in words_of(table.names[place]) if not word.isdecimal()]
    kind = _kind(words) if _ALLOWED_WORDS.issuperset(words) else None
    if kind and words not in (["q"], ["state"]):  # These are mostly a flow and a state.
        return kind
    if len(words) > 1:
        return None
    cells = {as_text(cell).casefold() for cell in table.first_rows().column(place)}
    telling = {"good", "converged", "ok"} if kind else {"good", "converged"}
    is_a_tag = any(map(readings, cells))
    return FlagKind.STATUS if cells & telling and not is_a_tag else None


def _follow_values(table: DataTable, places: list[int]) -> bool:
    """Whether these flags stand after their values. A first column of numbers is the time."""
    if places[-1] == len(table.names) - 1:
        return True
    return any(_holds_numbers(table, place) for place in range(1, places[0]))


def _holds_numbers(table: DataTable, place: int) -> bool:
    return any(map(readings, table.first_rows().column(place)))
