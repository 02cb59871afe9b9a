"""Find the column that holds a tag's times, and the rows that have one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.data.calendar_words import month_of
from rtoloop.plants.data.cells import as_text
from rtoloop.plants.data.column_names import nearest, without_number, words_beside_tag, words_of
from rtoloop.plants.data.header import looks_like_time
from rtoloop.plants.data.numerals import readings
from rtoloop.plants.data.stamps import Stamp, parse_stamp
from rtoloop.plants.data.table import DataTable

Places = tuple[int, ...]
"""A column of times, or a column of dates and one of times of day."""
_TIME_WORDS = frozenset(
    (
        *("time", "times", "date", "datetime", "timestamp", "stamp", "ts", "t", "x", "utc"),
        *("local", "zeit", "zeitstempel", "uhrzeit", "datum", "heure", "temps", "fecha", "hora"),
    )
)
_SAMPLE_CELLS = 20


@dataclass(frozen=True)
class TimeColumns:
    """The columns of a table that hold times. An export may have one for each tag."""

    table: DataTable
    """Its first rows."""
    places: list[int]
    are_numbers: bool

    def of_tag(self, place: int) -> tuple[Places, list[str]]:
        """The times of the values at `place`, with a remark if that choice is open to doubt."""
        names = self.table.names
        own = [time for time in self.places if _is_time_of(names[time], names[place])]
        if own:
            return self._with_time_of_day(own), []

        shared = [time for time in self.places if not self._belongs_to_a_tag(time)]
        if len(shared) == 2 and len(pair := self._with_time_of_day(shared)) == 2:
            return pair, []
        groups = _side_by_side(shared or self.places)
        are_alike = len({without_number(names[first]) for first in groups}) == 1
        follow_values = are_alike and 0 not in groups and self.places[-1] == len(names) - 1
        first = nearest(place, list(groups), to_the_right=follow_values)
        remarks = []
        if first != self.places[0] and not (shared and are_alike):
            remarks.append(
                f"{names[place]!r} is played at the times in {names[first]!r}, which stands "
                "next to it: set `time` to choose another column"
            )
        return self._with_time_of_day(groups[first]), remarks

    def _belongs_to_a_tag(self, time: int) -> bool:
        names = self.table.names
        tags = (name for place, name in enumerate(names) if place not in self.places)
        return any(_is_time_of(names[time], tag) for tag in tags)

    def _with_time_of_day(self, places: list[int]) -> Places:
        """The first column, with the next if one has only dates and the other only times."""
        if self.are_numbers:
            return (places[0],)
        days, hours = [], []
        for place in places[:2]:
            stamps = _sampled_stamps(self.table, place)
            if all(stamp.dates and not stamp.seconds for stamp in stamps):
                days.append(place)
            if not any(stamp.dates for stamp in stamps):
                hours.append(place)
        return (*days, *hours) if days and hours else (places[0],)


def find_time_columns(table: DataTable, tags: Sequence[int], are_numbers: bool) -> TimeColumns:
    """Among the columns other than `tags`: those with stamps, or else the first that is named."""
    head = table.first_rows()
    others = [place for place in range(len(table.names)) if place not in tags]
    if are_numbers:
        places = _numeric_time_columns(head, others, tags)
    else:
        places = [place for place in others if _sampled_stamps(head, place)]
    if not places:
        for place in others:
            _refuse_unreadable_times(head, place)
        raise InputError(
            f"{table.file} has no column of dates or times: name it with `time`, "
            "and set `time_unit` for plain numbers"
        )
    return TimeColumns(head, places, are_numbers)


def named_time_columns(table: DataTable, names: Sequence[str], tag: int) -> Places:
    """Where each tag has a time column of the same name, it is the one before the tag."""
    places = []
    for name in names:
        namesakes = table.places(name) or [table.place(name)]
        places.append(nearest(tag, namesakes, to_the_right=False))
    return tuple(places)


def rows_with_numbers(table: DataTable, time: int, tags: Sequence[int]) -> DataTable:
    """The rows whose time is a number."""
    cells = table.column(time)
    table.require_calculated(time, cells)
    has_time = np.array([bool(readings(cell)) for cell in cells])
    texts = list(map(as_text, cells))
    _require_times(table, has_time, texts, tags, "a number, as `time_unit` says")
    return table.only(has_time)


def rows_with_stamps(
    table: DataTable, time: Places, tags: Sequence[int]
) -> tuple[DataTable, list[Stamp]]:
    """The rows whose time is a stamp, and those stamps."""
    columns = [table.column(place) for place in time]
    for place, cells in zip(time, columns, strict=True):
        table.require_calculated(place, cells)
    texts = list(map(as_text, columns[-1]))
    if len(columns) > 1:  # A workbook's dates come with a time of midnight.
        days = [as_text(day).removesuffix(" 00:00:00") for day in columns[0]]
        texts = [f"{day} {hour}" for day, hour in zip(days, texts, strict=True)]
    stamps = [parse_stamp(text) for text in texts]
    has_time = np.array([stamp is not None for stamp in stamps])
    hint = "" if has_time.any() else " (set `time_unit` for plain numbers)"
    _require_times(table, has_time, texts, tags, f"a date or time{hint}")
    return table.only(has_time), [stamp for stamp in stamps if stamp]


def _refuse_unreadable_times(table: DataTable, place: int) -> None:
    cells = table.column(place)
    table.require_calculated(place, cells)
    for row, cell in enumerate(cells):
        if looks_like_time(cell) and not parse_stamp(as_text(cell)):
            raise InputError(
                f"{table.where(row)}: {cell!r:.60} is not a date or time in a known spelling: "
                "export the times in the form 2024-03-14 08:00:00"
            )


def _is_time_of(name: str, tag: str) -> bool:
    return bool(words_beside_tag(name, tag, _TIME_WORDS))


def _side_by_side(places: list[int]) -> dict[int, list[int]]:
    """Runs of neighbouring columns, such as a date and a time, by the first of each."""
    groups: dict[int, list[int]] = {}
    group: list[int] = []
    for place in places:
        if not group or place != group[-1] + 1:
            group = groups[place] = []
        group.append(place)
    return groups


def _sampled_stamps(table: DataTable, place: int) -> list[Stamp]:
    """Of the column's first filled cells. There are none unless half of those are stamps."""
    texts = [as_text(cell) for cell in table.column(place) if cell != ""]
    with_digits = [text for text in texts if re.search(r"\d", text)][:_SAMPLE_CELLS]
    stamps = [stamp for stamp in map(parse_stamp, with_digits) if stamp]
    return stamps if 2 * len(stamps) >= min(len(texts), _SAMPLE_CELLS) else []


