"""The path of the optimum, to second order, as the disturbances and the active limits move.

With p for those, the sensitivities give the slopes of the optimal decisions u and multipliers m:

    du/dp = the decisions' rows of F        Gu' dm/dp = -(Luu du/dp + Lup)

Their own slopes are forward differences, from the optimum after a small step in each p.
"""

import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.messages import OptimalPath, Sensitivities
from rtoloop.hierarchy.named import Array, Matrix, Names
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.sensitivity import sensitivities
from rtoloop.plants.analysis.slow_modes import barely_settles

_STEP = 1e-3
"""In scales."""
_OFF_PATH = 0.1
"""An optimum that misses F's prediction by this share of the way has met a corner or jumped."""
_DEPENDENT = 1e-9
"""Active limits whose unit normals have a smaller singular value depend on each other."""


def optimal_path(optimum: Optimum, disturbances: Names) -> OptimalPath | None:
    """Second derivatives are zero along a condition that has none. None if there are no slopes."""
    if barely_settles(optimum):  # Its slopes are too rough to take differences of.
        return None
    conditions = disturbances + optimum.active
    try:
        local = sensitivities(optimum, conditions)
    except SolveError:
        return None
    binding = optimum.active + local.balances
    rows, count = local.decisions + binding, len(conditions)
    scale = optimum.model.scale.take(local.decisions)
    slopes = _slopes(local, binding, scale)

    second = np.zeros((len(rows), count, count))
    is_smooth = np.zeros(count, bool)
    for j, name in enumerate(conditions):
        step = _STEP * optimum.model.scale[name]
        if (nearby := _after_step(local, optimum, name, step)) is not None:
            second[:, :, j] = (_slopes(nearby, binding, scale) - slopes) / step
            is_smooth[j] = True
    second[:, ~is_smooth] = 0

    pairs = [f"{one}, {other}" for one in conditions for other in conditions]
    curvatures = Matrix(rows, pairs, second.reshape(len(rows), len(pairs)))
    return OptimalPath(Matrix(rows, conditions, slopes), curvatures)


def _slopes(local: Sensitivities, binding: Names, scale: Array) -> Array:
    """du/dp above dm/dp."""
    u, p = local.decisions, local.disturbances
    du = local.optimal_sensitivity.take(u, p)
    gradient = scale[:, None] * (local.hessian.take(u, u) @ du + local.hessian.take(u, p))
    Gu = local.constraint_gain.take(binding, u) * scale
    lengths = np.linalg.norm(Gu, axis=1, keepdims=True)
    lengths[lengths == 0] = 1
    dm = -np.linalg.pinv((Gu / lengths).T, _DEPENDENT) @ gradient / lengths
    return np.vstack([du, dm])


def _after_step(
    local: Sensitivities, optimum: Optimum, name: str, step: float
) -> Sensitivities | None:
    """The sensitivities after a step in one condition, if the optimum stays on its path."""
    model, u = optimum.model, local.decisions
    theta = optimum.theta.copy()
    theta[model.conditions.index(name)] += step
    try:
        moved = optimum.problem.solve(theta, optimum.parameters, near=optimum)
        if moved.active != optimum.active:
            return None
        scale = model.scale.take(u)
        found = (moved.values.take(u) - optimum.values.take(u)) / scale
        predicted = local.optimal_sensitivity.take(u, [name])[:, 0] * step / scale
        if abs(found - predicted).max() > _OFF_PATH * max(abs(predicted).max(), _STEP):
            return None
        return sensitivities(moved, local.disturbances)
    except SolveError:
        return None
