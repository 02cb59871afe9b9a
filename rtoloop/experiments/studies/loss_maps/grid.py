"""Evaluate the structures over the grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from rtoloop.experiments.studies.loss_maps.continuation import Branch, nearest
from rtoloop.experiments.studies.loss_maps.structures import builders, classic_variables
from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.named import Array, Names
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import Optimum, economic_problem, nominal_optimum
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.modelling.plant import Plant

_LARGEST_GRID = 101
_COLUMNS = ["structure", "status", "active", "optimal_profit", "loss", "violation", "violated"]
_NO_PROFIT = 1e-9
"""A loss has no relative size where the optimum earns less than this."""


@dataclass(frozen=True)
class Losses:
    model: Model
    over: Names
    points: pd.DataFrame
    """A row for each grid point and structure. `status` is "solved", "unsolved" if the structure
    has no steady state on the nominal point's branch, or "infeasible" if the plant has none."""
    refused: dict[str, str]
    """The structures that this plant does not allow, and why."""
    tracked: Names = ()
    """What the classic structures hold."""

    @property
    def summary(self) -> dict[str, Any]:
        """What `rtoloop loss-map --json` prints."""
        plant = self.model.plant
        grid = self.points.drop_duplicates(list(self.over))
        infeasible = grid.status == "infeasible"
        by_structure = self.points.groupby("structure", sort=False)
        return {
            "plant": {"name": self.model.name, "stand_in": plant.stand_in},
            "unit": f"{self.model.profit_unit}/{plant.time_unit}",
            "over": {name: self.model.span(name) for name in self.over},
            "tracked": list(self.tracked),
            "grid_points": len(grid),
            "infeasible_points": int(infeasible.sum()),
            "active_sets": grid.active[~infeasible].value_counts().to_dict(),
            "structures": {name: _statistics(rows) for name, rows in by_structure},
            "refused": self.refused,
        }


def evaluate(
    plant: Plant, grid: int, over: Sequence[str], progress: Callable[[str, float], None] | None
) -> Losses:
    model = model_of(plant)
    over = tuple(dict.fromkeys(over)) or model.disturbances[:2]
    require_known("disturbance", over, model.disturbances)
    if not 1 <= len(over) <= 2:
        raise InputError(
            f"a loss map needs one or two disturbances, not {len(over)}: declare or choose them"
        )
    if not 2 <= grid <= _LARGEST_GRID:
        raise InputError(f"the grid must have from 2 to {_LARGEST_GRID} points a side, not {grid}")

    nominal = nominal_optimum(model)
    tracked = classic_variables(nominal)
    branches, refused = _branches(nominal, over, tracked)
    optima = [nominal]
    points = _outwards(nominal, over, grid)
    rows = []
    for number, where in enumerate(points):
        if progress:
            progress("loss map", number / len(points))
        try:
            best = _optimum(model.guess.changed(where).theta, optima)
        except (SolveError, InputError):
            outcomes = {name: {"status": "infeasible", "active": ""} for name in branches}
        else:
            optima.append(best)
            outcomes = {name: _outcome(branch, best) for name, branch in branches.items()}
        rows += [where | {"structure": name} | outcome for name, outcome in outcomes.items()]
    table = pd.DataFrame(rows, columns=[*over, *_COLUMNS])
    table = table.sort_values(list(over), kind="stable", ignore_index=True)
    return Losses(model, over, table, refused, tracked)


def _outwards(nominal: Optimum, over: Names, grid: int) -> list[dict[str, float]]:
    """The grid's points, by their distance from the nominal point."""
    model = nominal.model
    points = np.array(list(product(*(np.linspace(*model.span(name), grid) for name in over))))
    distances = np.linalg.norm(
        (points - nominal.values.take(over)) / model.scale.take(over), axis=1
    )
    return [dict(zip(over, point, strict=True)) for point in points[distances.argsort()]]


def _optimum(theta: Array, known: list[Optimum]) -> Optimum:
    """Searched for from the nearest known one."""
    return economic_problem(known[0].model).solve(theta, near=known[nearest(known, theta)])


def _branches(
    nominal: Optimum, over: Names, tracked: Names
) -> tuple[dict[str, Branch[Any]], dict[str, str]]:
    """The structures that the plant allows, and for each of the others the reason."""
    branches, refused = {}, {}
    for name, build in builders(nominal, over, tracked).items():
        try:
            branches[name] = Branch(build())
        except (InputError, SolveError) as error:
            refused[name] = str(error)
    if not branches:
        raise SolveError(f"no control structure suits {nominal.model.name}: {refused['classic']}")
    return branches, refused


def _outcome(branch: Branch[Any], best: Optimum) -> dict[str, Any]:
    """A structure's row at the conditions of the optimum `best`."""
    row = {"active": ", ".join(best.active) or "none", "optimal_profit": best.profit}
    try:
        point = branch.steady_state(best.theta)
    except SolveError:
        return row | {"status": "unsolved"}
    return row | {
        "status": "solved",
        "loss": best.profit - point.profit,
        "violation": max(point.violations.values(), default=0.0),
        "violated": ", ".join(point.violations),
    }


def _statistics(rows: pd.DataFrame) -> dict[str, Any]:
    solved = rows[rows.status == "solved"]
    profit = solved.optimal_profit.abs()
    relative = solved.loss / profit.where(profit > _NO_PROFIT)
    numbers = {
        "max_loss": solved.loss.max(),
        "mean_loss": solved.loss.mean(),
        "min_loss": solved.loss.min(),
        "max_relative_loss": relative.max(),
        "min_relative_loss": relative.min(),
        "worst_violation": solved.violation.max(),
    }
    violated: set[str] = set()
    for names in filter(None, solved.violated):
        violated.update(names.split(", "))
    return {
        **{key: float(value) if np.isfinite(value) else None for key, value in numbers.items()},
        "violated": sorted(violated),
        "unsolved_points": int((rows.status == "unsolved").sum()),
    }
