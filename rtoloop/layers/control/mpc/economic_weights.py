"""Tracking weights with which a linear MPC moves as an economic MPC would.

The method is that of Zanon, Gros and Diehl (2016). Near the optimum, with x+ = A x + B u over a
sample, economic MPC has the feedback of the linear-quadratic problem with the stage cost

    (x, u)' H (x, u) / 2

H is the Hessian of the steady problem's Lagrangian, and is indefinite as a rule. Two terms can be
added to it. The change of x'Px over a sample leaves the feedback as it is, for any symmetric P:

    rotation(P) = [A B]' P [A B] - [I 0]' P [I 0]

So does a weight f >= 0 on the rows C of the active limits, while those bind. The weights come from
the semidefinite program

    minimise    beta + _LIMIT_WEIGHT_PRICE |f|
    subject to  I <= alpha H + rotation(P) + C' diag(f) C <= beta I,    alpha >= _LEAST_ALPHA
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import block_diag, expm

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, Matrix, Names, locate
from rtoloop.plants.analysis.design_point import design_optimum
from rtoloop.plants.analysis.linear import discretise, linearise
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.reduction import Reduced, residualise, weighted_balance
from rtoloop.plants.analysis.sensitivity import second_order, sensitivities
from rtoloop.plants.modelling.model import Model

_MOST_STATES = 12
"""Of the reduced model. The semidefinite program's time grows with their sixth power."""
_FASTEST_POLE = 2.0
"""Per sample. A faster state is gone within a sample, and says nothing about the one before."""
_NYQUIST = np.pi
"""In radians per sample."""

_WORTH_AS_COST = 4.5
"""What `worth` becomes in the MPC's cost: that of a move of one scale at a `move_weight` of 3."""
_LEAST_WORTH = 1e-4
"""As a share of the profit's steepest slope. It stands in where the optimum is flat."""
_FLAT = 1e-7
"""A curvature below this share of the largest counts as none."""

_LIMIT_WEIGHT_PRICE = 1.0
"""The paper's rho: the price of weight on the active limits, against the condition number."""
_LEAST_ALPHA = 1e-2
"""It keeps the economics from vanishing beside the added terms."""
_LEAST_EIGENVALUE = 0.5
"""The program asks for 1. An inaccurate answer serves if it reaches this."""
_REGULARISATION = 1e-6
"""Relative to H. It gives some curvature to the directions that have none."""


@dataclass(frozen=True)
class EconomicWeights:
    controlled: Matrix
    """Half its squared norm is the stage cost, in the states at a sample's end and the inputs
    during it."""
    factor: float
    """Turns a rate of profit into that cost."""
    exact: bool
    """False if a cost on change had to be added: cycling pays, or a direction is all but free."""


@dataclass(frozen=True)
class _LinearQuadratic:
    """dx/dt = A x + B u, with the cost rate (x, u)' H (x, u) / 2 and the active limits C (x, u).

    Time is in samples, and the variables are in scales.
    """

    A: Array
    B: Array
    H: Array
    C: Array


def worth(best: Optimum) -> float:
    """What a change of one scale typically does to the profit near the optimum, per time unit.

    It is the largest multiplier, or half the geometric mean of the curvatures if that is more.
    """
    model = best.model
    candidates = [_LEAST_WORTH * best.problem.cost_scale]
    candidates.extend(best.multipliers.array * model.scale.take(model.limits))
    with suppress(SolveError):
        local = sensitivities(best, ())
        scale = model.scale.take(local.decisions)
        curvatures = abs(np.linalg.eigvalsh(local.hessian.array * np.outer(scale, scale)))
        curved = curvatures[curvatures > _FLAT * curvatures.max()]
        if curved.size:
            candidates.append(np.exp(np.log(curved).mean()) / 2)
    return float(max(candidates))


@lru_cache(maxsize=8)
def economic_weights(model: Model, inputs: Names, sample: float) -> EconomicWeights:
    """Designed at the nominal optimum, for moves of `inputs` every `sample` time units."""
    try:
        best = design_optimum(model)
    except SolveError as error:
        raise InputError(
            f"economic weights come from the nominal optimum, but there is none: {error}"
        ) from None
    factor = _WORTH_AS_COST / worth(best)
    reduced, W = _reduced(_expansion(best, inputs, sample, factor))
    A, B = discretise(reduced.A, reduced.B, 1.0)
    H = sampled(reduced.A, reduced.B, reduced.H)

    convex = convexify(A, B, H, reduced.C)
    exact = convex is not None
    if not exact:
        convex = convexify(A, B, with_cost_on_change(A, B, H, reduced.C), reduced.C)
    if convex is None:
        at = ", ".join(f"{name} = {best[name]:.4g}" for name in inputs)
        raise InputError(
            f"no tracking cost matches the economics of {model.name} at its nominal optimum "
            f"({at}): leave `economic_weights` out"
        )

    # The cost is in the reduced states at a sample's start. The MPC has all states, at its end.
    names = model.states + inputs
    start_to_end = np.block([[A, B], [np.zeros_like(B.T), np.eye(len(inputs))]])
    project = block_diag(W.T, np.eye(len(inputs)))
    rows = np.linalg.cholesky(convex).T @ np.linalg.inv(start_to_end) @ project
    labels = [f"economic:{i + 1}" for i in range(len(rows))]
    return EconomicWeights(Matrix(labels, names, rows / model.scale.take(names)), factor, exact)


