"""The profit and the limits as functions of the sensors, without the model's equations in between."""

from collections.abc import Iterable

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.messages import Measurement
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model


class _Cut(Declaration):
    """Here a measured output is a symbol of its own, so that what builds on it builds on the reading."""

    def __init__(self, measured: Names) -> None:
        super().__init__()
        self._measured = measured

    def output(
        self, name: str, expression: Expression, unit: str = "", *, scale: float | None = None
    ) -> Expression:
        return super().output(
            name, ca.SX.sym(name) if name in self._measured else expression, unit, scale=scale
        )


class Sensed:
    """Refuses a profit or a limit that needs an unmeasured state or disturbance. Parameters keep their values."""

    def __init__(self, model: Model, limits: Names) -> None:
        declared = _Cut(model.measurements)
        model.plant.declare(declared)
        assert declared._profit is not None
        symbol = {name: variable.expression for name, variable in declared._variables.items()}
        hidden = set(model.internals + model.disturbances) - set(model.measurements)
        if unseen := _named(declared._profit.expression, hidden):
            raise InputError(
                f"the profit depends on {unseen}, which no sensor shows: measure the profit as an output"
            )
        excess = {
            x.name: x.sign * (symbol[x.variable] - symbol[x.name])
            for x in map(model.limits.__getitem__, limits)
        }
        if blind := [name for name, expression in excess.items() if _named(expression, hidden)]:
            raise InputError(
                f"no sensor shows {', '.join(blind)}: measure what they limit, or list them in `ignore`"
            )
        results = ca.vertcat(declared._profit.expression, *excess.values())
        used = ca.symvar(results)
        self._names = tuple(each.name() for each in used)
        self._blank = Vector(model.measurements, np.full(len(model.measurements), np.nan))
        self._kernel = Kernel.of([ca.vertcat(ca.SX(0, 1), *used)], [results])

    def __call__(self, measurement: Measurement, known: Vector) -> tuple[float, Array]:
        """The profit and each limit's excess, NaN where a reading is missing. `known` has the conditions."""
        values = (
            known.only(self._names)
            .updated(self._blank.updated(measurement.values))
            .updated(measurement.inputs)
        )
        (results,) = self._kernel(values.array)
        return float(results[0]), results[1:]


def _named(expression: Expression, among: Iterable[str]) -> str:
    names = sorted({symbol.name() for symbol in ca.symvar(expression)}.intersection(among))
    return ", ".join(names[:4]) + (" and more" if len(names) > 4 else "")
