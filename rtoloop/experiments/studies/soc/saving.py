"""A design's folder: its page, the plot of loss against the number of sensors, and its matrices."""

from pathlib import Path

import numpy as np

from rtoloop.experiments.results.report.figures import (
    ALARM,
    Figure,
    Line,
    Mark,
    Panel,
    Points,
    colours,
)
from rtoloop.experiments.results.report.images import save_image
from rtoloop.experiments.results.report.page import Page
from rtoloop.experiments.results.storage import atomic_folder, versions, write_json
from rtoloop.experiments.studies.soc.design import Design


def save(design: Design, folder: Path) -> None:
    problem, page = design.subject.problem, Page(design.title)
    with atomic_folder(folder) as staging:
        write_json(staging / "design.json", design.document() | {"versions": versions()})
        matrices = {
            key: getattr(problem, key)
            for key in ("Gy", "Gyd", "Juu", "Jud", "Wd", "Wn", "measurements")
        }
        np.savez(staging / "problem.npz", **matrices)
        for remark in design.remarks():
            page.text(remark, "caveat" if remark.startswith(("Stand-in", "UNPROVEN")) else "plain")
        if design.ranking.candidates:
            page.table(*design.table())
            for title, layers in design.snippets().items():
                page.listing(title, layers)
            page.heading("Loss against the number of sensors")
            page.figure(figure := _figure(design))
            page.table(*design.size_table())
            save_image(
                figure,
                staging / "loss.png",
                caption="Stand-in plant." if design.subject.stand_in else "",
            )
        page.write(staging / "report.html")


def _figure(design: Design) -> Figure:
    """The usual average divides by the size, so the plot shows the uniform one, which compares across sizes."""
    sizes, losses = (
        list(design.by_size),
        [ranking.candidates[0].loss for ranking in design.by_size.values()],
    )
    curves = {
        "worst case": [loss.worst for loss in losses],
        "uniform average": [loss.uniform for loss in losses],
    }
    colour = colours(curves)
    marks: list[Mark] = [
        Line(name, sizes, curve, dots=True, colour=colour[name]) for name, curve in curves.items()
    ]
    if unproven := {
        size: r.candidates[0].loss.worst for size, r in design.by_size.items() if not r.proven
    }:
        marks.append(
            Points("unproven", list(unproven), list(unproven.values()), "cross", colour=ALARM)
        )
    is_wide = losses[0].worst > 30 * losses[-1].worst > 0
    label = f"loss ({design.subject.unit})" if design.subject.unit else "loss"
    return Figure(
        [
            Panel(
                f"{design.subject.name}: the best set of each size",
                "sensors",
                label,
                marks,
                log_y=is_wide,
            )
        ]
    )
