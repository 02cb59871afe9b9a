"""How the optimum moves with the disturbances, from the KKT system in the space of the decisions."""

from functools import lru_cache

import casadi as ca
import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.messages import Sensitivities
from rtoloop.hierarchy.named import Array, Matrix, Names, Vector, locate
from rtoloop.plants.analysis.optimum import Optimum, SteadyProblem, economic_problem
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, Point


@lru_cache(maxsize=16)
def _derivatives(problem: SteadyProblem) -> Kernel:
    model = problem.model
    everything = ca.vertcat(*model.arguments)
    costates, multipliers = (
        ca.SX.sym("costates", model.w.numel()),
        ca.SX.sym("multipliers", len(model.limits)),
    )
    lagrangian = (
        problem.cost + ca.dot(costates, model.residual) + ca.dot(multipliers, problem.excess)
    )
    rows = model.residual, problem.excess, model.symbols(model.names)
    return Kernel.of(
        [*model.arguments, problem.parameters, costates, multipliers],
        [ca.gradient(problem.cost, everything)],
        [*(ca.jacobian(row, everything) for row in rows), ca.hessian(lagrangian, everything)[0]],
    )


def second_order(optimum: Optimum) -> list[csc_array]:
    """By (w, u, theta): the cost's gradient, the Jacobians of residual, excess and variables, and the Hessian."""
    return _derivatives(optimum.problem)(
        optimum.w,
        optimum.u,
        optimum.theta,
        optimum.parameters,
        optimum.costates,
        optimum.multipliers.array,
    )


def sensitivities(
    optimum: Optimum, disturbances: Names | None = None, values: Vector | None = None
) -> Sensitivities:
    """Gains, reduced Hessian and optimal sensitivity F (Graciano et al. 2015, eq. 2).

    `disturbances` may name any conditions; by default they are the model's disturbances. `values`
    replaces the optimum's own in the message.
    """
    model = optimum.model
    disturbances = model.disturbances if disturbances is None else disturbances
    decisions = model.inputs + inventories(model)
    columns, count = decisions + disturbances, len(decisions)
    gradient, residual, excess, variables, hessian = second_order(optimum)
    basis = _tangents(model, residual, columns)
    gain, curvature = variables @ basis, (basis.T @ (hessian @ basis))[:count]
    constraints = _constraint_gain(model, residual, excess, basis, columns)
    balances = constraints.rows[len(model.limits) :]
    moves = _optimal_moves(
        optimum, curvature, constraints.take(optimum.active + balances, columns), decisions
    )
    optimal = (
        by_resolving(optimum, disturbances)
        if moves is None
        else gain[:, :count] @ moves + gain[:, count:]
    )
    return Sensitivities(
        decisions=decisions,
        disturbances=disturbances,
        balances=balances,
        optimum=values or optimum.values,
        gain=Matrix(model.names, columns, gain),
        constraint_gain=constraints,
        gradient=Vector(decisions, (gradient @ basis)[:count]),
        hessian=Matrix(decisions, columns, curvature),
        optimal_sensitivity=Matrix(model.names, disturbances, optimal),
    )


def _tangents(model: Model, residual: csc_array, columns: Names) -> Array:
    """Z: how (w, u, theta) moves with each of `columns`, while all but the inventories stay steady."""
    given = locate(model.names, columns)
    free = np.setdiff1d(np.arange(len(model.internals)), locate(model.names, inventories(model)))
    basis = np.zeros((residual.shape[1], len(columns)))
    basis[given, np.arange(len(columns))] = 1
    if len(free):
        try:
            basis[free] = -splu(csc_array(residual[free][:, free])).solve(
                residual[free][:, given].toarray()
            )
        except RuntimeError:
            raise SolveError(
                "the steady state is not unique here, so it has no sensitivities"
            ) from None
    return basis


def _constraint_gain(
    model: Model, residual: csc_array, excess: csc_array, basis: Array, columns: Names
) -> Matrix:
    """Of the limits, then of the inventories' balances."""
    levels = inventories(model)
    rows = (*model.limits, *(f"{name}:balance" for name in levels))
    return Matrix(
        rows, columns, np.vstack([excess @ basis, residual[locate(model.names, levels)] @ basis])
    )


def reduced_gains(point: Point, columns: Names) -> tuple[Matrix, Matrix, Vector]:
    """At any steady state: the gains of all variables, those of the limits and balances, and the latter's values."""
    model, arguments = point.model, (point.w, point.u, point.theta, (), 0, 0)
    _, residual, excess, variables, _ = _derivatives(economic_problem(model))(*arguments)
    basis = _tangents(model, residual, columns)
    constraints = _constraint_gain(model, residual, excess, basis, columns)
    values = np.r_[point.excess, point.residual[locate(model.names, inventories(model))]]
    return (
        Matrix(model.names, columns, variables @ basis),
        constraints,
        Vector(constraints.rows, values),
    )


def negligible_drift(model: Model) -> Array:
    """The noise level of each balance: the rate that moves its inventory by 1 % of a scale in a settling time."""
    return model.scale.take(inventories(model)) * model.time_unit / model.settling_time / 100


def _optimal_moves(
    optimum: Optimum, curvature: Array, binding: Array, decisions: Names
) -> Array | None:
    """d(decisions)/d(disturbances), or None where strict complementarity or regularity fails."""
    count, scale = len(decisions), optimum.model.scale.take(decisions)
    prices = optimum.multipliers.take(optimum.active) * optimum.model.scale.take(optimum.active)
    rows = binding / np.maximum(
        np.linalg.norm(binding[:, :count] * scale, axis=1, keepdims=True), 1e-300
    )
    curvature = scale[:, None] * curvature / optimum.problem.cost_scale
    active = rows[:, :count] * scale
    kkt = np.block(
        [[curvature[:, :count] * scale, active.T], [active, np.zeros((len(rows), len(rows)))]]
    )
    if (prices < 1e-9 * optimum.problem.cost_scale).any() or np.linalg.cond(kkt) > 1e12:
        return None
    return (
        -scale[:, None]
        * np.linalg.solve(kkt, np.vstack([curvature[:, count:], rows[:, count:]]))[:count]
    )


def by_resolving(optimum: Optimum, disturbances: Names, step: float = 1e-3) -> Array:
    """F by central differences of `step` scales, for every variable."""
    model = optimum.model
    slopes = np.zeros((len(model.names), len(disturbances)))
    for column, name in enumerate(disturbances):
        change = step * model.scale[name] * (np.array(model.conditions) == name)
        up, down = (
            optimum.problem.solve(optimum.theta + s * change, optimum.parameters, optimum)
            for s in (1, -1)
        )
        slopes[:, column] = (up.values.array - down.values.array) / (2 * change.sum())
    return slopes
