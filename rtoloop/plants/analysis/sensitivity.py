"""How the optimum moves with the disturbances d, in the space of the decisions u.

With Z the steady response of (w, u, theta) to (u, d), L the Lagrangian and G the active limits:

    [Gy Gyd] = dy Z        [Gu Gd] = dG Z        [Luu Lud] = Z' ddL Z

    [Luu Gu'] [du/dd]     [Lud]
    [Gu   0 ] [  *  ] = - [Gd ]        F = Gy du/dd + Gyd

Four kinds of optimum have no such derivatives, and get the nearest that a controller can use.

- On a kink, the gains are those of one side. F keeps the optimum on the kink, and the Hessian has
  a steep curvature across it, as if it had been rounded off.
- Where the profit is flat, F does not move the inputs, and the Hessian has a slight curvature.
- At a shutdown, a state that is steady at any value has no gain. The gradient then includes the
  worth of its drift, so that it still points against the active limits.
- Where the plant barely settles, the gains are those with leaks (slow_modes.py). The Hessian has a
  slight curvature in the states, so that F keeps the slow modes where they are.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.sparse import csc_array, diags_array

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.messages import Sensitivities
from rtoloop.hierarchy.named import Array, Matrix, Names, Vector, locate
from rtoloop.plants.analysis import diagnosis
from rtoloop.plants.analysis.kkt import FLAT
from rtoloop.plants.analysis.nlp import PINNING, TIE_BREAK
from rtoloop.plants.analysis.optimum import Optimum, economic_problem
from rtoloop.plants.analysis.singular import LeastChange, sparse_factors
from rtoloop.plants.analysis.slow_modes import barely_settles, leaks
from rtoloop.plants.analysis.steady import determined, inventories
from rtoloop.plants.modelling.model import Model, Point

_KINK_CURVATURE = 100.0
"""As a multiple of the cost's other terms. It rounds a kink off over about 1 % of a scale."""
_SUSPECT_GAIN = 1e6
"""In scales for each scale. Beyond it, the steady state may be singular but for rounding."""
_LEAST_MULTIPLIER = 1e-9
"""Scaled. A limit with less is about to be released."""
_DEPENDENT = 1e-9
"""Active limits whose unit normals have a smaller singular value depend on each other."""
_CONTRADICTION = 1e-6
"""In scales. Dependent limits that drift apart by more than this cannot all stay active."""
_JUMP = 1.0
"""An optimum that moves by this many scales on a small step has jumped to another one."""
_NEGLIGIBLE_DRIFT = 0.01
"""In scales for each settling time."""


class Derivatives(NamedTuple):
    """By (w, u, theta)."""

    gradient: Array
    """Of the cost."""
    residual: csc_array
    excess: csc_array
    variables: csc_array
    hessian: csc_array
    """Of the Lagrangian."""


def _derivatives(optimum: Optimum) -> tuple[Derivatives, Array]:
    """With the kinks that hold the optimum as part of the cost, and those kinks' normals."""
    problem = optimum.problem
    multipliers = optimum.costates, optimum.multipliers.array
    point = optimum.w, optimum.u, optimum.theta
    local = Derivatives(*problem.derivatives(*point, optimum.parameters, *multipliers))
    if barely_settles(optimum):
        local = local._replace(hessian=local.hessian + _pinning(optimum))
    kinks = problem.held_kinks(optimum)
    if kinks is None:
        return local, np.zeros((0, len(local.gradient)))
    gradient = local.gradient + kinks.multipliers @ kinks.jacobian
    hessian = local.hessian + csc_array(kinks.hessian)
    return local._replace(gradient=gradient, hessian=hessian), kinks.jacobian


def _pinning(optimum: Optimum) -> csc_array:
    """The Hessian of a slight pull on the mean square of w, in scales."""
    model = optimum.model
    curvature = PINNING * optimum.problem.cost_scale / len(optimum.w)
    of_w = curvature / model.scale.take(model.internals) ** 2
    return diags_array(np.pad(of_w, (0, len(optimum.u) + len(optimum.theta))), format="csc")


