"""The profit and the limits as functions of the sensors, without the model's equations between."""

from typing import Any

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.messages import Measurement
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.plants.analysis.diagnosis import listed
from rtoloop.plants.modelling.declaration import Declaration
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.modelling.variables import Expression, column, new_symbol


class _DeclarationOnReadings(Declaration):
    """A measured output is a symbol of its own here. What builds on it builds on its reading."""

    def __init__(self, measured: Names) -> None:
        super().__init__()
        self._measured = measured

    def output(
        self, name: Any, expression: Expression, unit: Any = "", *, scale: Any = None
    ) -> Expression:
        if isinstance(name, str) and name in self._measured:
            expression = new_symbol(name)
        return super().output(name, expression, unit, scale=scale)

    def symbol(self, name: str) -> Expression:
        return self._variables[name].expression

    def used_by(self, expression: Expression, among: Names) -> Names:
        """Those of `among` that it depends on."""
        used = {symbol.element_hash() for symbol in ca.symvar(expression)}
        return tuple(name for name in among if self.symbol(name).element_hash() in used)


class Sensed:
    """Refuses a profit or a limit that needs an unmeasured state or disturbance.

    Parameters keep their declared values.
    """

    def __init__(self, model: Model, limits: Names) -> None:
        declared = _DeclarationOnReadings(model.measurements)
        model.plant.declare(declared)
        assert declared._profit is not None
        profit = declared._profit.expression
        excess = {}
        for name in limits:
            limit = model.limits[name]
            excess[name] = limit.sign * (declared.symbol(limit.variable) - declared.symbol(name))

        hidden = tuple(sorted(set(model.internals + model.disturbances) - set(model.measurements)))
        if unseen := declared.used_by(profit, hidden):
            raise InputError(
                f"the profit depends on {listed(unseen)}, which no sensor shows: "
                "measure the profit as an output"
            )
        if blind := [name for name in limits if declared.used_by(excess[name], hidden)]:
            raise InputError(
                f"no sensor shows {', '.join(blind)}: "
                "measure what they limit, or list them in `ignore`"
            )
        results = ca.vertcat(profit, *excess.values())
        available = dict.fromkeys(model.measurements + model.inputs + model.conditions)
        self._names = declared.used_by(results, tuple(available))
        self._kernel = Kernel.of([column(list(map(declared.symbol, self._names)))], [results])
        self._no_readings = Vector(model.measurements, np.full(len(model.measurements), np.nan))

    def __call__(self, measurement: Measurement, known: Vector) -> tuple[float, Array]:
        """The profit and each limit's excess, which are NaN where a reading is missing.

        `known` has the conditions.
        """
        readings = self._no_readings.updated(measurement.values)
        values = known.only(self._names).updated(readings).updated(measurement.inputs)
        (results,) = self._kernel(values.array)
        return float(results[0]), results[1:]
