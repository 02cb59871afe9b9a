"""Evaluate the structures over the grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rtoloop.experiments.studies.loss_maps.structures import structures
from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.named import Names
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import economic_problem, nominal_optimum
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.modelling.plant import Plant

_LARGEST_GRID = 101
_COLUMNS = ["structure", "status", "active", "optimal_profit", "loss", "violation", "violated"]


@dataclass(frozen=True)
class LossMap:
    model: Model
    over: Names
    points: pd.DataFrame
    """A row for each grid point and structure. `status` is "solved", "unsolved" or, for the plant, "infeasible"."""
    refused: dict[str, str]
    """The structures that this plant does not allow, and why."""

    @property
    def summary(self) -> dict[str, Any]:
        """What `rtoloop loss-map --json` prints."""
        plant, grid = self.model.plant, self.points.drop_duplicates(list(self.over))
        return {
            "plant": {"name": self.model.name, "stand_in": plant.stand_in},
            "unit": f"{self.model.profit_unit}/{plant.time_unit}",
            "over": {name: self.model.span(name) for name in self.over},
            "grid_points": len(grid),
            "infeasible_points": int((grid.status == "infeasible").sum()),
            "active_sets": grid.active[grid.status != "infeasible"].value_counts().to_dict(),
            "structures": {
                name: _statistics(rows)
                for name, rows in self.points.groupby("structure", sort=False)
            },
            "refused": self.refused,
        }


def _statistics(rows: pd.DataFrame) -> dict[str, Any]:
    solved = rows[rows.status == "solved"]
    relative = solved.loss / solved.optimal_profit.abs().where(lambda size: size > 1e-9)
    numbers = {
        "max_loss": solved.loss.max(),
        "mean_loss": solved.loss.mean(),
        "min_loss": solved.loss.min(),
        "max_relative_loss": relative.max(),
        "min_relative_loss": relative.min(),
        "worst_violation": solved.violation.max(),
    }
    return {key: float(value) if np.isfinite(value) else None for key, value in numbers.items()} | {
        "violated": sorted(
            {name for names in solved.violated for name in names.split(", ") if name}
        ),
        "unsolved_points": int((rows.status == "unsolved").sum()),
    }


def loss_map(
    plant: Plant,
    grid: int = 7,
    over: Sequence[str] = (),
    progress: Callable[[str, float], None] | None = None,
) -> LossMap:
    """The steady loss of each structure, on `grid` points a side across the spans of one or two disturbances."""
    model = model_of(plant)
    over = tuple(dict.fromkeys(over)) or model.disturbances[:2]
    require_known("disturbance", over, model.disturbances)
    if not 1 <= len(over) <= 2:
        raise InputError(
            f"a loss map needs one or two disturbances, not {len(over)}: declare or choose them"
        )
    if not 2 <= grid <= _LARGEST_GRID:
        raise InputError(f"the grid must have from 2 to {_LARGEST_GRID} points a side, not {grid}")
    built, best = structures(model, over), nominal_optimum(model)
    usable = {
        name: structure
        for name, structure in built.items()
        if not isinstance(structure, InputError)
    }
    rows: list[dict[str, Any]] = []
    path = _snake([np.linspace(*model.span(name), grid) for name in over])
    for number, values in enumerate(path):
        if progress:
            progress("loss map", number / len(path))
        where = dict(zip(over, values, strict=True))
        try:
            best = economic_problem(model).solve(model.guess.changed(where).theta, near=best)
        except (SolveError, InputError):
            rows += [
                where | {"structure": name, "status": "infeasible", "active": ""} for name in usable
            ]
            continue
        for name, structure in usable.items():
            row = where | {
                "structure": name,
                "active": ", ".join(best.active) or "none",
                "optimal_profit": best.profit,
            }
            try:
                rows.append(row | _scored(structure(best.theta), best))
            except SolveError:
                rows.append(row | {"status": "unsolved"})
    refused = {name: str(error) for name, error in built.items() if name not in usable}
    return LossMap(model, over, pd.DataFrame(rows, columns=[*over, *_COLUMNS]), refused)


def _scored(point: Point, best: Point) -> dict[str, Any]:
    violations = point.violations
    worst = max(violations.values(), default=0.0)
    return {
        "status": "solved",
        "loss": best.profit - point.profit,
        "violation": worst,
        "violated": ", ".join(violations),
    }


def _snake(axes: list[Any]) -> list[tuple[float, ...]]:
    """Each point is next to the one before, which makes a good start for it."""
    if len(axes) == 1:
        return [(x,) for x in axes[0]]
    return [(x, y) for i, x in enumerate(axes[0]) for y in axes[1][:: -1 if i % 2 else 1]]
