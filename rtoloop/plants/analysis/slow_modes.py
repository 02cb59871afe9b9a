"""Steady states of a large model at which some modes all but integrate.

A long column that splits perfectly is an example. Its composition front may stand anywhere, and
takes years to find its place. With the inputs held, such a steady state is ill determined, and its
gains are huge and mostly rounding. Feedback holds the plant there with ease, as it does a level.

So designs there give each state a leak e, far slower than any horizon:  dx/dt = (A - e I) x + B v.
The slow modes then ramp as integrators do, and their gains are bounded.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import diags_array

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.large import is_large
from rtoloop.plants.analysis.large.matrices import random_columns
from rtoloop.plants.analysis.linear import Linear, linearise
from rtoloop.plants.analysis.steady import inventories, steady_change
from rtoloop.plants.modelling.model import Model, Point

_ALL_BUT_NEVER = 20.0
"""In nominal settling times. In one of them, a mode with this time constant decays by 5 %."""
_INVERSE_ITERATIONS = 3


def barely_settles(point: Point) -> bool:
    """Whether the model is large, and far slower at this point than at its nominal state."""
    if not is_large(len(point.model.states)):
        return False
    try:
        return _slowest_time_constant(point) * _leak(point.model) > 1
    except SolveError:  # The model has no slopes here, which its linearisation will report.
        return False


def leaks(model: Model) -> Array:
    """e for each entry of w, per time unit. Inventories and algebraic variables have none."""
    leaking = np.isin(model.internals, model.states) & ~np.isin(model.internals, inventories(model))
    return _leak(model) * leaking


def linearise_for_design(point: Point) -> Linear:
    """With the leaks, if the model barely settles here."""
    linear = linearise(point)
    if not barely_settles(point):
        return linear
    of_states = leaks(point.model)[: len(point.model.states)]
    return replace(linear, compact_A=linear.compact_A - diags_array(of_states))


def _leak(model: Model) -> float:
    return model.time_unit / (_ALL_BUT_NEVER * model.settling_time)


def _slowest_time_constant(point: Point) -> float:
    """Roughly, by inverse iteration:  inv(A) stretches each mode by its time constant."""
    model = point.model
    scale = model.scale.take(model.states)[:, None]
    mode = random_columns(len(scale), 1)
    rates = np.zeros((len(point.w), 1))
    for _ in range(_INVERSE_ITERATIONS):
        rates[: len(scale)] = scale * mode / (np.linalg.norm(mode) or 1.0)
        mode = steady_change(point, rates)[: len(scale)] / scale
    return float(np.linalg.norm(mode))