def _numeric_time_columns(table: DataTable, others: list[int], tags: Sequence[int]) -> list[int]:
    """Numbers do not show that they are times. So further ones must rise, and be named as such."""
    names = table.names
    named = [place for place in others if names[place]]
    places = named[:1]
    for place in named[1:]:
        is_like_first = without_number(names[place]) == without_number(names[named[0]])
        is_of_tag = any(_is_time_of(names[place], names[tag]) for tag in tags)
        if (is_like_first or is_of_tag) and _rises(table, place):
            places.append(place)
    return places


def _rises(table: DataTable, place: int) -> bool:
    try:
        values = table.numbers_at(place)
    except InputError:
        return False
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps >= 0).all() and (steps > 0).any())


def _require_times(
    table: DataTable, has_time: Array, texts: list[str], tags: Sequence[int], kind: str
) -> None:
    """A row may lack a time if it has no value, or is a label such as "Total" outside the rest."""
    timed = np.flatnonzero(has_time)
    untimed = np.flatnonzero(~has_time).tolist()
    columns = [table.column(tag) for tag in tags] if untimed else []
    for row in untimed:
        if timed.size:
            is_outside = not timed[0] < row < timed[-1]
            if is_outside and _is_label(texts[row]):
                continue
            if not any(readings(cells[row]) for cells in columns):
                continue
        raise InputError(
            f"{table.where(row)}: {texts[row]!r:.40} is not {kind}: correct it, or remove the row"
        )


def _is_label(text: str) -> bool:
    """Such as "Total" or "Limit 2", but not a date that is misspelled."""
    if re.fullmatch(r"\D*[^\W\d]\D*", text):
        return True
    is_numbered = re.fullmatch(r"\W*[^\W\d]\D*\d{1,3}\D*", text) is not None
    return is_numbered and not any(map(month_of, words_of(text)))