def second_order(optimum: Optimum) -> Derivatives:
    """The problem to second order, before the steady-state equations are eliminated."""
    local, normals = _derivatives(optimum)
    if not len(normals):
        return local
    rounding = _KINK_CURVATURE * optimum.problem.cost_scale * normals.T @ normals
    return local._replace(hessian=local.hessian + csc_array(rounding))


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
    local, kink_normals = _derivatives(optimum)
    prices = tuple(name for name in model.announced if name not in (*model.limits, *disturbances))
    response = _steady_response(optimum, local.residual, columns + prices)
    Z, of_prices = np.hsplit(response, [len(columns)])
    gain = local.variables @ Z
    hessian = (Z.T @ (local.hessian @ Z))[:count]
    rows = determined(model)
    drift = (local.residual @ Z)[rows]  # Zero, but at a shutdown.
    gradient = local.gradient @ Z + optimum.costates[rows] @ drift
    constraint_gain = _constraint_gain(model, local, Z, columns)
    _require_finite(optimum, columns, np.vstack([gain, hessian, gradient, constraint_gain.array]))
    by_price = (Z.T @ (local.hessian @ of_prices))[:count]

    balances = constraint_gain.rows[len(model.limits) :]
    binding = constraint_gain.take(optimum.active + balances, columns)
    quadratic = _QuadraticModel(optimum, columns, hessian, binding, kink_normals @ Z)
    F = gain[:, :count] @ quadratic.optimal_moves() + gain[:, count:]
    if _about_to_release(optimum) or quadratic.overdetermined:
        resolved = _by_differences(optimum, disturbances)
        F = np.where(np.isfinite(resolved), resolved, F)
    return Sensitivities(
        decisions=decisions,
        disturbances=disturbances,
        balances=balances,
        optimum=values or optimum.values,
        gain=Matrix(model.names, columns, gain),
        constraint_gain=constraint_gain,
        gradient=Vector(decisions, gradient[:count]),
        hessian=Matrix(decisions, columns, hessian + quadratic.added_curvature()),
        optimal_sensitivity=Matrix(model.names, disturbances, F),
        price_hessian=Matrix(decisions, prices, by_price),
    )


class _QuadraticModel:
    """[Luu Lud], and [Gu Gd] of the active limits and kinks, with all variables in scales."""

    def __init__(
        self, optimum: Optimum, columns: Names, hessian: Array, binding: Array, kinks: Array
    ) -> None:
        count = len(hessian)
        self._scale = optimum.model.scale.take(columns)
        self._count = count
        self._units = optimum.problem.cost_scale / np.outer(self._scale[:count], self._scale)
        self._Luu, self._Lud = np.hsplit(hessian / self._units, [count])
        self._kinks = self._unit_normals(kinks)
        G = np.vstack([self._unit_normals(binding), self._kinks])
        Gu, Gd = np.hsplit(G, [count])

        # The least move that keeps G = 0, and the moves N that G leaves free.
        self._keeping = -np.linalg.pinv(Gu, _DEPENDENT) @ Gd
        self.overdetermined = bool((abs(Gu @ self._keeping + Gd) > _CONTRADICTION).any())
        """Whether a disturbance must release some of the active limits."""
        N = null_space(Gu, _DEPENDENT) if len(Gu) else np.eye(count)
        curvatures, directions = np.linalg.eigh(N.T @ self._Luu @ N)
        is_flat = abs(curvatures) < FLAT
        self._flat = N @ directions[:, is_flat]
        self._curved = N @ directions[:, ~is_flat]
        self._curvatures = curvatures[~is_flat]

    def _unit_normals(self, rows: Array) -> Array:
        """Rows that no decision moves are left out."""
        scaled = rows * self._scale
        lengths = np.linalg.norm(scaled[:, : self._count], axis=1)
        return scaled[lengths > 0] / lengths[lengths > 0, None]

    def optimal_moves(self) -> Array:
        """du/dd, unscaled."""
        slopes = self._curved.T @ (self._Lud + self._Luu @ self._keeping)
        moves = self._keeping - self._curved @ (slopes / self._curvatures[:, None])
        return self._scale[: self._count, None] * moves / self._scale[self._count :]

    def added_curvature(self) -> Array:
        """For [Luu Lud], unscaled: steep across the kinks, and slight where the cost is flat."""
        steep = _KINK_CURVATURE * max(1.0, abs(self._Luu).max())
        added = steep * self._kinks[:, : self._count].T @ self._kinks
        added[:, : self._count] += TIE_BREAK * self._flat @ self._flat.T
        return added * self._units


def _about_to_release(optimum: Optimum) -> bool:
    """Whether a limit is active with a multiplier of zero."""
    prices = optimum.multipliers.take(optimum.active) * optimum.model.scale.take(optimum.active)
    return bool((prices < _LEAST_MULTIPLIER * optimum.problem.cost_scale).any())


