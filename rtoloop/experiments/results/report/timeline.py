"""When each layer spoke, which limits the RTO held active, and what went wrong."""

import re
from typing import Any

import numpy as np

from rtoloop.experiments.results.report.figures import (
    ALARM,
    GREY,
    Mark,
    Panel,
    Points,
    Spans,
    Symbol,
)
from rtoloop.experiments.results.report.record import Record, floats, groups
from rtoloop.experiments.results.summary import format_run_time
from rtoloop.hierarchy.named import Array

_MOST_MARKS = 150
"""On one row. More messages than this become stretches, and more events are thinned."""
_MOST_RUNS = 750
"""The same for an optimiser, whose single runs matter more."""
_EVENTS: dict[str, tuple[Symbol, str]] = {
    "failure": ("cross", ALARM),
    "halt": ("cross", ALARM),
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
    """Strategy, source, kind, count, first time, last time and first text."""
    return [
        [name, source, kind, len(rows)]
        + [format_run_time(record.summary, rows["time"][end].as_py()) for end in (0, -1)]
        + [rows["text"][0].as_py()]
        for name, events in record.by_strategy("events").items()
        for source, own in groups(events, "source").items()
        for kind, rows in groups(own, "kind").items()
    ]


def _panel(record: Record, strategy: str, messages: Any, events: Any) -> Panel:
    rows: list[str] = []
    marks: list[Mark] = []
    sent, noted = groups(messages, "source"), groups(events, "source")
    for source in sent | noted:
        if source in sent:
            marks.append(_messages(record, strategy, len(rows), sent[source]))
            rows.append(source)
            for limit, (starts, ends) in _active(record, strategy, sent[source]).items():
                marks.append(Spans("", len(rows), starts, ends, colour=GREY, role="active limit"))
                rows.append(f"{limit} active")
        for kind, happened in groups(noted[source], "kind").items() if source in noted else ():
            marks.append(_events(record, kind, len(rows), happened))
            rows.append(f"{source}: {kind}")
    return Panel(
        strategy,
        record.time_label,
        "",
        marks,
        rows=rows or ["no messages"],
        x_range=record.time_range,
    )


def _times(record: Record, table: Any) -> Array:
    return floats(table, "time") * record.time_factor


def _messages(record: Record, strategy: str, row: int, sent: Any) -> Mark:
    times, colour = np.unique(_times(record, sent)), record.colours[strategy]
    stage = record.summary["layers"][strategy].get(sent["source"][0].as_py(), {}).get("stage")
    if len(times) > (_MOST_RUNS if stage == "optimise" else _MOST_MARKS):
        gaps = np.diff(times)
        breaks = np.flatnonzero(gaps > max(2.5 * np.median(gaps), record.time_range[1] / 1000))
        starts, ends = times[np.r_[0, breaks + 1]], times[np.r_[breaks, -1]]
        return Spans(strategy, row, starts, ends + np.median(gaps), colour=colour)
    notes: dict[float, list[str]] = {}
    for message in sent.to_pylist():
        said = notes.setdefault(message["time"], [f"revision {message['revision']}"])
        said.append(message["type"] + (f" ({message['detail']})" if message["detail"] else ""))
    texts = [", ".join(said) for said in notes.values()]
    at = np.array(list(notes)) * record.time_factor
    return Points(strategy, at, np.full(len(at), row), "tick", texts, colour=colour, role="message")


def _active(record: Record, strategy: str, sent: Any) -> dict[str, tuple[Array, Array]]:
    """For each limit that was ever in the active set, the stretches in which it was."""
    sets = groups(sent, "type").get("ActiveSet", sent.slice(0, 0))
    edges = np.r_[
        _times(record, sets), record.summary["strategies"][strategy]["time"] * record.time_factor
    ]
    details = sets["detail"].to_pylist()
    limits = {detail: re.split(r"(?<=:m(?:in|ax)), ", detail) for detail in set(details)}
    stretches = {}
    for limit in sorted({limit for names in limits.values() for limit in names} - {""}):
        switches = np.flatnonzero(
            np.diff([False, *(limit in limits[detail] for detail in details), False])
        )
        stretches[limit] = edges[switches[::2]], edges[switches[1::2]]
    return stretches


def _events(record: Record, kind: str, row: int, happened: Any) -> Points:
    times = _times(record, happened)
    kept, counts = np.arange(len(times)), np.ones(len(times), dtype=int)
    if len(times) > _MOST_MARKS:
        slots = np.floor(times / record.time_range[1] * 2 * _MOST_MARKS)
        _, kept, counts = np.unique(slots, return_index=True, return_counts=True)
    texts = [happened["text"][row].as_py() for row in kept.tolist()]
    notes = [
        text + f" (first of {count} here)" * int(count > 1)
        for text, count in zip(texts, counts, strict=True)
    ]
    symbol, colour = _EVENTS.get(kind, ("diamond", GREY))
    return Points("", times[kept], np.full(len(kept), row), symbol, notes, colour=colour, role=kind)
