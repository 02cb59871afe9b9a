"""The QP for one step towards the steady target."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtoloop.hierarchy.named import Array, Names
from rtoloop.layers.control.mpc.objective import Settled, SteadyCost, limit_gains, row_norms
from rtoloop.layers.control.mpc.options import TargetOptions
from rtoloop.layers.control.mpc.unit import PlantState, Unit
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.layers.predictive.qp import QpSolver, SoftProgram, qp_solver
from rtoloop.layers.predictive.zones import Zones

_VIOLATION_PRICE = 1e4
"""Of one scale of violation at steady state. It outweighs any cost whose curvature is near one."""
_BALANCE_PRIORITY = 100.0
"""A level that drifts ends by breaking every limit, so its balance comes before them."""
_MISSED = 1e-2
"""In scales. A smaller violation is not worth a message."""


@dataclass(frozen=True)
class Step:
    decisions: Array
    """s, in scales."""
    values: Array
    """Every variable after it, as predicted."""
    states: Array
    """How far it moves the unit's states."""
    missed: Names
    """The limits and balances that it does not meet."""


class TargetProgram:
    """Finds the scaled step s of the decisions that solves

        minimise    s' H s / 2 + g' s + prices' slacks
        subject to  G s <= margins + slacks       the limits on outputs
                    |drift + M s| <= slacks       the inventories' balances
                    lower <= s <= upper           the inputs' limits, `reach` and the trust region

    The margins and the drift are those of the steady state that s = 0 would give.

    Where limits conflict, their least violation may lie in a flat and bent valley, which linear
    steps cross back and forth. A cautious step adds  price (|G s|^2 + |s|^2) / 2  to the cost.
    """

    def __init__(
        self, unit: Unit, gains: SteadyGains, zones: Zones, cost: SteadyCost, options: TargetOptions
    ) -> None:
        self._unit, self._gains, self._zones, self._cost = unit, gains, zones, cost
        self._reach = options.reach
        self._ranges = unit.model.ranges(unit.decisions)
        self._drift_sizes = row_norms(gains.forced.drift)[:, 0]
        M = gains.forced.drift / self._drift_sizes[:, None]
        G = limit_gains(gains, zones)[: zones.soft]
        balances = tuple(f"the balance of {name}" for name in gains.levels)
        self._names = zones.names[: zones.soft] + 2 * balances

        balance_slacks = zones.soft + np.arange(len(M))
        priorities = np.r_[zones.priorities, np.full(len(M), _BALANCE_PRIORITY)]
        program = SoftProgram(
            P=cost.hessian,
            hard=np.zeros((0, len(cost.hessian))),
            soft=np.vstack([G, M, -M]),
            groups=np.r_[np.arange(zones.soft), balance_slacks, balance_slacks],
            prices=_VIOLATION_PRICE * priorities,
        )
        self._solver = options.solver
        self._qp = qp_solver(program, options.solver)

    @cached_property
    def _cautious_qp(self) -> QpSolver:
        program = self._qp.program
        G = program.soft[: self._zones.soft]
        caution = _VIOLATION_PRICE * (G.T @ G + np.eye(G.shape[1]))
        return qp_solver(replace(program, P=program.P + caution), self._solver)

    def solve(
        self,
        values: Array,
        rates: Array,
        centre: Array,
        radius: float,
        plant: PlantState,
        now: int,
        cautious: bool = False,
    ) -> Step:
        """From a point at which the variables have these `values`, and the states these `rates`.

        `centre` is that of `Settled`, and `radius` the trust region.
        """
        free, forced = self._gains.free(rates), self._gains.forced
        steady_values, drift = values + free.variables, free.drift
        margins = self._zones.margins(steady_values)
        gradient = self._cost.gradient(Settled(steady_values, margins, drift, centre, plant, now))
        lower, upper = self._bounds(values, margins, radius, plant)

        scaled_drift = drift / self._drift_sizes
        soft_margins = np.concatenate([margins[: self._zones.soft], -scaled_drift, scaled_drift])
        qp = self._cautious_qp if cautious else self._qp
        step = qp.solve(gradient, lower, upper, soft_margins)
        violations = (qp.program.soft @ step - soft_margins).tolist()
        pairs = zip(self._names, violations, strict=True)
        missed = tuple(name for name, violation in pairs if violation > _MISSED)
        states = free.states + forced.states @ step
        return Step(step, steady_values + forced.variables @ step, states, missed)

    def _bounds(self, values: Array, margins: Array, radius: float, plant: PlantState) -> Array:
        """Lower and upper. Where two kinds of bound conflict, the later one here wins."""
        unit = self._unit
        here = values[unit.decision_rows]
        low, high = self._ranges
        bounds = _clipped(
            np.array([[-radius], [radius]]),
            (low - here) / unit.decision_scale,
            (high - here) / unit.decision_scale,
        )
        count = len(unit.inputs)
        present = (plant.values[unit.input_rows] - here[:count]) / unit.input_scale
        in_reach = _clipped(bounds[:, :count], present - self._reach, present + self._reach)
        bounds[:, :count] = _clipped(in_reach, *self._zones.input_range(margins))
        return bounds


def _clipped(values: Array, low: Array, high: Array) -> Array:
    return np.minimum(np.maximum(values, low), high)
