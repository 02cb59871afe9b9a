"""`economic-nmpc` against do-mpc on one BTX problem: `python benchmarks/nmpc.py [STEPS]`.

Both get the true state after the step to less benzene, and plan 25 moves of 1 min with two Radau
points each. Both minimise the integral of minus the profit, a penalty on moves and the costates'
value of the final state, under the same bounds on inputs and moves, and with the purity limits soft
at every collocation point.
"""

import json
import sys
import warnings
from collections.abc import Callable
from time import process_time

import casadi as ca
import numpy as np

import rtoloop as rl
from rtoloop.hierarchy.named import Array, Vector
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.modelling.model import Point
from rtoloop.plants.simulation.simulator import simulator

HORIZON, DEGREE = 25, 2
MOVE_PENALTY = 2.0
"""In $ per squared kmol/min."""
VIOLATION_PRICE = 17.0
"""In $ per minute and unit of purity: `economic-nmpc`'s default, far above the multiplier."""

Controller = Callable[[Point], Array]


def ours(best: Optimum) -> Controller:
    model = best.model
    layer = rl.EconomicNMPC(
        every="1 min", blocks=[1] * HORIZON, degree=DEGREE, move_penalty=MOVE_PENALTY
    )
    layer.start(model)

    def control(point: Point) -> Array:
        inbox = rl.Inbox()
        inbox.put(rl.Estimate(point.values, Vector(model.states, point.residual), Vector((), ())))
        return layer.step(inbox).values.array

    return control


def theirs(best: Optimum, start: Point) -> Controller:
    """do-mpc sums its stage cost at the samples, so the profit is integrated in a further state."""
    import do_mpc

    model = best.model
    declared = do_mpc.model.Model("continuous")
    x = declared.set_variable("_x", "x", (len(model.states), 1))
    spent = declared.set_variable("_x", "spent")
    u = declared.set_variable("_u", "u", (len(model.inputs), 1))
    limits = enumerate(model.limits.values())
    purities = [row for row, limit in limits if limit.variable not in model.inputs]
    expressions = [model.residual, model.profit, model.excess[purities]]
    equations = ca.Function("plant", model.arguments, expressions)
    rates, profit, _ = equations(x, u, best.theta)
    declared.set_rhs("x", rates)
    declared.set_rhs("spent", -profit)
    declared.setup()
    x, spent, u = declared.x["x"], declared.x["spent"], declared.u["u"]

    mpc = do_mpc.controller.MPC(declared)
    mpc.set_param(
        n_horizon=HORIZON, t_step=1.0, collocation_deg=DEGREE, nl_cons_check_colloc_points=True
    )
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(mterm=spent + ca.dot(ca.DM(best.costates), x), lterm=ca.SX(0))
    mpc.set_rterm(u=np.full(len(model.inputs), MOVE_PENALTY))
    excess = equations(x, u, best.theta)[2]
    mpc.set_nl_cons("purity", excess, ub=0, soft_constraint=True, penalty_term_cons=VIOLATION_PRICE)
    lower, upper = model.bounds(model.inputs, best.values)
    mpc.bounds["lower", "_u", "u"] = lower
    mpc.bounds["upper", "_u", "u"] = upper
    mpc.prepare_nlp()
    planned = [mpc.opt_p["_u_prev"], *(mpc.opt_x["_u", k, 0] for k in range(HORIZON))]
    max_rates = [model.variables[name].max_rate for name in model.inputs]
    max_moves = np.tile(max_rates, HORIZON)[:, None]
    mpc.nlp_cons.append(ca.vec(ca.diff(ca.horzcat(*planned), 1, 1)))
    mpc.nlp_cons_lb.append(-max_moves)
    mpc.nlp_cons_ub.append(max_moves)
    mpc.create_nlp()
    mpc.x0, mpc.u0 = np.r_[start.w, 0], start.u
    mpc.set_initial_guess()

    def control(point: Point) -> Array:
        move = mpc.make_step(np.r_[point.w, 0]).ravel()
        if not mpc.solver_stats["success"]:
            raise rl.SolveError(f"do-mpc stopped with {mpc.solver_stats['return_status']}")
        return move

    return control


def closed_loop(
    control: Controller, point: Point, best: Optimum, steps: int
) -> tuple[float, float, Array]:
    """CPU seconds a step, the controllers' own cost as the plant incurs it, and the inputs."""
    first = point
    seconds = cost = 0.0
    inputs = []
    for _ in range(steps):
        began = process_time()
        inputs.append(control(point))
        seconds += process_time() - began
        moved = Point(point.model, point.w, inputs[-1], point.theta)
        stretch = simulator(point.model).advance(moved, 1.0)
        cost += MOVE_PENALTY * ((inputs[-1] - point.u) ** 2).sum() - stretch.profit
        point = stretch.end
    return seconds / steps, cost + best.costates @ (point.w - first.w), np.array(inputs)


def measure(steps: int = 10) -> dict[str, float]:
    plant = rl.plants.BTX()
    start = rl.optimize(plant).changed({"z_benzene": 0.36})
    best = rl.optimize(plant, z_benzene=0.36)
    seconds, cost, inputs = closed_loop(ours(best), start, best, steps)
    with warnings.catch_warnings():
        # do-mpc warns of optional packages, and CasADi of how do-mpc calls it.
        warnings.simplefilter("ignore")
        rival = theirs(best, start)
        their_seconds, their_cost, their_inputs = closed_loop(rival, start, best, steps)
    return {
        "steps": steps,
        "seconds_per_step": seconds,
        "do_mpc_seconds_per_step": their_seconds,
        "speedup": their_seconds / seconds,
        "cost": float(cost),
        "do_mpc_cost": float(their_cost),
        "cost_difference": float(abs(cost / their_cost - 1)),
        "largest_input_difference": float(abs(inputs - their_inputs).max()),
        "largest_input_change": float(abs(inputs - start.u).max()),
    }


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:2])), indent=2))
