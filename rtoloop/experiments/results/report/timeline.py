"""When each layer spoke, which limits the RTO held active, and what went wrong."""

import re
from typing import Any

import numpy as np

from rtoloop.experiments.results.parquet import floats, groups
from rtoloop.experiments.results.report.figures import (
    ALARM,
    GREY,
    Mark,
    Panel,
    Points,
    Spans,
    Symbol,
)
from rtoloop.experiments.results.report.record import Record
from rtoloop.experiments.results.summary import format_run_time
from rtoloop.hierarchy.named import Array

EVENT_HEADER = ["strategy", "source", "kind", "count", "first", "last", "the first says"]
_MOST_MARKS = 150
"""On one row. More messages than this become stretches, and more events are thinned."""
_MOST_RUNS = 750
"""The same for an optimiser, whose single runs matter more."""
_PAUSE_IN_PERIODS, _PAUSE_IN_RUNS = 2.5, 1e-3
"""A pause in a layer's messages shows if it is longer than both: a missed one, and a pixel."""
_BETWEEN_LIMITS = re.compile(r"(?<=:m(?:in|ax)), ")
"""In the list of active limits, whose names may hold commas of their own."""
_EVENTS: dict[str, tuple[Symbol, str]] = {
    "failure": ("cross", ALARM),
    "halt": ("cross", ALARM),
    "trip": ("cross", ALARM),
    "lost": ("tick", ALARM),
    "skipped": ("ring", GREY),
}


def panels(record: Record) -> list[Panel]:
    """One for each strategy."""
    messages, events = record.by_strategy("messages"), record.by_strategy("events")
    return [
        _panel(record, name, messages[name], events[name]) for name in record.summary["strategies"]
    ]


def event_rows(record: Record) -> list[list[Any]]:
    """A row under `EVENT_HEADER` for each strategy, source and kind of event."""
    rows = []
    for strategy, all_events in record.by_strategy("events").items():
        for source, own_events in groups(all_events, "source").items():
            for kind, events in groups(own_events, "kind").items():
                first = format_run_time(record.summary, events["time"][0].as_py())
                last = format_run_time(record.summary, events["time"][-1].as_py())
                text = events["text"][0].as_py()
                rows.append([strategy, source, kind, len(events), first, last, text])
    return rows


def _panel(record: Record, strategy: str, messages: Any, events: Any) -> Panel:
    """Each layer has a row for its messages, one for each active limit and one for each event."""
    rows: list[str] = []
    marks: list[Mark] = []
    messages_from, events_from = groups(messages, "source"), groups(events, "source")
    for source in messages_from | events_from:
        if source in messages_from:
            sent = messages_from[source]
            marks.append(_messages(record, strategy, source, len(rows), sent))
            rows.append(source)
            for limit, (starts, ends) in _active_limits(record, strategy, sent).items():
                marks.append(Spans("", len(rows), starts, ends, colour=GREY, role="active limit"))
                rows.append(f"{limit} active")
        if source in events_from:
            for kind, of_this_kind in groups(events_from[source], "kind").items():
                marks.append(_events(record, kind, len(rows), of_this_kind))
                rows.append(f"{source}: {kind}")
    rows = rows or ["no messages"]
    return Panel(strategy, record.time_label, "", marks, rows=rows, x_range=record.time_range)


def _times(record: Record, table: Any) -> Array:
    return floats(table, "time") * record.time_factor


def _messages(record: Record, strategy: str, source: str, row: int, sent: Any) -> Mark:
    colour = record.colours[strategy]
    times = np.unique(_times(record, sent))
    stage = record.summary["layers"][strategy].get(source, {}).get("stage")
    most_marks = _MOST_RUNS if stage == "optimise" else _MOST_MARKS
    if len(times) > most_marks:
        starts, ends = _between_pauses(times, duration=record.time_range[1])
        return Spans(strategy, row, starts, ends, colour=colour)

    contents: dict[float, list[str]] = {}
    for message in sent.to_pylist():
        time = message["time"] * record.time_factor
        detail = f" ({message['detail']})" if message["detail"] else ""
        contents.setdefault(time, [f"revision {message['revision']}"])
        contents[time].append(message["type"] + detail)
    notes = [", ".join(parts) for parts in contents.values()]
    y = np.full(len(notes), row)
    return Points(strategy, list(contents), y, "tick", notes, colour=colour, role="message")


def _between_pauses(times: Array, duration: float) -> tuple[Array, Array]:
    """The starts and ends of the stretches in which messages come regularly."""
    intervals = np.diff(times)
    period = float(np.median(intervals))
    shortest_pause = max(_PAUSE_IN_PERIODS * period, _PAUSE_IN_RUNS * duration)
    pauses = np.flatnonzero(intervals > shortest_pause)
    return times[np.r_[0, pauses + 1]], times[np.r_[pauses, -1]] + period


def _active_limits(record: Record, strategy: str, sent: Any) -> dict[str, tuple[Array, Array]]:
    """For each limit that was ever in the active set, when it entered and when it left."""
    messages = groups(sent, "type").get("ActiveSet")
    if messages is None:
        return {}
    end = record.summary["strategies"][strategy]["time"] * record.time_factor
    times = np.r_[_times(record, messages), end]
    active_sets = [_BETWEEN_LIMITS.split(detail) for detail in messages["detail"].to_pylist()]
    ever_active = {limit for active_set in active_sets for limit in active_set if limit}
    stretches = {}
    for limit in sorted(ever_active):
        active = [limit in active_set for active_set in active_sets]
        switches = np.flatnonzero(np.diff([False, *active, False]))
        stretches[limit] = times[switches[::2]], times[switches[1::2]]
    return stretches


def _events(record: Record, kind: str, row: int, events: Any) -> Points:
    times = _times(record, events)
    kept = np.arange(len(times))
    counts = np.ones(len(times), dtype=int)
    if len(times) > _MOST_MARKS:
        slots = np.floor(times / record.time_range[1] * 2 * _MOST_MARKS)
        _, kept, counts = np.unique(slots, return_index=True, return_counts=True)
    notes = []
    for number, count in zip(kept.tolist(), counts, strict=True):
        text = events["text"][number].as_py()
        notes.append(f"{text} (first of {count} here)" if count > 1 else text)
    symbol, colour = _EVENTS.get(kind, ("diamond", GREY))
    return Points("", times[kept], np.full(len(kept), row), symbol, notes, colour=colour, role=kind)
