"""What a candidate loses on the nonlinear plant, with exact sensors (Alves 2020, eq. 2.4)."""

from dataclasses import dataclass, replace

import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, Vector
from rtoloop.layers.soc.selection import Candidate
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.sensitivity import reduced_gains
from rtoloop.plants.analysis.steady import inventories, settle
from rtoloop.plants.modelling.model import Point


@dataclass(frozen=True)
class Case:
    """One disturbance moved by its Wd. Where a limit is broken, the loss may be negative."""

    disturbance: str
    value: float
    loss: float | None
    violations: dict[str, float]
    failure: str = ""


def check(nominal: Optimum, candidate: Candidate) -> list[Case]:
    """Hold c and the nominal active limits, and compare with the new optimum, for each disturbance up and down."""
    model, cases = nominal.model, []
    for name in model.disturbances:
        ends = np.clip(
            nominal[name] + model.scale[name] * np.array([-1, 1]), *model.variables[name].range
        )
        cases += [
            _case(nominal, candidate, name, float(value))
            for value in ends
            if value != nominal[name]
        ]
    return cases


def _case(nominal: Optimum, candidate: Candidate, name: str, value: float) -> Case:
    try:
        theta = nominal.changed({name: value}).theta
        held = _follow(nominal, candidate, theta)
        return Case(
            name,
            value,
            nominal.problem.solve(theta, near=nominal).profit - held.profit,
            held.violations,
        )
    except (SolveError, InputError) as error:
        return Case(name, value, None, {}, str(error))


def _follow(nominal: Optimum, candidate: Candidate, theta: Array) -> Point:
    """Move the conditions in steps, so as to stay on the branch that control loops would."""
    point: Point = nominal
    done, stride = 0.0, 0.25
    while done < 1:
        share = min(done + stride, 1.0)
        try:
            moved = settle(
                Point(point.model, point.w, point.u, theta + (1 - share) * (nominal.theta - theta)),
                point,
            )
            point, done = _hold(nominal, candidate, moved), share
        except (SolveError, np.linalg.LinAlgError):
            if (stride := stride / 4) < 0.01:
                raise SolveError("no steady state holds c and the active limits") from None
    return point


def _hold(nominal: Optimum, candidate: Candidate, point: Point) -> Point:
    """Newton's method in the decisions."""
    model, H, names = point.model, candidate.H, candidate.measurements
    decisions = model.inputs + inventories(model)
    for _ in range(15):
        gain, slopes, values = reduced_gains(point, decisions)
        held = nominal.active + slopes.rows[len(model.limits) :]
        errors = np.r_[
            values.take(held), H @ (point.values.take(names) - nominal.values.take(names))
        ]
        step = -np.linalg.solve(
            np.vstack([slopes.take(held, decisions), H @ gain.take(names, decisions)]), errors
        )
        size = abs(step / model.scale.take(decisions)).max()
        goal = model.point(
            point.values.updated(
                Vector(decisions, point.values.take(decisions) + step / max(size, 1))
            )
        )
        point = settle(goal, replace(point, w=goal.w))
        if size < 1e-7:
            return point
    raise SolveError("Newton's method did not converge")
