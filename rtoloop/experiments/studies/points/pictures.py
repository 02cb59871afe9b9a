"""An operating point's figure, and its folder."""

from pathlib import Path

import numpy as np

from rtoloop.experiments.results.report.exports import write_csv
from rtoloop.experiments.results.report.figures import (
    ALARM,
    GREY,
    Bars,
    Figure,
    Panel,
    Points,
    colours,
)
from rtoloop.experiments.results.report.images import save_image
from rtoloop.experiments.results.report.page import Page
from rtoloop.experiments.results.storage import FORMAT_VERSION, atomic_folder, versions, write_json
from rtoloop.experiments.results.summary import Summary
from rtoloop.experiments.studies.points import presentation
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.modelling.model import Point

_MOST_LIMITS = 12
"""Only the nearest are drawn."""
_COLOURS = colours(["inside", "active"]) | {"violated": ALARM}


def figure(point: Point) -> Figure:
    panels = [_changes(point)]
    if point.model.limits:
        panels.append(_margins(point))
    return Figure(panels, columns=2)


def caption(summary: Summary) -> str:
    return "Stand-in plant." if summary["stand_in"] else ""


def _changes(point: Point) -> Panel:
    model = point.model
    names = model.inputs + model.disturbances
    change = (point.values.take(names) - model.guess.values.take(names)) / model.scale.take(names)
    rows = [f"{name} = {point[name]:.4g} {model.variables[name].unit}" for name in names]
    label = "change from the declared value (scales)"
    reach = 1 + float(abs(change).max(initial=0))  # Rounding must not fill the panel.
    bars = [Bars("", change, colour=GREY)]
    return Panel(presentation.title(point), label, "", bars, rows=rows, x_range=(-reach, reach))


def _margins(point: Point) -> Panel:
    """Points, not bars: the margin of an active limit is zero."""
    model = point.model
    margins = dict(zip(model.limits, -point.excess / model.scale.take(model.limits), strict=True))
    nearest = sorted(margins, key=margins.__getitem__)[:_MOST_LIMITS]
    active = point.active if isinstance(point, Optimum) else ()
    state = dict.fromkeys(nearest, "inside") | dict.fromkeys(active, "active")
    state |= dict.fromkeys(point.violations, "violated")
    marks = []
    for kind, colour in _COLOURS.items():
        rows = np.flatnonzero([state[name] == kind for name in nearest])
        if rows.size:
            marks.append(Points(kind, [margins[nearest[row]] for row in rows], rows, colour=colour))
    return Panel("The nearest limits", "margin (scales)", "", marks, rows=nearest)


def save(point: Point, summary: Summary, folder: Path) -> None:
    title, header, rows = presentation.table(point, summary)
    drawing = figure(point)
    page = Page(title)
    for text in presentation.caveats(summary) + presentation.warnings(summary):
        page.text(text, "caveat")
    page.figure(drawing)
    page.table(header, rows)
    with atomic_folder(folder) as staging:
        stamp = {"format_version": FORMAT_VERSION, "versions": versions()}
        write_json(staging / "summary.json", stamp | summary)
        values = presentation.frame(point).reset_index()
        write_csv(staging / "values.csv", list(values.columns), values.itertuples(index=False))
        save_image(drawing, staging / "point.png", caption(summary))
        page.write(staging / "report.html")
