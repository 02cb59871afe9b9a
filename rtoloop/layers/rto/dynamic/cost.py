"""The objective of a dynamic RTO, to second order around the steady optimum.

The cost of a point is the objective plus the costates times the states' derivatives. Over a path,
the added term only values what is left in the plant at the end, so draining it earns nothing.
With d every variable's distance from the optimum, a point costs

    slope' d + |factor d|^2 / 2.
"""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from rtoloop.hierarchy.messages import Sensitivities
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.optimum import Amendment, Optimum, economic_problem
from rtoloop.plants.analysis.sensitivity import second_order
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.model import Model

_ANCHOR = 1e-3
"""A weight that draws decisions to their declared values where the targets leave them free."""
_ROUNDING = 1e-12
"""A curvature below this share of the largest counts as none."""


def tracking_objective(
    model: Model, targets: Mapping[str, float | str], weights: Mapping[str, float]
) -> Amendment:
    """Replaces the profit by -|weights (y + biases - targets) / scale|^2.

    The biases of the tracked variables y are its parameters.
    """
    names = tuple(targets)
    biases = ca.SX.sym("biases", len(names))
    wanted = [model.symbols([x]) if isinstance(x, str) else x for x in targets.values()]
    errors = model.symbols(names) + biases - ca.vertcat(*wanted)
    per_scale = np.array([weights.get(name, 1.0) for name in names]) / model.scale.take(names)

    decisions = model.inputs + inventories(model)
    from_declared = model.symbols(decisions) - model.guess.values.take(decisions)
    anchoring = _ANCHOR**2 * ca.sumsqr(from_declared / ca.DM(model.scale.take(decisions)))
    cost = ca.sumsqr(errors * per_scale) + anchoring
    return Amendment(biases, profit=-model.profit - economic_problem(model).cost_scale * cost)


def cost_unit(optimum: Optimum, local: Sensitivities) -> float:
    """The most that one scale of one decision changes the steady objective."""
    scale = optimum.model.scale.take(local.decisions)
    curvatures = np.diag(local.hessian.take(local.decisions, local.decisions))
    by_slope = abs(local.gradient.array * scale).max()
    by_curvature = abs(curvatures * scale**2).max()
    return float(max(by_slope, by_curvature)) or 1.0


def cost_slope(optimum: Optimum) -> Array:
    gradient, residual, *_ = second_order(optimum)
    count = len(optimum.w) + len(optimum.u)
    slope = np.zeros(len(optimum.model.names))
    slope[:count] = (gradient + optimum.costates @ residual)[:count]
    return slope


def cost_factor(optimum: Optimum) -> Array:
    """The root of the nearest convex curvature. A tracking cost has none to lose."""
    count = len(optimum.w) + len(optimum.u)
    scale = optimum.model.scale.array[:count]
    hessian = second_order(optimum)[-1].toarray()[:count, :count]
    curvatures, directions = np.linalg.eigh(hessian * np.outer(scale, scale))
    kept = curvatures > _ROUNDING * abs(curvatures).max()
    factor = np.zeros((kept.sum(), len(optimum.model.names)))
    factor[:, :count] = (directions[:, kept] * np.sqrt(curvatures[kept])).T / scale
    return factor
