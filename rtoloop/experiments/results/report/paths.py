"""Each strategy's path in the plane of the two inputs, over the contours of the plant's steady profit."""

import json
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


def figure(record: Record) -> Figure:
    """It has no panels unless the experiment asked for a `profit_map`."""
    if not (file := record.folder / "profit_map.json").is_file():
        return Figure([])
    try:
        surface = json.loads(file.read_text(encoding="utf-8"))
        inputs, start, ground = list(surface["inputs"]), surface["start"], _ground(record, surface)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file} is damaged: run the experiment again") from None
    x_label, y_label = (labelled(name, record.variables[name]["unit"]) for name in inputs)
    panels = [
        Panel(name, x_label, y_label, ground + _path(record, name, inputs, start))
        for name in record.strategies
    ]
    return Figure(panels, columns=3 if len(panels) % 3 == 0 else 2)


def _ground(record: Record, surface: dict[str, Any]) -> list[Mark]:
    axes, shortfall = list(surface["inputs"].values()), numbers(surface["shortfall"])
    marks: list[Mark] = []
    if (largest := np.nanmax(shortfall, initial=0)) > 0:
        decade = np.floor(np.log10(largest))
        ladder = np.outer(10 ** (decade + np.arange(-3, 1)), (1, 2, 5)).ravel()
        levels = ladder[ladder < largest][-_CONTOURS:]
        unit = f"{record.plant['profit_unit'] or '1'}/{record.plant['time_unit']}"
        role = f"{', '.join(f'{level:g}' for level in levels)} {unit} below the optimum"
        marks.append(Line("", *_contours(axes, shortfall, levels), colour=GREY, role=role))
    edges = {
        name: _contours(axes, numbers(excess), np.zeros(1))
        for name, excess in surface["excess"].items()
    }
    for number, name in enumerate(name for name, edge in edges.items() if len(edge[0])):
        marks.append(
            Line("", *edges[name], dash=_DASHES[number % len(_DASHES)], colour=ALARM, role=name)
        )
    x, y = surface["optimum"]
    return [*marks, Points("", [x], [y], symbol="diamond", role="optimum")]


def _contours(axes: list[list[float]], heights: Array, levels: Array) -> tuple[Array, Array]:
    """All the lines as one, with gaps."""
    from contourpy import contour_generator

    tracer: Any = contour_generator(axes[0], axes[1], heights)
    lines = [
        np.append(numbers(line), [[np.nan] * 2], 0)
        for level in levels
        for line in tracer.lines(level)
    ]
    x, y = np.vstack([np.zeros((0, 2)), *lines]).T
    return x, y


def _path(record: Record, strategy: str, inputs: list[str], start: list[float]) -> list[Mark]:
    path = np.c_[start, [record.values(strategy, name) for name in inputs]]
    x, y = path[:, np.r_[True, np.diff(path).any(axis=0)]]
    return [
        Line("", x, y, dots=len(x) <= _MOST_DOTS, colour=record.colours[strategy]),
        Points("", x[:1], y[:1], symbol="ring", role="start"),
        Points("", x[-1:], y[-1:], symbol="cross", role="end"),
    ]
