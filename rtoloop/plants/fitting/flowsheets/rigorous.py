"""A declared plant's steady state as a block, in its inputs or in controlled variables.

With y the plant's variables, some inputs u_free may give way to as many setpoints c:

    residual(w, u, theta) = 0,        H y(w, u, theta) = c

The unknowns are then w and u_free. If H y are self-optimizing variables, every sample lies near
the optimum, and only equations are solved (Straus 2018, chapter 13).
"""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.named import Names, Vector
from rtoloop.plants.analysis.models import model_of, new_model
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.steady import nominal_state, settle
from rtoloop.plants.fitting.flowsheets.blocks import Block
from rtoloop.plants.fitting.samples import listed
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.variables import ANY, column

Combinations = Mapping[str, Mapping[str, float]]
"""The rows of H by name, such as {"c1": {"T4": 0.952, "T6": -1}}."""
_SINGULAR = 1e-12
"""A singular value below this share of the largest is zero but for rounding."""


class RigorousBlock(Block):
    """The steady-state equations of a `plant`. Its results are all its variables, and "profit".

    Its drivers are its inputs, disturbances, parameters and prices. `controlled` variables take
    the place of the inputs `replacing`, by default all. Give them as a list of the plant's
    variables, or as named combinations such as {"c1": {"T4": 0.952, "T6": -1}}.

    A driver that is not given stays at its `nominal` value, which is that at the point `at`. By
    default this is the plant's optimum if anything is controlled, or else its declared state.
    """

    def __init__(
        self,
        plant: Plant,
        controlled: Combinations | Sequence[str] = (),
        *,
        replacing: Sequence[str] | None = None,
        at: Point | None = None,
    ) -> None:
        if not isinstance(plant, Plant):
            raise InputError(f"{plant!r:.60} has no equations: give an instance of an rl.Plant")
        model = model_of(plant)
        self.plant = model.plant
        self.controlled = _combinations(model, controlled)
        self.replaced = _replaced_inputs(model, replacing, len(self.controlled))
        if at is None:
            at = nominal_optimum(model) if self.controlled else nominal_state(model)
        self._base = model.point(at.values).values

        nominal = {name: self._base[name] for name in model.inputs + model.conditions}
        for name in (*self.replaced, *model.limits):
            del nominal[name]
        nominal |= self._combined(self._base)
        self.nominal = Vector.of(nominal)
        self.drivers = self.nominal.names
        self._require_determined(model)

    def __call__(self, values: Mapping[str, float]) -> dict[str, float]:
        require_known("driver", values, self.drivers)
        model, alone = model_of(self.plant), self._alone
        own = {name: value for name, value in values.items() if name not in self.controlled}
        model.point(self._base).changed(own)  # It checks their physical ranges.
        try:
            solved = settle(alone.guess.changed(values))
        except SolveError:
            where = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
            raise SolveError(f"no steady state of {model.name} found at {where}") from None
        unknowns = Vector(self._unknowns(model), solved.w)
        point = model.point(self._base.updated(values).updated(unknowns))
        self._warn_of_unreachable(point)
        answer = dict(zip(model.names, point.values.array.tolist(), strict=True))
        for name in model.limits:
            del answer[name]
        return answer | self._combined(answer) | {"profit": point.profit}

    def declare(
        self, m: Declaration, label: str, given: Mapping[str, Expression]
    ) -> dict[str, Expression]:
        model = model_of(self.plant)
        results = self._equations(m, label, given)
        limited = [limit.variable for limit in model.limits.values()]
        for name in dict.fromkeys([*model.outputs, *limited]):
            if name not in self._unknowns(model):
                unit, scale = model.variables[name].unit, model.scale[name]
                results[name] = m.output(f"{label}_{name}", results[name], unit, scale=scale)
        for name, limit in model.limits.items():
            m.limit(f"{label}_{limit.variable}", **{str(limit.side): self._base[name]})
        return results

    def _equations(
        self, m: Declaration, label: str, given: Mapping[str, Expression]
    ) -> dict[str, Expression]:
        """Declare the unknowns and their equations, and return every variable's expression."""
        require_known("driver", given, self.drivers)
        model = model_of(self.plant)
        setpoints = dict(self.nominal) | dict(given)
        symbols: dict[str, Expression] = dict(self._base) | setpoints
        for name in self._unknowns(model):
            variable = model.variables[name]
            # An input has no range here, so that samples may pass its limits without a gap.
            within = ANY if name in self.replaced else variable.range
            guess, scale = self._base[name], model.scale[name]
            symbols[name] = m.algebraic(
                f"{label}_{name}", guess, variable.unit, scale=scale, range=within
            )
        arguments = [
            column([symbols[name] for name in names])
            for names in (model.internals, model.inputs, model.conditions)
        ]
        expressions = [model.residual, model.symbols(model.names), model.profit]
        residual, values, profit = ca.Function("block", model.arguments, expressions)(*arguments)
        results = dict(zip(model.names, ca.vertsplit(values), strict=True))
        combined = self._combined(results)
        for entry in ca.vertsplit(residual) if residual.numel() else ():
            m.equation(entry)
        for name, c in combined.items():
            m.equation(c - setpoints[name])
        return results | combined | {"profit": profit}

    def _unknowns(self, model: Model) -> Names:
        return model.internals + self.replaced

    def _combined(self, y: Mapping[str, Any]) -> dict[str, Any]:
        """H y, of numbers or of expressions."""
        return {
            name: sum(weight * y[variable] for variable, weight in row.items())
            for name, row in self.controlled.items()
        }

    def _require_determined(self, model: Model) -> None:
        unknowns = self._unknowns(model)
        if not unknowns:
            return
        y = {name: variable.expression for name, variable in model.variables.items()}
        equations = column([model.residual, *self._combined(y).values()])
        jacobian = ca.jacobian(equations, model.symbols(unknowns))
        base = model.point(self._base)
        J = ca.Function("J", model.arguments, [jacobian])(base.w, base.u, base.theta).full()
        J = np.nan_to_num(J * model.scale.take(unknowns))
        sizes = abs(J).max(axis=1, keepdims=True)
        sigma = np.linalg.svd(J / np.where(sizes > 0, sizes, 1), compute_uv=False)
        if sigma[-1] > _SINGULAR * sigma[0]:
            return
        if self.controlled:
            raise InputError(
                f"{', '.join(self.replaced)} cannot hold {', '.join(self.controlled)} at steady "
                "state: control variables that they move independently, and every floating level"
            )
        raise InputError(
            f"the inputs of {model.name} do not fix its steady state, as when a level floats: "
            "name that level under `controlled`, and the flow that holds it under `replacing`"
        )

    def _warn_of_unreachable(self, point: Point) -> None:
        for name in point.violations:
            if point.model.limits[name].variable in self.replaced:
                warnings.warn(
                    f"holding {', '.join(self.controlled)} passes the limit {name} in some runs: "
                    "narrow the bounds, or control other variables",
                    stacklevel=3,
                )

    @cached_property
    def _alone(self) -> Model:
        return new_model(_Alone(block=self))

    def __getstate__(self) -> dict[str, Any]:
        """Specs travel, solvers do not."""
        return {key: value for key, value in vars(self).items() if key != "_alone"}


