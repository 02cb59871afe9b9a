"""An optimal control problem, made finite by Radau collocation.

The unknowns are z at every point and the scaled inputs v of every block. The problem is

    minimise    the sum over points of cost(z, v) + prices' penalty(excess(z, v)),  plus the moves' penalty
    subject to  mass dz/dt = rate(z, v) at every point, and hard bounds on v and on its moves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from rtoloop.hierarchy.named import Array, Names
from rtoloop.layers.control.nmpc.coordinates import Coordinates, constant
from rtoloop.layers.control.nmpc.mesh import Mesh
from rtoloop.layers.predictive.qp import SLACK_CURVATURE
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model


@dataclass(frozen=True)
class Objective:
    """`cost` is an expression in the model's symbols and in `settings`, which take other values at each point."""

    cost: Any
    settings: Any
    move_penalty: Array
    """On the square of each input's scaled move."""


@dataclass(frozen=True)
class Situation:
    """The numbers of one sample's problem."""

    start: Array
    shared: Array
    """The same at every point: all inputs, the conditions, the rest of w, and a bias on the residual."""
    settings: Array
    """By point."""
    ceilings: Array
    prices: Array
    """By point and limit."""
    inputs: Array
    """The present v."""
    lower: Array
    upper: Array
    max_move: Array
    """These three are by block and input."""


@dataclass(frozen=True)
class Plan:
    z: Array
    v: Array
    multipliers: Array
    """Of the soft limits, by point."""


class Transcription:
    """`limited` holds what the soft limits keep below their ceilings, in scales. `sample` is in time units."""

    def __init__(
        self,
        model: Model,
        inputs: Names,
        coordinates: Coordinates,
        mesh: Mesh,
        sample: float,
        objective: Objective,
        limited: Any,
    ) -> None:
        self.coordinates, self.mesh, self.move_penalty = coordinates, mesh, objective.move_penalty
        self.points, self.size = len(mesh.times), coordinates.mass.shape[0]
        self.blocks, self.inputs, self.limits = len(mesh.moves), len(inputs), limited.numel()
        z, self.v, self.w = ca.SX.sym("z", self.size), ca.SX.sym("v", self.inputs), model.w
        held, rest, bias = (
            ca.SX.sym("shared", like.numel()) for like in (model.u, model.w, model.w)
        )
        u = [
            self.v[inputs.index(n)] * model.scale[n] if n in inputs else held[i]
            for i, n in enumerate(model.inputs)
        ]
        self.lift, self.test = constant(coordinates.lift), sample * constant(coordinates.test)
        self.residual, self.cost, self.limited = ca.substitute(
            [model.residual + bias, objective.cost, limited], [model.u], [ca.vertcat(*u)]
        )
        """At one point. They stay in w, where their derivatives are sparse whatever the coordinates."""
        self.rate = self.test @ self.residual
        self._lifted = rest + self.lift @ z
        self._arguments = [
            ca.vertcat(z, self.v),
            objective.settings,
            ca.vertcat(held, model.theta, rest, bias),
        ]

    def at_point(self, results: list[Any], extra: Sequence[Any] = ()) -> ca.Function:
        """Expressions in w as a function of (z, v), the settings, the shared numbers and `extra` symbols."""
        lowered = ca.substitute(results, [self.w], [self._lifted])
        return ca.Function("point", [*self._arguments, *extra], lowered, {"cse": True})

    def everywhere(
        self, vectors: list[Any], matrices: Sequence[Any] = (), extra: Sequence[Any] = ()
    ) -> Kernel:
        """Evaluates one point's expressions at all points. `matrices` come back as block diagonals."""
        point = self.at_point([*map(ca.densify, vectors), *matrices], extra)
        columns = [1 if i == 2 else self.points for i in range(point.n_in())]
        symbols = [
            ca.MX.sym("argument", point.size1_in(i), count) for i, count in enumerate(columns)
        ]
        values = point.map(self.points).call(symbols)
        for i, matrix in enumerate(matrices, len(vectors)):
            values[i] = ca.sparsity_cast(values[i], ca.diagcat(*[matrix.sparsity()] * self.points))
        return Kernel.of(symbols, values[: len(vectors)], values[len(vectors) :])

    def numbers(self, situation: Situation, plan: Plan) -> list[Array]:
        """The arguments of a kernel from `everywhere`."""
        return [
            np.hstack([plan.z, plan.v[self.mesh.blocks]]).ravel(),
            situation.settings.ravel(),
            situation.shared,
        ]

    @cached_property
    def _values(self) -> Kernel:
        return self.everywhere([self.rate, self.cost, self.limited])

    def evaluate(self, situation: Situation, plan: Plan) -> tuple[float, Array, Array]:
        """The cost without the limits' penalty, and by point the defects of the equations and the limits' excess."""
        rate, cost, limited = self._values(*self.numbers(situation, plan))
        slopes = self.mesh.differences @ np.vstack([situation.start, plan.z])
        defects = (self.coordinates.mass @ slopes.T).T - rate.reshape(plan.z.shape)
        total = cost.sum() + (self.move_penalty * moves(situation, plan) ** 2).sum()
        return total, defects, limited.reshape(plan.multipliers.shape) - situation.ceilings

    def resting(self, situation: Situation) -> Plan:
        """A first guess: nothing moves."""
        z, v = (
            np.tile(situation.start, (self.points, 1)),
            np.tile(situation.inputs, (self.blocks, 1)),
        )
        return Plan(z, v, np.zeros((self.points, self.limits)))

    def shifted(self, plan: Plan) -> Plan:
        """A guess for the next sample."""
        points, blocks = self.mesh.successors
        return Plan(plan.z[points], plan.v[blocks], plan.multipliers)


def moves(situation: Situation, plan: Plan) -> Array:
    return np.diff(plan.v, axis=0, prepend=situation.inputs[None])


def penalty(situation: Situation, excess: Array) -> float:
    """What the soft limits charge."""
    slack = np.maximum(excess, 0)
    return float((situation.prices * (slack + SLACK_CURVATURE / 2 * slack**2)).sum())


def bounded(situation: Situation, plan: Plan) -> Plan:
    """With the inputs brought within their hard bounds, exactly."""
    v, last = plan.v.copy(), situation.inputs
    for block, reach in enumerate(situation.max_move):
        low = np.maximum(situation.lower[block], last - reach)
        last = v[block] = np.minimum(
            np.maximum(v[block], low), np.minimum(situation.upper[block], last + reach)
        )
    return replace(plan, v=v)
