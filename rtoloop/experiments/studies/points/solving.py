"""Steady states and optima as a user gets them: they display, plot and save themselves."""

from __future__ import annotations

from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtoloop.experiments.results.display import Block, Displayed
from rtoloop.experiments.results.report.images import plot
from rtoloop.experiments.spec.declared_plants import PlantLike, with_values
from rtoloop.experiments.studies.points import pictures, presentation
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import Optimum, optimum
from rtoloop.plants.analysis.steady import steady_state
from rtoloop.plants.modelling.model import Point

if TYPE_CHECKING:
    import pandas as pd


class OperatingPoint(Displayed, Point):
    """A steady state. `point["Xt"]` reads any variable."""

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `rtoloop steady --json` or `rtoloop optimize --json` prints."""
        return presentation.summary(self)

    @property
    def table(self) -> pd.DataFrame:
        """Every variable, with its kind, value and unit."""
        return presentation.frame(self)

    def blocks(self) -> list[Block]:
        table = presentation.table(self, self.summary)
        return [table, *presentation.caveats(self.summary), *presentation.warnings(self.summary)]

    def plot(self, file: str | Path | None = None) -> Any:
        """Show where it lies, and how near its limits, or save that as PNG, SVG or PDF."""
        return plot(pictures.figure(self), file, pictures.caption(self.summary))

    def save(self, folder: str | Path) -> None:
        """Write summary.json, values.csv, the plot and a report in a new folder."""
        pictures.save(self, self.summary, Path(folder))


class OptimalPoint(OperatingPoint, Optimum):
    """An economic optimum, with its `active` limits and their `multipliers`."""


def steady(plant: PlantLike, /, **values: Any) -> OperatingPoint:
    """The steady state at given inputs and conditions. It may break limits: see `violations`.

    `plant` is a plant, a name, or a table. With a name, `values` may set its options too.
    """
    plant, values = with_values(plant, values)
    found = steady_state(model_of(plant), values)
    return OperatingPoint(found.model, found.w, found.u, found.theta)


def optimize(plant: PlantLike, /, **values: Any) -> OptimalPoint:
    """The economic optimum under the given conditions. An input that is given is held there.

    `plant` is a plant, a name, or a table. With a name, `values` may set its options too.
    """
    plant, values = with_values(plant, values)
    found = optimum(model_of(plant), values)
    return OptimalPoint(**{field.name: getattr(found, field.name) for field in fields(found)})
