"""Where to tune a layer before it has seen the plant."""

import numpy as np

from rtoloop.hierarchy.errors import InfeasibleError, SolveError
from rtoloop.hierarchy.named import locate
from rtoloop.plants.analysis.optimum import Optimum, economic_problem, nominal_optimum
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.model import Model, Point, per_model

_RELIEF = 1e-3
"""In scales: how far a limit is moved beyond the nominal state, to leave an interior."""


def design_point(model: Model) -> Point:
    """The nominal optimum, or the nominal steady state of a model that has none."""
    try:
        return nominal_optimum(model)
    except SolveError:
        return nominal_state(model)


@per_model
def design_optimum(model: Model) -> Optimum:
    """The nominal optimum, for a layer that takes its weights or gains from one.

    In a wrong model the limits may conflict, although the plant can meet them. Each limit that
    the nominal steady state breaks is then moved out to that state.
    """
    try:
        return nominal_optimum(model)
    except InfeasibleError:
        nominal = nominal_state(model)
    limits = tuple(model.limits)
    signs = np.array([limit.sign for limit in model.limits.values()])
    needed = np.where(nominal.excess > 0, nominal.excess + _RELIEF * model.scale.take(limits), 0)
    theta = nominal.theta.copy()
    theta[locate(model.conditions, limits)] += signs * needed
    return economic_problem(model).solve(theta)
