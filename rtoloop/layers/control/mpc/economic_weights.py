"""Tracking weights with which a linear MPC moves as economic MPC would (Zanon, Gros and Diehl 2016)."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import expm

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, Matrix, Names, locate
from rtoloop.plants.analysis.linear import discretise, linearise
from rtoloop.plants.analysis.optimum import Optimum, nominal_optimum
from rtoloop.plants.analysis.reduction import Reduced, residualise, weighted_balance
from rtoloop.plants.analysis.sensitivity import second_order, sensitivities
from rtoloop.plants.modelling.model import Model

_ORDER, _FASTEST = 12, 2.0
"""The design keeps at most this many states, and no pole beyond this per sample."""
_WORTH = 4.5
"""What `worth` becomes in the MPC's cost: as much as a move of one scale at the default `move_weight`."""
_HOLDING = 1.0
"""rho: the price of weight on the active limits, against the condition number."""


@dataclass(frozen=True)
class EconomicWeights:
    controlled: Matrix
    """Half its squared norm is the stage cost, in the states at a sample's end and the inputs during it."""
    factor: float
    """Turns a rate of profit into that cost."""
    exact: bool
    """False if a cost on change had to be added: cycling pays, or some direction is all but free."""


def worth(best: Optimum) -> float:
    """What a change of one scale typically does to the profit near the optimum, per time unit."""
    model, sizes = best.model, [1e-4 * best.problem.cost_scale]
    sizes += list(best.multipliers.array * model.scale.take(model.limits))
    with suppress(SolveError):
        local = sensitivities(best, ())
        scale = model.scale.take(local.decisions)
        curvatures = abs(np.linalg.eigvalsh(local.hessian.array * np.outer(scale, scale)))
        if (curved := curvatures[curvatures > 1e-7 * curvatures.max()]).size:
            sizes.append(np.exp(np.log(curved).mean()) / 2)
    return float(max(sizes))


def convexify(A: Array, B: Array, hessian: Array, active: Array) -> Array | None:
    """The best conditioned positive definite stage Hessian in (x, u) that gives the same feedback, if there is one.

    Adding the change of x'Px over a sample leaves the feedback as it is. Weight on the rows of `active` does so only
    while those limits bind, so it is tried second.
    """
    import cvxpy as cp

    size, identity = abs(hessian).max() or 1.0, np.eye(len(hessian))
    for rows in (active[:0], active)[: 1 + bool(len(active))]:
        alpha, beta, (free, holding) = cp.Variable(), cp.Variable(), _free_terms(A, B, rows)
        convex = alpha * hessian / size + free
        solved = _solved(
            beta + _HOLDING * holding,
            [convex >> identity, convex << beta * identity, alpha >= 1e-2],
        )
        if solved and np.linalg.eigvalsh(convex.value)[0] > 0.5:
            return (convex.value + convex.value.T) / 2 * size / alpha.value
    return None


def calmed(A: Array, B: Array, hessian: Array, active: Array) -> Array:
    """Where cycling pays, no convex cost matches. This adds twice the least cost of changing the states that stops it.

    The curvature along the steady states stays as it is.
    """
    import cvxpy as cp

    if not len(A):
        return hessian
    change, size = np.hstack([A - np.eye(len(A)), B]), abs(hessian).max() or 1.0
    damping, (free, holding) = cp.Variable(A.shape, PSD=True), _free_terms(A, B, active)
    added = change.T @ damping @ change
    solved = _solved(cp.trace(damping) + _HOLDING * holding, [hessian / size + free + added >> 0])
    return (
        hessian + 2 * size * added.value + 1e-6 * size * np.eye(len(hessian)) if solved else hessian
    )


def _free_terms(A: Array, B: Array, active: Array) -> tuple[Any, Any]:
    """The change of x'Px plus the weights f on the active limits, and the size of f."""
    import cvxpy as cp

    after = np.hstack([A, B])
    terms, holding = np.zeros((after.shape[1],) * 2), 0.0
    if len(A):
        P, before = cp.Variable(A.shape, symmetric=True), np.eye(*after.shape)
        terms = after.T @ P @ after - before.T @ P @ before
    if len(active):
        f = cp.Variable(len(active), nonneg=True)
        terms, holding = terms + active.T @ cp.diag(f) @ active, cp.norm(f)
    return terms, holding