def _steady_response(point: Point, residual: csc_array, columns: Names) -> Array:
    """Z: how (w, u, theta) moves with each of `columns`, with all but the inventories steady."""
    model = point.model
    given, free = locate(model.names, columns), determined(model)
    Z = np.zeros((residual.shape[1], len(columns)))
    Z[given, np.arange(len(columns))] = 1
    if not len(free):
        return Z
    rows = residual[free] if len(free) < residual.shape[0] else residual
    jacobian, forcing = rows[:, free], rows[:, given].toarray()
    if barely_settles(point):
        jacobian = jacobian - diags_array(leaks(model)[free])
    factors = sparse_factors(jacobian)
    if factors is not None:
        Z[free] = -factors.solve(forcing)
        scale = model.scale.array
        if (abs(Z[free]) * scale[given] < _SUSPECT_GAIN * scale[free, None]).all():
            return Z
    _require_finite(point, tuple(model.names[i] for i in free), abs(jacobian).sum(axis=0)[None])
    Z[free] = -LeastChange(model, free, jacobian)(forcing)
    return Z


def _require_finite(point: Point, columns: Names, slopes: Array) -> None:
    failed = np.flatnonzero(~np.isfinite(slopes).all(axis=0))
    if not len(failed):
        return
    values = diagnosis.listed(f"{columns[i]} = {point[columns[i]]:.4g}" for i in failed)
    fault = diagnosis.undefined_term(point, outputs=True) or (
        "keep the terms of its logarithms and divisions away from zero, as in fmax(..., 1e-9)"
    )
    raise SolveError(f"{point.model.name} has no finite sensitivities at {values}: {fault}")


def _constraint_gain(model: Model, local: Derivatives, Z: Array, columns: Names) -> Matrix:
    """Of the limits, then of the inventories' balances."""
    levels = inventories(model)
    rows = (*model.limits, *(f"{name}:balance" for name in levels))
    of_balances = local.residual[locate(model.names, levels)] @ Z
    return Matrix(rows, columns, np.vstack([local.excess @ Z, of_balances]))


def reduced_gains(point: Point, columns: Names) -> tuple[Matrix, Matrix, Vector]:
    """At any steady state: the gains of all variables, and those of the limits and balances.

    Last come the values of those limits and balances.
    """
    model = point.model
    derivatives = economic_problem(model).derivatives
    local = Derivatives(*derivatives(point.w, point.u, point.theta, (), 0, 0))
    Z = _steady_response(point, local.residual, columns)
    gain = Matrix(model.names, columns, local.variables @ Z)
    constraint_gain = _constraint_gain(model, local, Z, columns)
    values = np.r_[point.excess, point.residual[locate(model.names, inventories(model))]]
    return gain, constraint_gain, Vector(constraint_gain.rows, values)


def negligible_drift(model: Model) -> Array:
    """The noise level of each balance: a rate that barely moves its inventory."""
    settling_time = model.settling_time / model.time_unit
    return _NEGLIGIBLE_DRIFT * model.scale.take(inventories(model)) / settling_time


def by_resolving(optimum: Optimum, disturbances: Names, step: float = 1e-3) -> Array:
    """F by central differences of `step` scales, for every variable."""
    F = np.zeros((len(optimum.model.names), len(disturbances)))
    for column, name in enumerate(disturbances):
        up, down = _difference(optimum, name, step), _difference(optimum, name, -step)
        F[:, column] = (up + down) / 2
    return F


def _by_differences(optimum: Optimum, disturbances: Names, step: float = 1e-3) -> Array:
    """As `by_resolving`, without any side on which the optimum jumps or ends. NaN if both do."""
    model = optimum.model
    inputs = locate(model.names, model.inputs)
    F = np.full((len(model.names), len(disturbances)), np.nan)
    for column, name in enumerate(disturbances):
        sides = []
        for signed_step in (step, -step):
            try:
                slopes = _difference(optimum, name, signed_step)
            except SolveError:
                continue
            moves = slopes[inputs] * step * model.scale[name] / model.scale.take(model.inputs)
            if abs(moves).max() < _JUMP:
                sides.append(slopes)
        if sides:
            F[:, column] = np.mean(sides, axis=0)
    return F


def _difference(optimum: Optimum, name: str, step: float) -> Array:
    """The slope of every variable's optimal value, over `step` scales of one condition."""
    model = optimum.model
    change = step * model.scale[name]
    theta = optimum.theta.copy()
    theta[model.conditions.index(name)] += change
    moved = optimum.problem.solve(theta, optimum.parameters, near=optimum)
    return (moved.values.array - optimum.values.array) / change
