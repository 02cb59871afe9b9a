"""Find the steady state that the readings show, on whichever branch it lies.

A fit that solves the steady-state equations at each trial cannot pass a fold, nor leave the branch
on which it began. Here the states w are unknowns beside the conditions, and the equations are
constraints. With z = (w, theta), readings y of the sensors h, and their noise levels sigma:

    minimise |(y - h(z)) / sigma|^2 + |weight (z - z0) / scale|^2  subject to residual(z) = 0.
"""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from rtoloop.hierarchy.named import Names, Vector, locate
from rtoloop.plants.analysis.nlp import IPOPT_OPTIONS, run_ipopt
from rtoloop.plants.analysis.sensitivity import negligible_drift
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.model import Model, Point, per_model

WEAK_PRIOR = 1e-3
"""A weight that keeps what the readings do not determine where it was, and biases nothing else."""


def steady_state_showing(
    readings: Vector,
    start: Point,
    near: Point,
    estimated: Names,
    bounds: Mapping[str, tuple[float, float]],
) -> Point:
    """At the inputs of `start`, with the `estimated` conditions free within `bounds`.

    The states of `near` are first moved until the sensors show the readings, whatever the
    equations say. The equations are then imposed from there.
    """
    model = start.model
    names = model.internals + model.conditions
    scale = model.scale.take(names)
    z0 = np.r_[near.w, start.theta]
    y = model.noise.updated(readings).array  # An absent reading gets any value, and no weight.
    present = np.isin(model.measurements, readings.names)
    given = np.r_[start.u, y, present / model.noise.array, z0]

    low, high = z0.copy(), z0.copy()
    low[: len(near.w)], high[: len(near.w)] = model.ranges(model.internals)
    shown = run_ipopt(
        _solver(model),
        x0=z0 / scale,
        p=given,
        lbx=low / scale,
        ubx=high / scale,
        lbg=-np.inf,
        ubg=np.inf,
    )

    for name, position in zip(estimated, locate(names, estimated), strict=True):
        low[position], high[position] = bounds.get(name, model.variables[name].range)
    steady = run_ipopt(
        _solver(model), x0=shown["x"], p=given, lbx=low / scale, ubx=high / scale, lbg=0, ubg=0
    )
    w, theta = np.split(np.clip(steady["x"] * scale, low, high), [len(near.w)])
    return Point(model, w, start.u, theta)


@per_model
def _solver(model: Model) -> ca.Function:
    """Its unknown is z / scale, and its parameters are u, y, 1 / sigma and z0."""
    scale = ca.DM(model.scale.take(model.internals + model.conditions))
    z = ca.vertcat(model.w, model.theta)
    z0 = ca.SX.sym("z0", z.numel())
    y = ca.SX.sym("y", len(model.measurements))
    precision = ca.SX.sym("precision", len(model.measurements))

    balance_rows = locate(model.internals, inventories(model)).tolist()
    other_rows = [row for row in range(len(model.internals)) if row not in balance_rows]
    cost = (
        ca.sumsqr(precision * (y - model.symbols(model.measurements)))
        + ca.sumsqr(model.residual[balance_rows, :] / ca.DM(negligible_drift(model)))
        + ca.sumsqr(WEAK_PRIOR * (z - z0) / scale)
    )
    x = ca.SX.sym("x", z.numel())
    cost, equations = ca.substitute([cost, model.residual[other_rows, :]], [z], [x * scale])
    problem = {"x": x, "p": ca.vertcat(model.u, y, precision, z0), "f": cost, "g": equations}
    return ca.nlpsol("branch_search", "ipopt", problem, IPOPT_OPTIONS)
