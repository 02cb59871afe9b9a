"""How a feedback optimiser keeps the limits: it projects each step onto them."""

from collections.abc import Mapping

import numpy as np

from rtoloop.hierarchy.messages import Setpoints
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.layers.predictive.qp import SoftProgram, qp_solver
from rtoloop.plants.modelling.model import Model

_PRICE = 100
"""Of a violation, relative to the pull of the wanted step. It exceeds any likely multiplier."""
_DEEPEST_VIOLATION = 100
"""In longest steps. A larger one cannot change the step, and would scale the QP badly."""


class Limits:
    """The limits that hold the search back. Distances to them are in scales."""

    def __init__(self, model: Model, names: Names, back_off: Mapping[str, float]) -> None:
        limits = [model.limits[name] for name in names]
        self.names = names
        self.variables = tuple(limit.variable for limit in limits)
        self.towards = np.array([limit.sign for limit in limits]) / model.scale.take(names)
        """Turns a change of each limited variable into scales towards its limit."""
        self.back_off = np.array([back_off.get(name, 0.0) for name in names]) * abs(self.towards)


def setpoints_within_bounds(model: Model, values: Vector, limits: Mapping[str, float]) -> Setpoints:
    """Whatever the predictions say, no input is sent past its limits."""
    inside = np.clip(values.take(model.inputs), *model.bounds(model.inputs, limits))
    return Setpoints(values.updated(Vector(model.inputs, inside)))


def limited_step(
    wanted: Array, gain: Array, slopes: Array, margins: Array, longest: float
) -> Array:
    """The step nearest to `wanted` that keeps the limits, as far as its length allows.

        minimise    (step - wanted)' inv(gain) (step - wanted)
        subject to  slopes step <= margins (soft),  |step| <= longest

    With the integral `gain` as the metric, the steps end where the KKT conditions hold.
    """
    if abs(wanted).max() <= longest and (slopes @ wanted <= margins).all():
        return wanted
    metric = np.linalg.inv(gain)
    metric /= abs(metric).max()
    pull = metric @ wanted / longest  # The QP's unknown is step / longest.

    reachable = margins < longest * abs(slopes).sum(axis=1)
    norms = np.maximum(np.linalg.norm(slopes[reachable], axis=1), 1e-12)
    rows = slopes[reachable] / norms[:, None]
    distances = np.maximum(margins[reachable] / norms / longest, -_DEEPEST_VIOLATION)
    prices = np.full(len(rows), _PRICE * (1 + np.linalg.norm(pull)))
    no_hard_rows = np.zeros((0, len(wanted)))
    program = SoftProgram(metric, no_hard_rows, rows, np.arange(len(rows)), prices)
    ones = np.ones(len(wanted))
    return longest * qp_solver(program, "daqp").solve(-pull, -ones, ones, distances)
