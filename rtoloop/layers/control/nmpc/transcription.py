"""The optimal control problem, made finite by Radau collocation.

The unknowns are the model's coordinates z[k] at every point k, the scaled inputs v[j] of every
block j, and slacks s[k] >= 0. With v[k] for the inputs that hold at point k:

    minimise    sum over k of  cost(z[k], v[k], coefficients[k])
              + sum over k of  prices[k]' (s[k] + SLACK_CURVATURE s[k]^2 / 2)
              + sum over j of  move_penalty' (v[j] - v[j-1])^2

    subject to  mass (D [z0; z])[k] = rate(z[k], v[k])
                g(z[k], v[k]) <= g_max + s[k]
                v_min[j] <= v[j] <= v_max[j]
                |v[j] - v[j-1]| <= max_move[j],  with v[-1] = v0

D differentiates the collocation polynomials, `rate` is the model's residual per sample, and g holds
the variables with soft limits, in scales. What a plan misses the first equation by is its defects.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.control.nmpc.coordinates import Coordinates, to_casadi
from rtoloop.layers.control.nmpc.objective import StageCost
from rtoloop.layers.control.nmpc.plan import Plan, ProblemData
from rtoloop.layers.control.nmpc.rounding import has_kinks, rounded
from rtoloop.layers.control.nmpc.setup import Setup
from rtoloop.plants.modelling.kernel import Kernel


@dataclass(frozen=True)
class Evaluation:
    """How good a plan is."""

    cost: float
    """With the moves' penalty, but without that of the limits."""
    defects: Array
    """By point."""
    excess: Array
    """g - g_max, by point."""


class Transcription:
    """The program's expressions at one point, and the means to evaluate them at all points.

    They stay in the model's own w, where derivatives are sparse whatever the coordinates.
    """

    def __init__(
        self, setup: Setup, coordinates: Coordinates, stage: StageCost, round_kinks: bool = False
    ) -> None:
        model, zones = setup.model, setup.zones
        self._setup = setup
        self._round_kinks = round_kinks
        self.mesh = setup.mesh
        self.coordinates = coordinates
        self.stage = stage
        self.n_z = coordinates.mass.shape[0]
        self.n_v = len(setup.inputs)
        self.n_g = zones.soft

        self.w = model.w
        self.v = ca.SX.sym("v", self.n_v)
        z = ca.SX.sym("z", self.n_z)
        held = ca.SX.sym("held", model.u.numel())
        discarded = ca.SX.sym("discarded", model.w.numel())
        drift = ca.SX.sym("drift", model.w.numel())
        rounding = ca.SX.sym("rounding")

        u = ca.vertsplit(held)
        for i, name in enumerate(setup.inputs):
            u[model.inputs.index(name)] = self.v[i] * model.scale[name]
        g = model.symbols(zones.variables[: zones.soft]) * ca.DM(zones.weights[: zones.soft])
        parts = [model.residual + drift, stage.expression, g]
        if round_kinks:
            offsets = np.cumsum([0, *(part.numel() for part in parts)]).tolist()
            parts = ca.vertsplit(rounded(ca.vertcat(*parts), model, rounding), offsets)
        self.residual, self.cost, self.g = ca.substitute(parts, [model.u], [ca.vertcat(*u)])
        self.lift = to_casadi(coordinates.lift)
        self.test = setup.sample * to_casadi(coordinates.test)
        self.rate = self.test @ self.residual

        self._w_of_z = discarded + self.lift @ z
        self._unknowns = ca.vertcat(z, self.v)
        self._constants = ca.vertcat(held, model.theta, discarded, drift, rounding)

    def has_sharp_kinks(self) -> bool:
        return not self._round_kinks and has_kinks(ca.vertcat(self.residual, self.cost, self.g))

    def with_rounded_kinks(self) -> "Transcription":
        """The same program, with its kinks rounded over the width that each solve's data give."""
        return Transcription(self._setup, self.coordinates, self.stage, round_kinks=True)

    def at_one_point(self, results: list[ca.SX], extra: Sequence[ca.SX] = ()) -> ca.Function:
        """Expressions in w, as a function of (z, v), coefficients, constants and `extra`."""
        arguments = [self._unknowns, self.stage.coefficients, self._constants, *extra]
        in_z = ca.substitute(results, [self.w], [self._w_of_z])
        names = ["unknowns", "coefficients", "constants"]
        names += [f"extra{i}" for i in range(len(extra))]
        result_names = [f"result{i}" for i in range(len(results))]
        return ca.Function("point", arguments, in_z, names, result_names, {"cse": True})

    def at_all_points(
        self, vectors: list[ca.SX], matrices: Sequence[ca.SX] = (), extra: Sequence[ca.SX] = ()
    ) -> Kernel:
        """The same for all points at once. `matrices` come back as block diagonals."""
        points = self.mesh.points
        function = self.at_one_point([*map(ca.densify, vectors), *matrices], extra)
        symbols = []
        for name in function.name_in():
            columns = 1 if name == "constants" else points
            symbols.append(ca.MX.sym(name, function.size1_in(name), columns))
        results = function.map(points).call(symbols)

        diagonals = []
        for matrix, side_by_side in zip(matrices, results[len(vectors) :], strict=True):
            pattern = ca.diagcat(*[matrix.sparsity()] * points)
            diagonals.append(ca.sparsity_cast(side_by_side, pattern))
        return Kernel.of(symbols, results[: len(vectors)], diagonals)

    def arguments(self, data: ProblemData, plan: Plan) -> list[Array]:
        """For a kernel from `at_all_points`."""
        unknowns = np.hstack([plan.z, plan.v[self.mesh.blocks]])
        return [unknowns.ravel(), data.coefficients.ravel(), np.r_[data.constants, data.rounding]]

    def evaluate(self, data: ProblemData, plan: Plan) -> Evaluation:
        rate, cost, g = self._values(*self.arguments(data, plan))
        dz_dt = self.mesh.differences @ np.vstack([data.z0, plan.z])
        return Evaluation(
            cost=cost.sum() + (self.stage.move_penalty * data.moves(plan) ** 2).sum(),
            defects=(self.coordinates.mass @ dz_dt.T).T - rate.reshape(plan.z.shape),
            excess=g.reshape(plan.multipliers.shape) - data.g_max,
        )

    def cold_start(self, data: ProblemData) -> Plan:
        """A first guess, in which nothing moves."""
        return Plan(
            z=np.tile(data.z0, (self.mesh.points, 1)),
            v=np.tile(data.v0, (len(self.mesh.moves), 1)),
            multipliers=np.zeros((self.mesh.points, self.n_g)),
        )

    def warm_start(self, last: Plan) -> Plan:
        """The last plan, shifted by a sample."""
        return Plan(last.z[self.mesh.next_points], last.v[self.mesh.next_blocks], last.multipliers)

    @cached_property
    def _values(self) -> Kernel:
        return self.at_all_points([self.rate, self.cost, self.g])
