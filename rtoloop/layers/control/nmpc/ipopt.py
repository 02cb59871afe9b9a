"""The whole transcription as one sparse problem for IPOPT."""

from functools import cached_property

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.layers.control.nmpc.coordinates import to_casadi
from rtoloop.layers.control.nmpc.plan import Plan, ProblemData
from rtoloop.layers.control.nmpc.solver import Solver
from rtoloop.layers.control.nmpc.transcription import Transcription
from rtoloop.layers.predictive.qp import SLACK_CURVATURE
from rtoloop.plants.analysis.nlp import IPOPT_OPTIONS, run_ipopt

_INACTIVE = 1e-6
"""An interior point leaves small multipliers on all limits. Below this share of the price is 0."""


class Ipopt(Solver):
    """Its unknowns are (z, v, s), and its constraints (defects, g - s, moves)."""

    def __init__(self, problem: Transcription) -> None:
        self._problem = problem

    def solve(self, data: ProblemData, guess: Plan) -> Plan:
        points = self._problem.mesh.points
        z_min, z_max = self._problem.coordinates.domain
        no_defects = np.zeros(guess.z.size)
        no_slack = np.zeros(data.prices.size)
        unbounded = np.full(data.prices.size, np.inf)
        constants = np.r_[data.constants, data.rounding]
        try:
            answer = run_ipopt(
                self._ipopt,
                x0=_joined(guess.z, guess.v, no_slack),
                p=_joined(data.z0, data.v0, data.coefficients, constants, data.prices),
                lbx=_joined(np.tile(z_min, points), data.v_min, no_slack),
                ubx=_joined(np.tile(z_max, points), data.v_max, unbounded),
                lbg=_joined(no_defects, -unbounded, -data.max_move),
                ubg=_joined(no_defects, np.tile(data.g_max, points), data.max_move),
            )
        except SolveError as error:
            raise SolveError(
                f"no plan was found, so the inputs stay as they are ({error}): "
                "look at the estimate, or try a shorter `horizon` or more `elements`"
            ) from None

        z, v, _ = np.split(answer["x"], np.cumsum([guess.z.size, guess.v.size]))
        _, multipliers, _ = np.split(answer["lam_g"], np.cumsum([z.size, data.prices.size]))
        multipliers = multipliers.reshape(data.prices.shape)
        multipliers[multipliers <= _INACTIVE * data.prices] = 0
        plan = Plan(z.reshape(guess.z.shape), v.reshape(guess.v.shape), multipliers)
        return data.within_bounds(plan)

    @cached_property
    def _ipopt(self) -> ca.Function:
        """Built at the first solve, since a solver in reserve may never be called."""
        problem, mesh = self._problem, self._problem.mesh
        point = problem.at_one_point([problem.rate, problem.cost, problem.g])
        z = ca.MX.sym("z", problem.n_z, mesh.points)
        v = ca.MX.sym("v", problem.n_v, len(mesh.moves))
        s = ca.MX.sym("s", problem.n_g, mesh.points)
        z0 = ca.MX.sym("z0", problem.n_z)
        v0 = ca.MX.sym("v0", problem.n_v)
        coefficients = ca.MX.sym("coefficients", point.size1_in("coefficients"), mesh.points)
        constants = ca.MX.sym("constants", point.size1_in("constants"))
        prices = ca.MX.sym("prices", problem.n_g, mesh.points)

        unknowns = ca.vertcat(z, v[:, mesh.blocks.tolist()])
        rate, cost, g = point.map(mesh.points)(unknowns, coefficients, constants)
        mass = to_casadi(problem.coordinates.mass)
        defects = mass @ ca.horzcat(z0, z) @ to_casadi(mesh.differences.T) - rate
        moves = ca.diff(ca.horzcat(v0, v), 1, 1)
        move_cost = ca.dot(ca.DM(problem.stage.move_penalty), ca.sum2(moves**2))
        penalty = ca.dot(prices, s + SLACK_CURVATURE / 2 * s**2)
        program = {
            "x": ca.veccat(z, v, s),
            "p": ca.veccat(z0, v0, coefficients, constants, prices),
            "f": ca.sum2(cost) + move_cost + penalty,
            "g": ca.densify(ca.veccat(defects, g - s, moves)),
        }
        options = IPOPT_OPTIONS | {"ipopt.bound_relax_factor": 0.0}
        return ca.nlpsol("nmpc", "ipopt", program, options)


def _joined(*arrays: Array) -> Array:
    return np.concatenate([array.ravel() for array in arrays])
