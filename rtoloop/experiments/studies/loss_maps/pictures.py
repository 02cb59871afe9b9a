"""A loss map's folder: the data, a page and images."""

from pathlib import Path
from typing import Any

import pandas as pd

from rtoloop.experiments.results.report.exports import write_csv
from rtoloop.experiments.results.report.figures import (
    ALARM,
    Figure,
    Heatmap,
    Line,
    Mark,
    Panel,
    Points,
    Symbol,
    colours,
)
from rtoloop.experiments.results.report.images import save_image
from rtoloop.experiments.results.report.page import Page
from rtoloop.experiments.results.storage import FORMAT_VERSION, atomic_folder, versions, write_json
from rtoloop.experiments.studies.loss_maps import verdict
from rtoloop.experiments.studies.loss_maps.grid import Losses

_ACTIVE_SETS = "Active limits at the optimum"


def save(found: Losses, folder: Path) -> None:
    summary = found.summary
    title = f"{summary['plant']['name']}: loss map"
    page = Page(title, f"Steady loss in {summary['unit']}, with no new RTO run")
    page.table(verdict.HEADER, verdict.table(summary))
    for remark in verdict.remarks(summary):
        page.text(remark, "caveat")

    with atomic_folder(folder) as staging:
        for name, figure in figures(found).items():
            page.heading(name.replace("-", " ").capitalize())
            page.figure(figure)
            save_image(figure, staging / f"{name}.png", caption(found))
        page.write(staging / "report.html")
        points = found.points
        write_csv(staging / "points.csv", points.columns.tolist(), points.itertuples(index=False))
        stamp = {"format_version": FORMAT_VERSION, "versions": versions()}
        write_json(staging / "summary.json", stamp | summary)


def caption(found: Losses) -> str:
    return "Stand-in plant." if found.model.plant.stand_in else ""


def figures(found: Losses) -> dict[str, Figure]:
    """Losses differ by orders of magnitude, so each has its own colours. Violations share them."""
    unit = found.summary["unit"]
    worst = float(found.points.violation.max())
    violation_range = (0.0, worst if worst > 0 else 1.0)
    losses, violations = [], []
    for name, rows in found.points.groupby("structure", sort=False):
        losses.append(_panel(found, rows, str(name), "loss", f"loss ({unit})"))
        violations.append(
            _panel(found, rows, str(name), "violation", "worst violation", range=violation_range)
        )
    panels = {"loss": losses, "violation": violations, "active-sets": [_active_sets(found)]}
    return {name: Figure(each, columns=2) for name, each in panels.items()}


def _panel(
    found: Losses, rows: pd.DataFrame, title: str, column: str, label: str, **style: Any
) -> Panel:
    """A curve over one disturbance or a heat map over two. Points with no value are marked."""
    x, y = found.over[0], found.over[-1]
    is_curve = len(found.over) == 1
    marks: list[Mark] = []
    if is_curve:
        marks.append(Line("", rows[x], rows[column], dots=True))
    else:
        table = rows.pivot(index=y, columns=x, values=column)
        values = table.to_numpy(dtype=float)
        marks.append(Heatmap(label, table.columns, table.index, values, **style))
    for status, missing in rows[rows.status != "solved"].groupby("status"):
        heights = [0] * len(missing) if is_curve else missing[y]
        symbol: Symbol = "cross" if status == "infeasible" else "ring"
        marks.append(Points(str(status), missing[x], heights, symbol, colour=ALARM))
    return Panel(title, _axis(found, x), label if is_curve else _axis(found, y), marks)


def _active_sets(found: Losses) -> Panel:
    rows = found.points.drop_duplicates(list(found.over))
    feasible = rows.status != "infeasible"
    names = sorted(set(rows.active[feasible]))
    codes = rows.active.map({name: float(code) for code, name in enumerate(names)})
    rows = rows.assign(code=codes, status=rows.status.mask(feasible, "solved"))
    if len(found.over) == 2:
        return _panel(found, rows, _ACTIVE_SETS, "code", "", classes=names)

    x, colour = found.over[0], colours(names)
    marks = [
        Points("", part[x], part.code, colour=colour[str(name)])
        for name, part in rows[feasible].groupby("active")
    ]
    return Panel(_ACTIVE_SETS, _axis(found, x), "", marks, rows=names)


def _axis(found: Losses, name: str) -> str:
    return f"{name} ({found.model.variables[name].unit or '-'})"
