"""Each strategy's path in the plane of the two inputs, over the contours of the steady profit."""

import json
from itertools import cycle
from typing import Any

import numpy as np

from rtoloop.experiments.results.report.figures import (
    ALARM,
    GREY,
    Dash,
    Figure,
    Line,
    Mark,
    Panel,
    Points,
    numbers,
)
from rtoloop.experiments.results.report.record import Record, labelled
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array

_CONTOURS = 6
_DASHES: tuple[Dash, ...] = ("dashed", "dotted", "solid")
_MOST_DOTS = 200
"""A path of more moves than this is a plain line."""


def figure(record: Record) -> Figure:
    """It has no panels unless the experiment asked for a `profit_map`."""
    if not (file := record.folder / "profit_map.json").is_file():
        return Figure([])
    try:
        surface = json.loads(file.read_text(encoding="utf-8"))
        inputs, start = list(surface["inputs"]), surface["start"]
        background = _background(record, surface)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file} is damaged: run the experiment again") from None
    x_label, y_label = [labelled(name, record.variables[name]["unit"]) for name in inputs]
    panels = [
        Panel(name, x_label, y_label, background + _path(record, name, inputs, start))
        for name in record.strategies
    ]
    return Figure(panels, columns=3 if len(panels) % 3 == 0 else 2)


def _background(record: Record, surface: dict[str, Any]) -> list[Mark]:
    """The contours of the profit, the limits and the optimum."""
    axes = list(surface["inputs"].values())
    marks: list[Mark] = []

    shortfall = numbers(surface["shortfall"])
    largest = np.nanmax(shortfall, initial=0)
    if largest > 0:
        levels = _round_levels(largest)
        amounts = ", ".join(f"{level:g}" for level in levels)
        role = f"{amounts} {record.profit_rate_unit} below the optimum"
        x, y = _contours(axes, shortfall, levels)
        marks.append(Line("", x, y, colour=GREY, role=role))

    dashes = cycle(_DASHES)
    for limit, excess in surface["excess"].items():
        x, y = _contours(axes, numbers(excess), levels=np.zeros(1))
        if len(x):
            marks.append(Line("", x, y, dash=next(dashes), colour=ALARM, role=limit))

    best_x, best_y = surface["optimum"]
    marks.append(Points("", [best_x], [best_y], symbol="diamond", role="optimum"))
    return marks


def _round_levels(largest: float) -> Array:
    """The highest numbers of the series 1, 2, 5, 10, ... that are below `largest`."""
    top_decade = np.floor(np.log10(largest))
    decades = 10 ** (top_decade + np.arange(-3, 1))
    levels = np.outer(decades, (1, 2, 5)).ravel()
    return levels[levels < largest][-_CONTOURS:]


def _contours(axes: list[list[float]], heights: Array, levels: Array) -> tuple[Array, Array]:
    """All the lines as one, with gaps."""
    from contourpy import contour_generator  # Few reports need it.

    generator: Any = contour_generator(axes[0], axes[1], heights)
    gap = np.full((1, 2), np.nan)
    pieces = [np.zeros((0, 2))]
    for level in levels:
        for line in generator.lines(level):
            pieces += [numbers(line), gap]
    x, y = np.vstack(pieces).T
    return x, y


def _path(record: Record, strategy: str, inputs: list[str], start: list[float]) -> list[Mark]:
    logged = [record.values(strategy, name) for name in inputs]
    path = np.c_[start, logged]
    moved = np.diff(path).any(axis=0)
    x, y = path[:, np.r_[True, moved]]
    return [
        Line("", x, y, dots=len(x) <= _MOST_DOTS, colour=record.colours[strategy]),
        Points("", x[:1], y[:1], symbol="ring", role="start"),
        Points("", x[-1:], y[-1:], symbol="cross", role="end"),
    ]
