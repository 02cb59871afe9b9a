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
    colours,
)
from rtoloop.experiments.results.report.images import save_image
from rtoloop.experiments.results.report.page import Page
from rtoloop.experiments.results.storage import FORMAT_VERSION, atomic_folder, versions, write_json
from rtoloop.experiments.studies.loss_maps.grid import LossMap

HEADER = [
    "structure",
    "max loss",
    "mean loss",
    "min loss",
    "worst violation",
    "of",
    "unsolved points",
]


def verdict(summary: dict[str, Any]) -> list[list[object]]:
    """The rows under `HEADER`."""
    keys = "max_loss", "mean_loss", "min_loss", "worst_violation"
    return [
        [
            name,
            *(s[key] and float(f"{s[key]:.4g}") for key in keys),
            ", ".join(s["violated"]),
            s["unsolved_points"],
        ]
        for name, s in summary["structures"].items()
    ]


def remarks(summary: dict[str, Any]) -> list[str]:
    found = [f"No {name}: {reason}." for name, reason in summary["refused"].items()]
    if count := summary["infeasible_points"]:
        found.append(
            f"{count} of {summary['grid_points']} points have no feasible operation, and are left out."
        )
    if stand_in := summary["plant"]["stand_in"]:
        found.append(f"Stand-in plant: {stand_in}.")
    return [
        *found,
        "Idealised: steady state, an exact model and no noise. A negative loss is earned off spec.",
    ]


def save(found: LossMap, folder: Path) -> None:
    summary = found.summary
    tables = {str(name): rows for name, rows in found.points.groupby("structure", sort=False)}
    figures = {
        "loss": [
            _surface(found, rows, name, "loss", f"loss ({summary['unit']})")
            for name, rows in tables.items()
        ],
        "violation": [
            _surface(found, rows, name, "violation", "worst violation")
            for name, rows in tables.items()
        ],
        "active-sets": [_active_sets(found, next(iter(tables.values())))],
    }
    page = Page(
        f"{summary['plant']['name']}: loss map",
        f"Steady loss in {summary['unit']}, with no new RTO run",
    )
    page.table(HEADER, verdict(summary))
    for remark in remarks(summary):
        page.text(remark, "caveat")
    with atomic_folder(folder) as staging:
        for name, panels in figures.items():
            figure = Figure(panels, columns=min(len(panels), 2))
            page.heading(name.replace("-", " ").capitalize())
            page.figure(figure)
            save_image(
                figure,
                staging / f"{name}.png",
                caption="Stand-in plant." if found.model.plant.stand_in else "",
            )
        page.write(staging / "report.html")
        write_csv(
            staging / "points.csv",
            found.points.columns.tolist(),
            found.points.itertuples(index=False),
        )
        write_json(
            staging / "summary.json",
            {"format_version": FORMAT_VERSION, "versions": versions(), **summary},
        )


def _axis(found: LossMap, name: str) -> str:
    return f"{name} ({found.model.variables[name].unit or '-'})"


def _panel(
    found: LossMap, rows: pd.DataFrame, title: str, column: str, label: str, **style: Any
) -> Panel:
    x, y = found.over[0], found.over[-1]
    marks: list[Mark]
    if x == y:
        marks = [Line("", rows[x], rows[column], dots=True)]
    else:
        table = rows.pivot(index=y, columns=x, values=column)
        marks = [Heatmap(label, table.columns, table.index, table.to_numpy(dtype=float), **style)]
    for status, lost in rows[rows.status != "solved"].groupby("status"):
        heights = [0] * len(lost) if x == y else lost[y]
        marks.append(
            Points(
                str(status),
                lost[x],
                heights,
                "cross" if status == "infeasible" else "ring",
                colour=ALARM,
            )
        )
    return Panel(title, _axis(found, x), label if x == y else _axis(found, y), marks)


def _surface(found: LossMap, rows: pd.DataFrame, name: str, column: str, label: str) -> Panel:
    """Losses differ by orders of magnitude, so each has its own colours. Violations share theirs."""
    shared = (0.0, float(found.points.violation.max()) or 1.0) if column == "violation" else None
    return _panel(found, rows, name, column, label, range=shared)


def _active_sets(found: LossMap, rows: pd.DataFrame) -> Panel:
    feasible = rows.status != "infeasible"
    names = sorted(set(rows.active[feasible]))
    codes = rows.active.map({name: float(code) for code, name in enumerate(names)})
    rows = rows.assign(code=codes, status=rows.status.where(~feasible, "solved"))
    if len(found.over) == 2:
        return _panel(found, rows, "Active limits at the optimum", "code", "", classes=names)
    x, colour = found.over[0], colours(names)
    marks = [
        Points("", part[x], part.code, colour=colour[str(name)])
        for name, part in rows[feasible].groupby("active")
    ]
    return Panel("Active limits at the optimum", _axis(found, x), "", marks, rows=names)
