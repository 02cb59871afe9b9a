"""The true steady profit of a two-input plant, around the paths that a run's strategies took."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rtoloop.experiments.results.storage import write_json
from rtoloop.experiments.run.scenario import Scenario
from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.optimum import optimum
from rtoloop.plants.analysis.steady import inventories, settle
from rtoloop.plants.modelling.model import Point

_POINTS = 21
"""Along each axis."""
_MARGIN_SHARE, _MARGIN_SCALES = 0.1, 0.5
"""The map reaches beyond the paths by this share of their extent, and by this many scales."""


def require_mappable(scenario: Scenario) -> None:
    plant = scenario.plant
    if not scenario.known or len(plant.inputs) != 2 or inventories(plant):
        raise InputError(
            "profit_map needs a declared plant with two inputs and no integrator: remove the key"
        )


def write_profit_map(folder: Path, scenario: Scenario) -> None:
    """At the conditions in which the run ends. Without an optimum there, nothing is written."""
    from rtoloop.experiments.results.parquet import floats, read_parquet  # Slow to import.

    plant = scenario.plant
    final_conditions: dict[str, float] = {}
    for _, conditions in scenario.timeline():
        final_conditions |= conditions
    try:
        best = optimum(plant, final_conditions)
    except SolveError:
        return

    start = scenario.process().now.values
    series = read_parquet(folder, "series", list(plant.inputs))
    axes = [_axis(best, name, np.r_[start[name], floats(series, name)]) for name in plant.inputs]
    profit, excess = _steady_states(best, axes)
    document = {
        "inputs": {name: axis.tolist() for name, axis in zip(plant.inputs, axes, strict=True)},
        "start": start.take(plant.inputs).tolist(),
        "optimum": best.u.tolist(),
        "shortfall": _plain(best.profit - profit),
        "excess": {name: _plain(grid) for name, grid in zip(plant.limits, excess, strict=True)},
    }
    write_json(folder / "profit_map.json", document)


def _axis(best: Point, name: str, path: Array) -> Array:
    visited = np.r_[path, best[name]]
    margin = _MARGIN_SHARE * np.ptp(visited) + _MARGIN_SCALES * best.model.scale[name]
    low, high = best.model.variables[name].range
    return np.linspace(max(visited.min() - margin, low), min(visited.max() + margin, high), _POINTS)


def _steady_states(best: Point, axes: Sequence[Array]) -> tuple[Array, Array]:
    """The profit, and each limit's excess, by row and column. NaN where no steady state is found.

    Rows are crossed in alternate directions, so that each solve starts from a neighbour.
    """
    profit = np.full((_POINTS, _POINTS), np.nan)
    excess = np.full((len(best.excess), _POINTS, _POINTS), np.nan)
    neighbour = best
    for row in range(_POINTS):
        columns = reversed(range(_POINTS)) if row % 2 else range(_POINTS)
        for column in columns:
            u = np.array([axes[0][column], axes[1][row]])
            with suppress(SolveError):
                neighbour = settle(Point(best.model, neighbour.w, u, best.theta), neighbour)
                profit[row, column] = neighbour.profit
                excess[:, row, column] = neighbour.excess
    return profit, excess


def _plain(grid: Array) -> Any:
    """JSON has no NaN."""
    return [[value if np.isfinite(value) else None for value in row] for row in grid.tolist()]