def sampled(A: Array, B: Array, H: Array) -> Array:
    """The integral of  exp(F t)' H exp(F t)  over one time unit, with F = [A B; 0 0].

    That is the cost of a sample with the inputs held, in the values at its start (Van Loan 1978).
    """
    F = np.pad(np.hstack([A, B]), ((0, B.shape[1]), (0, 0)))
    size = len(F)
    exponential = expm(np.block([[-F.T, H], [np.zeros_like(F), F]]))
    return exponential[size:, size:].T @ exponential[:size, size:]


def convexify(A: Array, B: Array, H: Array, C: Array) -> Array | None:
    """The best conditioned positive definite Hessian with the feedback of H, if there is one.

    Weight on the active limits C keeps the feedback only while they bind, so it is tried second.
    """
    import cvxpy as cp

    size = abs(H).max() or 1.0
    identity = np.eye(len(H))
    no_limits = C[:0]
    for limits in [no_limits, C] if len(C) else [no_limits]:
        alpha, beta = cp.Variable(), cp.Variable()
        added, added_price = _neutral_terms(A, B, limits)
        convex = alpha * H / size + added
        constraints = [convex >> identity, convex << beta * identity, alpha >= _LEAST_ALPHA]
        if not _minimise(beta + added_price, constraints):
            continue
        if np.linalg.eigvalsh(convex.value)[0] > _LEAST_EIGENVALUE:
            return (convex.value + convex.value.T) / 2 * size / alpha.value
    return None


def with_cost_on_change(A: Array, B: Array, H: Array, C: Array) -> Array:
    """H plus twice the least cost  (x+ - x)' R (x+ - x)  with which a convex match exists.

    Where cycling pays, none exists without. The curvature along the steady states stays as it is.
    """
    import cvxpy as cp

    if not len(A):
        return H
    size = abs(H).max() or 1.0
    change = np.hstack([A - np.eye(len(A)), B])
    R = cp.Variable(A.shape, PSD=True)
    on_change = change.T @ R @ change
    added, added_price = _neutral_terms(A, B, C)
    if not _minimise(cp.trace(R) + added_price, [H / size + added + on_change >> 0]):
        return H
    return H + 2 * size * on_change.value + _REGULARISATION * size * np.eye(len(H))


def _neutral_terms(A: Array, B: Array, C: Array) -> tuple[Any, Any]:
    """rotation(P) + C' diag(f) C in new variables P and f, and the price of f."""
    import cvxpy as cp

    after = np.hstack([A, B])
    before = np.eye(*after.shape)
    terms: Any = np.zeros((after.shape[1], after.shape[1]))
    price: Any = 0.0
    if len(A):
        P = cp.Variable(A.shape, symmetric=True)
        terms = after.T @ P @ after - before.T @ P @ before
    if len(C):
        f = cp.Variable(len(C), nonneg=True)
        terms = terms + C.T @ cp.diag(f) @ C
        price = _LIMIT_WEIGHT_PRICE * cp.norm(f)
    return terms, price


def _minimise(cost: Any, constraints: list[Any]) -> bool:
    """Whether it was solved. The variables then hold the answer."""
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(cost), constraints)
    with suppress(cp.SolverError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of an inaccurate answer, which is checked afterwards.
        problem.solve(cp.CLARABEL)
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def _expansion(best: Optimum, inputs: Names, sample: float, factor: float) -> _LinearQuadratic:
    """The economic problem around its optimum, with the profit multiplied by `factor`."""
    model = best.model
    states = len(model.states)
    scale = model.scale.take(model.states + inputs)
    A, B, C, D = linearise(best).select(model.internals + model.inputs + model.conditions, inputs)
    dynamics = sample * np.hstack([A, B]) * scale / scale[:states, None]
    basis = np.hstack([C, D]) * scale  # From the scaled (x, u) to the model's (w, u, theta).

    _, _, excess_jacobian, _, hessian = second_order(best)
    active = (excess_jacobian @ basis)[locate(tuple(model.limits), best.active)]
    return _LinearQuadratic(
        A=dynamics[:, :states],
        B=dynamics[:, states:],
        H=factor * basis.T @ (hessian @ basis),
        C=active / model.scale.take(best.active)[:, None],
    )


def _reduced(full: _LinearQuadratic) -> tuple[_LinearQuadratic, Array]:
    """In the few states W'x that matter to the cost and the limits. Returns W too."""
    states, inputs = full.B.shape
    curvatures, directions = np.linalg.eigh(full.H)
    cost_root = (directions * np.sqrt(abs(curvatures))).T
    outputs = np.vstack([cost_root, full.C])[:, :states]
    slow, W = _slow_states(full.A, full.B, outputs)
    lift = np.block([[slow.lift, slow.feed], [np.zeros_like(slow.B.T), np.eye(inputs)]])
    return _LinearQuadratic(slow.A, slow.B, lift.T @ full.H @ lift, full.C @ lift), W


def _slow_states(A: Array, B: Array, C: Array) -> tuple[Reduced, Array]:
    """The largest balanced residualisation whose states W'x outlast a sample, and W."""
    balanced = weighted_balance(A, B, C, _NYQUIST)
    most = min(balanced.V.shape[1], max(_MOST_STATES, balanced.lasting))
    for order in reversed(range(balanced.lasting, most + 1)):
        slow = residualise(A, B, balanced.V[:, :order], balanced.W[:, :order])
        if abs(np.linalg.eigvals(slow.A)).max(initial=0) <= _FASTEST_POLE:
            break
    return slow, balanced.W[:, :order]
