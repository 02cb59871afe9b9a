"""The true steady profit of a two-input plant, around the paths that the strategies of a run took."""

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


def require_mappable(scenario: Scenario) -> None:
    plant = scenario.plant
    if not scenario.known or len(plant.inputs) != 2 or inventories(plant):
        raise InputError(
            "profit_map needs a declared plant with two inputs and no integrator: remove the key"
        )


def write_profit_map(folder: Path, scenario: Scenario) -> None:
    """At the conditions in which the run ends. Without an optimum there, nothing is written."""
    from rtoloop.experiments.results.report.record import read_parquet

    plant, series = scenario.plant, read_parquet(folder, "series")
    start = scenario.process().now.values
    conditions = {
        name: value for _, values in scenario.timeline() for name, value in values.items()
    }
    with suppress(SolveError):
        best = optimum(plant, conditions)
        axes = [
            _axis(best, name, np.r_[start[name], series[name].to_numpy()]) for name in plant.inputs
        ]
        values = _grid(best, axes)
        document = {
            "inputs": {name: axis.tolist() for name, axis in zip(plant.inputs, axes, strict=True)},
            "start": start.take(plant.inputs).tolist(),
            "optimum": best.u.tolist(),
            "shortfall": _plain(best.profit - values[0]),
            "excess": {
                name: _plain(excess) for name, excess in zip(plant.limits, values[1:], strict=True)
            },
        }
        write_json(folder / "profit_map.json", document)


def _axis(best: Point, name: str, path: Array) -> Array:
    model, visited = best.model, np.r_[path, best[name]]
    margin, (low, high) = np.ptp(visited) / 10 + model.scale[name] / 2, model.variables[name].range
    return np.linspace(max(visited.min() - margin, low), min(visited.max() + margin, high), _POINTS)


def _grid(best: Point, axes: Sequence[Array]) -> Array:
    """The profit and each limit's excess, by row and column. NaN where there is no steady state."""
    values, near = np.full((1 + len(best.excess), _POINTS, _POINTS), np.nan), best
    for row in range(_POINTS):
        for column in range(_POINTS)[:: -1 if row % 2 else 1]:
            with suppress(SolveError):
                near = settle(
                    Point(
                        best.model, near.w, np.array([axes[0][column], axes[1][row]]), best.theta
                    ),
                    near,
                )
                values[:, row, column] = near.profit, *near.excess
    return values


def _plain(values: Array) -> Any:
    return [[value if np.isfinite(value) else None for value in row] for row in values.tolist()]
