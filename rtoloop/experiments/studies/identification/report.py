"""An identified model's folder: the plant, its figures and a page."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rtoloop.experiments.results.report.figures import GREY, Figure, Line, Panel, colours
from rtoloop.experiments.results.report.page import Page
from rtoloop.experiments.results.storage import FORMAT_VERSION, atomic_folder, versions, write_json
from rtoloop.experiments.spec.plant_files import plant_text
from rtoloop.experiments.studies.identification import verdict
from rtoloop.plants.analysis.linear import discretise
from rtoloop.plants.fitting.identification.fitted import Fitted
from rtoloop.plants.fitting.identification.record import Record
from rtoloop.plants.modelling.linear_plant import LinearPlant

PLANT_FILE = "plant.toml"
_POINTS = 200
"""Of a step response."""
_TIME_CONSTANTS_SHOWN = 5
_FEWEST_SAMPLES_SHOWN = 10
_MOST_COLUMNS = 4
_COLOURS = colours(["model", "model, on held-back data"])
_FIT = (
    "A fit of 100 % is perfect, and one of 0 % is no better than the output's mean. Sensor noise "
    "lowers the fit even of an exact model."
)


def save(
    folder: Path,
    record: Record,
    fitted: Fitted,
    options: Mapping[str, Any],
    summary: Mapping[str, Any],
) -> None:
    text = plant_text(options)
    page = Page(f"Model from {summary['source']}", verdict.description(summary))
    for remark in summary["remarks"]:
        page.text(verdict.sentence(remark), "caveat")
    for table in verdict.tables(summary):
        page.heading(table.title)
        page.table(table.header, table.rows)
    page.text(_FIT)
    page.listing(f"The model, as it is saved in {PLANT_FILE}", text)
    page.heading("Step responses")
    page.text("The change in each output after a step of 1 in one input, in the data's own units.")
    page.figure(step_responses(record, LinearPlant(**options)))
    page.heading("The test")
    page.text("The model is simulated from the inputs alone, and was not fitted to held-back data.")
    page.figure(fit_to_the_test(record, fitted, summary["time_unit"]))

    with atomic_folder(folder) as staging:
        (staging / PLANT_FILE).write_text(text, encoding="utf-8")
        stamp = {"format_version": FORMAT_VERSION, "versions": versions()}
        write_json(staging / "summary.json", {**stamp, **summary})
        page.write(staging / "report.html")


def step_responses(record: Record, plant: LinearPlant) -> Figure:
    """To a step of 1 in each driver, until the slowest has settled."""
    system, _ = plant.realisation()
    rates = -np.linalg.eigvals(system.A).real
    slowest = max(1 / rates[rates > 0], default=0.0)
    dead_times = [entry.dead_time for row in plant.transfer.values() for entry in row.values()]
    length = _TIME_CONSTANTS_SHOWN * slowest + max(dead_times, default=0.0)
    times = np.linspace(0, max(length, _FEWEST_SAMPLES_SHOWN * record.period), _POINTS)

    Ad, Bd = discretise(system.A, system.B, times[1])
    x, responses = np.zeros_like(Bd), []
    for _ in times:
        responses.append(system.C @ x + system.D)
        x = Ad @ x + Bd
    S = np.array(responses)

    panels = []
    for i, output in enumerate(record.outputs):
        for j, driver in enumerate(record.drivers):
            line = Line("", times, S[:, i, j], colour=_COLOURS["model"])
            panels.append(Panel(f"{output} from {driver}", f"time ({plant.time_unit})", "", [line]))
    return Figure(panels, columns=min(len(record.drivers), _MOST_COLUMNS))


def fit_to_the_test(record: Record, fitted: Fitted, time_unit: str) -> Figure:
    times, label = record.period * np.arange(len(record)), f"time ({time_unit})"
    panels = []
    for name, y, simulated in zip(record.outputs, record.Y.T, fitted.validation.T, strict=True):
        is_read = np.isfinite(y)
        lines = [Line("data", times[is_read], y[is_read], colour=GREY)]
        for (role, colour), shown in zip(
            _COLOURS.items(), (~record.held_back, record.held_back), strict=True
        ):
            lines.append(Line(role, times, np.where(shown, simulated, np.nan), colour=colour))
        panels.append(Panel(name, label, "", lines))
    for name, u in zip(record.drivers, record.U.T, strict=True):
        panels.append(Panel(name, label, "", [Line("data", times, u, colour=GREY, steps=True)]))
    return Figure(panels, linked=True)