def _solved(cost: Any, constraints: list[Any]) -> bool:
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(cost), constraints)
    with suppress(cp.SolverError), warnings.catch_warnings():
        warnings.simplefilter(
            "ignore"
        )  # An inaccurate answer serves, since its eigenvalues are checked.
        problem.solve(cp.CLARABEL)
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def sampled(A: Array, B: Array, hessian: Array) -> Array:
    """The integral of a quadratic cost over one time unit with the inputs held, in the values at its start."""
    held = np.pad(np.hstack([A, B]), ((0, B.shape[1]), (0, 0)))
    right = expm(np.block([[-held.T, hessian], [np.zeros_like(held), held]]))[:, len(held) :]
    return right[len(held) :].T @ right[: len(held)]


@lru_cache(maxsize=8)
def economic_weights(model: Model, inputs: Names, sample: float) -> EconomicWeights:
    """Designed at the nominal optimum, for moves of `inputs` every `sample` time units."""
    try:
        best = nominal_optimum(model)
    except SolveError as error:
        raise InputError(
            f"economic weights come from the nominal optimum, but there is none: {error}"
        ) from None
    names, count, factor = model.states + inputs, len(model.states), _WORTH / worth(best)
    scale, symbols = model.scale.take(names), model.internals + model.inputs + model.conditions
    A, B, C, D = linearise(best).select(symbols, inputs)
    dynamics, basis = (
        sample * np.hstack([A, B]) * scale / scale[:count, None],
        np.hstack([C, D]) * scale,
    )
    _, _, excess, _, curvature = second_order(best)
    hessian = factor * basis.T @ (curvature @ basis)
    active = (excess @ basis)[locate(tuple(model.limits), best.active)] / model.scale.take(
        best.active
    )[:, None]

    sizes, directions = np.linalg.eigh(hessian)
    seen = np.vstack([(directions * np.sqrt(abs(sizes))).T, active])[:, :count]
    small, W = _slow(dynamics[:, :count], dynamics[:, count:], seen)
    order, kept = len(small.A), np.eye(len(small.A) + len(inputs))
    lift = np.vstack([np.hstack([small.lift, small.feed]), kept[order:]])
    transition = discretise(small.A, small.B, 1.0)
    stage, active = sampled(small.A, small.B, lift.T @ hessian @ lift), active @ lift
    convex = exact = convexify(*transition, stage, active)
    if exact is None:
        convex = convexify(*transition, calmed(*transition, stage, active), active)
    if convex is None:
        raise InputError(
            f"no tracking cost matches the economics of {model.name}: leave `economic_weights` out"
        )
    back = np.linalg.inv(np.vstack([np.hstack(transition), kept[order:]]))
    project = np.block(
        [
            [W.T, np.zeros((order, len(inputs)))],
            [np.zeros((len(inputs), count)), np.eye(len(inputs))],
        ]
    )
    rows = np.linalg.cholesky(convex).T @ back @ project / scale
    return EconomicWeights(
        Matrix((f"economic:{i + 1}" for i in range(len(rows))), names, rows),
        factor,
        exact is not None,
    )


def _slow(A: Array, B: Array, C: Array) -> tuple[Reduced, Array]:
    """A balanced residualisation whose states outlast a sample, and W, for which they are W'x."""
    balanced = weighted_balance(A, B, C, np.pi)
    for order in range(
        min(balanced.V.shape[1], max(_ORDER, balanced.lasting)), balanced.lasting - 1, -1
    ):
        small = residualise(A, B, balanced.V[:, :order], balanced.W[:, :order])
        if abs(np.linalg.eigvals(small.A)).max(initial=0) <= _FASTEST:
            break
    return small, balanced.W[:, :order]
