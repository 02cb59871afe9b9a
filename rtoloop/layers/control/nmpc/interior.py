"""The whole transcription as one sparse problem for IPOPT."""

import casadi as ca
import numpy as np

from rtoloop.layers.control.nmpc.coordinates import constant
from rtoloop.layers.control.nmpc.transcription import Plan, Situation, Transcription, bounded
from rtoloop.layers.predictive.qp import SLACK_CURVATURE
from rtoloop.plants.analysis.nlp import IPOPT_OPTIONS, run_ipopt


class Interior:
    def __init__(self, problem: Transcription) -> None:
        self._problem, mesh, points = problem, problem.mesh, problem.points
        point = problem.at_point([problem.rate, problem.cost, problem.limited])
        z, v = ca.MX.sym("z", problem.size, points), ca.MX.sym("v", problem.inputs, problem.blocks)
        slack, prices = (ca.MX.sym(name, problem.limits, points) for name in ("slack", "prices"))
        start, inputs = ca.MX.sym("start", problem.size), ca.MX.sym("inputs", problem.inputs)
        settings, shared = (
            ca.MX.sym("settings", point.size1_in(1), points),
            ca.MX.sym("shared", point.size1_in(2)),
        )

        rate, cost, limited = point.map(points)(
            ca.vertcat(z, v[:, mesh.blocks.tolist()]), settings, shared
        )
        slopes = (
            constant(problem.coordinates.mass) @ ca.horzcat(start, z) @ constant(mesh.differences.T)
        )
        moves = ca.diff(ca.horzcat(inputs, v), 1, 1)
        charged = ca.dot(prices, slack + SLACK_CURVATURE / 2 * slack**2)
        program = {
            "x": ca.veccat(z, v, slack),
            "p": ca.veccat(start, inputs, settings, shared, prices),
            "f": ca.sum2(cost) + ca.dot(ca.DM(problem.move_penalty), ca.sum2(moves**2)) + charged,
            "g": ca.densify(ca.veccat(slopes - rate, limited - slack, moves)),
        }
        options = IPOPT_OPTIONS | {"ipopt.bound_relax_factor": 0.0}
        self._ipopt = ca.nlpsol("nmpc", "ipopt", program, options)

    def solve(self, situation: Situation, guess: Plan) -> Plan:
        s, points = situation, self._problem.points
        low, high = (np.tile(end, points) for end in self._problem.coordinates.domain)
        closed, unbounded = np.zeros(guess.z.size), np.full(s.prices.size, np.inf)
        answer = run_ipopt(
            self._ipopt,
            x0=_joined(guess.z, guess.v, np.zeros_like(s.prices)),
            p=_joined(s.start, s.inputs, s.settings, s.shared, s.prices),
            lbx=_joined(low, s.lower, np.zeros_like(s.prices)),
            ubx=_joined(high, s.upper, unbounded),
            lbg=_joined(closed, -unbounded, -s.max_move),
            ubg=_joined(closed, np.tile(s.ceilings, points), s.max_move),
        )
        z, v, _ = np.split(answer["x"], np.cumsum([guess.z.size, guess.v.size]))
        multipliers = answer["lam_g"][guess.z.size :][: s.prices.size].reshape(s.prices.shape)
        binding = multipliers > 1e-6 * s.prices
        return bounded(
            s, Plan(z.reshape(guess.z.shape), v.reshape(guess.v.shape), multipliers * binding)
        )


def _joined(*arrays: np.ndarray) -> np.ndarray:
    return np.concatenate([array.ravel() for array in arrays])
