"""The steady state of `sensitivity-mpc`: where its own search for a target comes to rest.

The search gets the true disturbances, as a filter with an exact model would find them.
"""

from dataclasses import dataclass, replace

import numpy as np

from rtoloop.experiments.studies.loss_maps.continuation import Structure
from rtoloop.hierarchy.deferred import Deferred
from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.layers.control.mpc.options import TargetOptions
from rtoloop.layers.control.mpc.quadratic_model import QuadraticModel
from rtoloop.layers.control.mpc.sensitivity import SensitivityMPC
from rtoloop.layers.control.mpc.target_program import TargetProgram
from rtoloop.layers.control.mpc.target_search import TargetSearch
from rtoloop.layers.control.mpc.unit import PlantState, Unit
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.plants.analysis.optimal_path import optimal_path
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.sensitivity import sensitivities
from rtoloop.plants.analysis.steady import consistent
from rtoloop.plants.modelling.model import Point

_SAMPLES = 200
_CONVERGED = 1e-8
_ON_LIMIT = 1e-6
"""These two are in scales."""


@dataclass(frozen=True, eq=False)
class Resting(Point):
    binding: frozenset[str]


class Release(Structure[Resting]):
    def __init__(self, nominal: Optimum) -> None:
        model = nominal.model
        self._options = TargetOptions()
        self._unit = unit = Unit(model, self._options)
        self._zones = unit.zones({})
        measured = SensitivityMPC().tuned(model.plant.tuning).measurements
        path = Deferred(lambda: optimal_path(nominal, model.disturbances))
        local = replace(sensitivities(nominal), path=path)
        self._quadratic = QuadraticModel(
            unit,
            self._zones,
            local,
            nominal.active,
            tuple(measured) if measured else None,
            unit.nominal,
        )
        self._search = TargetSearch(unit, self._program)
        self._nominal = _resting(nominal)

    @property
    def nominal(self) -> Resting:
        return self._nominal

    def solve_near(self, theta: Array, near: Resting) -> Resting:
        unit, search = self._unit, self._search
        no_rates, no_biases = np.zeros(len(unit.states)), np.zeros(len(unit.model.names))
        point = consistent(Point(unit.model, near.w, near.u, theta))
        for _ in range(_SAMPLES):
            search.restart(point)
            plant = PlantState(point.values.array, no_rates, point, e=no_rates, b=no_biases)
            target = search.solve(plant, now=0)
            moved = abs(search.point.values.array - point.values.array) / unit.model.scale.array
            point = search.point
            if search.is_singular:  # At a shutdown any state is steady, so only the inputs tell.
                moved = moved[unit.input_rows]
            if moved.max() < _CONVERGED and not target.missed:
                return _resting(point)
            if moved.max() < _CONVERGED:
                break
        raise SolveError("the target comes to rest nowhere within the limits")

    def steers_between(self, before: Resting, after: Resting) -> bool:
        """If the profit is linear, releasing a limit sends the target to another vertex."""
        return bool(before.binding - after.binding)

    def _program(self, gains: SteadyGains) -> TargetProgram:
        cost = self._quadratic.cost(gains)
        return TargetProgram(self._unit, gains, self._zones, cost, self._options)


def _resting(point: Point) -> Resting:
    model = point.model
    scaled = point.excess / model.scale.take(model.limits)
    binding = [
        name for name, excess in zip(model.limits, scaled, strict=True) if excess > -_ON_LIMIT
    ]
    return Resting(model, point.w, point.u, point.theta, frozenset(binding))