class _Alone(Plant):
    """A block as a plant with no states, whose inputs are the block's drivers."""

    block: Any

    def declare(self, m: Declaration) -> None:
        given = {name: m.input(name, value) for name, value in self.block.nominal.items()}
        m.profit(self.block._equations(m, "solved", given)["profit"])


def _combinations(model: Model, controlled: Combinations | Sequence[str]) -> Combinations:
    if not isinstance(controlled, Mapping):
        controlled = {name: {name: 1.0} for name in listed(controlled)}
    for name, row in controlled.items():
        if not isinstance(row, Mapping) or not row or not np.isfinite(list(row.values())).all():
            raise InputError(f'give {name} as weights by name, such as {{"T4": 0.952, "T6": -1}}')
        require_known("variable", row, model.names)
        if name in model.names and dict(row) != {name: 1}:
            raise InputError(f"{model.name} has a variable {name}: give the combination a new name")
    return {name: dict(row) for name, row in controlled.items()}


def _replaced_inputs(model: Model, replacing: Sequence[str] | None, count: int) -> Names:
    default = model.inputs if count else ()
    replaced = default if replacing is None else listed(replacing)
    require_known("input", replaced, model.inputs)
    if len(replaced) != count:
        raise InputError(
            f"{count} controlled variables cannot replace {len(replaced)} inputs: "
            f"name one of {', '.join(model.inputs)} for each, under `replacing`"
        )
    return replaced
