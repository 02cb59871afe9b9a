"""The summary of a run as plain data, and the unit in which its times are shown."""

from typing import Any

from rtoloop.hierarchy.clock import UNITS

Summary = dict[str, Any]
Outcome = dict[str, Any]
"""What a summary holds under one strategy."""

_SHORTEST_RUN = {"d": 7, "h": 3, "min": 3}
"""Times are shown in the largest unit of which the run lasts at least this many."""


def display_unit(duration: float, time_unit: str) -> tuple[str, float]:
    """The unit in which to show a run's times, and how many of it make one `time_unit`."""
    length = duration * UNITS[time_unit]
    for unit, count in _SHORTEST_RUN.items():
        if length >= count * UNITS[unit]:
            return unit, UNITS[time_unit] / UNITS[unit]
    return "s", UNITS[time_unit] / UNITS["s"]


def time_axis(summary: Summary) -> tuple[str, float]:
    """The `display_unit` of this run."""
    return display_unit(summary["duration"], summary["plant"]["time_unit"])


def format_run_time(summary: Summary, time: float) -> str:
    unit, factor = time_axis(summary)
    return f"{time * factor:.5g} {unit}"
