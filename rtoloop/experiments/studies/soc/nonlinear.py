"""What a candidate loses on the nonlinear plant, with exact sensors (Alves 2020, eq. 2.4).

loss(d) = the optimal profit at d - the profit at d with H y and the nominal active limits held
"""

from dataclasses import dataclass, replace

import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, Vector
from rtoloop.layers.soc.selection import Candidate
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.sensitivity import reduced_gains
from rtoloop.plants.analysis.steady import inventories, settle
from rtoloop.plants.modelling.model import Point

_FIRST_STRIDE, _LEAST_STRIDE = 0.25, 0.01
"""Shares of a disturbance's way. A stride that fails is cut to a quarter."""
_NEWTON_STEPS = 15
_CONVERGED = 1e-7
"""A Newton step, in scales."""


@dataclass(frozen=True)
class Case:
    """One disturbance moved by its Wd. Where a limit is broken, the loss may be negative."""

    disturbance: str
    value: float
    loss: float | None
    violations: dict[str, float]
    failure: str = ""


def check(nominal: Optimum, candidate: Candidate) -> list[Case]:
    """A case for each disturbance, down and up, as far as its range allows."""
    model, cases = nominal.model, []
    for name in model.disturbances:
        for change in (-model.scale[name], model.scale[name]):
            value = float(np.clip(nominal[name] + change, *model.variables[name].range))
            if value != nominal[name]:
                cases.append(_case(nominal, candidate, name, value))
    return cases


def _case(nominal: Optimum, candidate: Candidate, name: str, value: float) -> Case:
    try:
        theta = nominal.changed({name: value}).theta
        held = _follow(nominal, candidate, theta)
        optimum = nominal.problem.solve(theta, near=nominal)
    except (SolveError, InputError) as error:
        return Case(name, value, None, {}, str(error))
    return Case(name, value, optimum.profit - held.profit, held.violations)


def _follow(nominal: Optimum, candidate: Candidate, theta: Array) -> Point:
    """Move the conditions in strides, so as to stay on the branch that control loops would."""
    point: Point = nominal
    done, stride = 0.0, _FIRST_STRIDE
    while done < 1:
        share = min(done + stride, 1.0)
        conditions = theta + (1 - share) * (nominal.theta - theta)
        try:
            disturbed = settle(Point(point.model, point.w, point.u, conditions), point)
            point = _hold(nominal, candidate, disturbed)
            done = share
        except (SolveError, np.linalg.LinAlgError):
            stride /= 4
            if stride < _LEAST_STRIDE:
                raise SolveError("no steady state holds c and the active limits") from None
    return point


def _hold(nominal: Optimum, candidate: Candidate, point: Point) -> Point:
    """Newton's method in the decisions u, for the active limits and balances g, and for c:

    [Gu; H Gy] step = -[g; H (y - y_nominal)]
    """
    model, H, measured = point.model, candidate.H, candidate.measurements
    decisions = model.inputs + inventories(model)
    for _ in range(_NEWTON_STEPS):
        gain, constraint_gain, constraints = reduced_gains(point, decisions)
        balances = constraint_gain.rows[len(model.limits) :]
        held = nominal.active + balances
        Gu, Gy = constraint_gain.take(held, decisions), gain.take(measured, decisions)
        deviation = point.values.take(measured) - nominal.values.take(measured)
        errors = np.r_[constraints.take(held), H @ deviation]
        step = -np.linalg.solve(np.vstack([Gu, H @ Gy]), errors)

        size = abs(step / model.scale.take(decisions)).max()
        moved = point.values.take(decisions) + step / max(size, 1)  # One scale at most.
        goal = model.point(point.values.updated(Vector(decisions, moved)))
        point = settle(goal, replace(point, w=goal.w))
        if size < _CONVERGED:
            return point
    raise SolveError("Newton's method did not converge")
