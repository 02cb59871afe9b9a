"""The summary of a run as plain data, and the unit in which its times are shown."""

from typing import Any

from rtoloop.hierarchy.clock import UNITS

Summary = dict[str, Any]


def time_axis(summary: Summary) -> tuple[str, float]:
    """The unit in which to show times, and how many of it make one of the plant's time unit."""
    own = UNITS[summary["plant"]["time_unit"]]
    fewest = {"d": 7, "h": 3, "min": 3, "s": 0}
    unit = next(
        unit for unit, count in fewest.items() if summary["duration"] * own >= count * UNITS[unit]
    )
    return unit, own / UNITS[unit]


def format_run_time(summary: Summary, time: float) -> str:
    unit, factor = time_axis(summary)
    return f"{time * factor:.5g} {unit}"
