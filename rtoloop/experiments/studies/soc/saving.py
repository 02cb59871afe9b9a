"""A design's folder: its page, its plot of loss against the number of sensors, its matrices."""

from dataclasses import asdict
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
from rtoloop.experiments.studies.soc import presentation
from rtoloop.experiments.studies.soc.design import Design

_LOGARITHMIC_BEYOND = 30
"""Losses that span more than this ratio are drawn on a logarithmic axis."""


def save(design: Design, folder: Path) -> None:
    page = Page(presentation.title(design))
    for remark in presentation.remarks(design):
        page.text(remark, "plain")
    for caveat in presentation.caveats(design):
        page.text(caveat, "caveat")
    with atomic_folder(folder) as staging:
        document = presentation.document(design) | {"versions": versions()}
        write_json(staging / "design.json", document)
        np.savez(staging / "problem.npz", **asdict(design.local.problem))
        if design.ranking.candidates:
            figure = loss_against_size(design)
            _add_results(page, design, figure)
            save_image(figure, staging / "loss.png", caption(design))
        page.write(staging / "report.html")


def caption(design: Design) -> str:
    return "Stand-in plant." if design.local.stand_in else ""


def _add_results(page: Page, design: Design, figure: Figure) -> None:
    page.table(*presentation.ranking_table(design))
    for title, layers in presentation.snippets(design).items():
        page.listing(title, layers)
    page.heading("Loss against the number of sensors")
    page.figure(figure)
    page.table(*presentation.size_table(design))


def loss_against_size(design: Design) -> Figure:
    """The usual average divides by the size, so the plot shows the uniform one instead."""
    sizes = list(design.by_size)
    losses = {size: ranking.candidates[0].loss for size, ranking in design.by_size.items()}
    worst = [losses[size].worst for size in sizes]
    curves = {"worst case": worst, "uniform average": [losses[size].uniform for size in sizes]}
    colour = colours(curves)
    marks: list[Mark] = [
        Line(name, sizes, curve, dots=True, colour=colour[name]) for name, curve in curves.items()
    ]
    unproven = [size for size in sizes if not design.by_size[size].proven]
    if unproven:
        heights = [losses[size].worst for size in unproven]
        marks.append(Points("unproven", unproven, heights, "cross", colour=ALARM))

    title = f"{design.local.name}: the best set of each size"
    label = f"loss ({design.local.unit})" if design.local.unit else "loss"
    is_wide = worst[0] > _LOGARITHMIC_BEYOND * worst[-1] > 0
    return Figure([Panel(title, "sensors", label, marks, log_y=is_wide)])
