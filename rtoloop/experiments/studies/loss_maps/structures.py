"""Where each control structure settles on the nonlinear plant (Graciano et al. 2015, eq. 26)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg import null_space

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.messages import Sensitivities
from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.layers.control.mpc.sensitivity import SensitivityMPC, gradient_estimator
from rtoloop.layers.control.mpc.tracking import TrackingMPC, default_tracked
from rtoloop.layers.soc.layer import SocDesign
from rtoloop.plants.analysis.optimum import (
    Amendment,
    Optimum,
    SteadyProblem,
    economic_problem,
    nominal_optimum,
)
from rtoloop.plants.analysis.sensitivity import reduced_gains, sensitivities
from rtoloop.plants.analysis.steady import settle
from rtoloop.plants.modelling.model import Model, Point

Structure = Callable[[Array], Point]
"""From conditions to the steady state that it reaches. It starts from its last answer."""
_HOLD_PRICE = 1e3


def structures(model: Model, over: Names) -> dict[str, Structure | InputError]:
    """Each structure, or why the plant does not allow it. They take the same tuning as the MPCs."""
    nominal, tuning = nominal_optimum(model), model.plant.tuning
    local = sensitivities(nominal)
    gain = local.gain.take(model.names, local.decisions) * model.scale.take(local.decisions)
    tracked = tuple(
        tuning.get("loss-map", {}).get("tracked") or TrackingMPC().tuned(tuning).tracked or ()
    )
    tracked = tracked or default_tracked(model, gain)
    builders: dict[str, Callable[[], Structure]] = {
        "classic": lambda: _least_squares(
            nominal, _away(nominal, tracked) / model.scale.take(tracked).min()
        ),
        "classic-scaled": lambda: _least_squares(
            nominal, _away(nominal, tracked) / ca.DM(model.scale.take(tracked))
        ),
        "soc": lambda: _unprotected_soc(nominal, sensitivities(nominal, over)),
        "zone-soc": lambda: _zone_soc(nominal, local),
        "release": lambda: _Release(nominal, local),
    }
    built: dict[str, Structure | InputError] = {}
    for name, build in builders.items():
        try:
            built[name] = build()
        except InputError as error:
            built[name] = error
    return built


def _away(nominal: Optimum, names: Names) -> Any:
    return nominal.model.symbols(names) - nominal.values.take(names)


def _least_squares(
    nominal: Optimum, errors: Any, linear: Any = 0, ignored: Names = ()
) -> Structure:
    model = nominal.model
    cost = economic_problem(model).cost_scale * (ca.sumsqr(errors) + linear)
    relief = np.array([name in ignored for name in model.limits]) * model.scale.take(model.limits)
    excess = -ca.DM(relief > 0) * model.excess - relief
    problem, last = (
        SteadyProblem(model, Amendment(profit=-model.profit - cost, excess=excess)),
        nominal,
    )

    def settle_at(theta: Array) -> Point:
        nonlocal last
        last = problem.solve(theta, near=last)
        return last

    return settle_at


def _soc_design(model: Model) -> SocDesign:
    design = SocDesign().tuned(model.plant.tuning)
    design.start(model)
    return design


def _unprotected_soc(nominal: Optimum, local: Sensitivities) -> Structure:
    """Every row of the null space, over all inputs, with no regard for the limits on outputs."""
    model = nominal.model
    measured = _soc_design(model).design(local, nominal.active).H.columns
    scale = model.scale.take(measured)
    rows = null_space(
        (local.optimal_sensitivity.take(measured, local.disturbances) / scale[:, None]).T
    ).T
    if len(rows) < len(model.inputs) - sum(
        model.limits[name].variable in model.inputs for name in nominal.active
    ):
        raise InputError(
            "the null space has fewer rows than there are free inputs: add measurements"
        )
    outputs = tuple(
        name for name, limit in model.limits.items() if limit.variable not in model.inputs
    )
    return _least_squares(nominal, ca.DM(rows / scale) @ _away(nominal, measured), ignored=outputs)


def _zone_soc(nominal: Optimum, local: Sensitivities) -> Structure:
    """The active limits are held, and c as nearly as the other limits allow."""
    model = nominal.model
    H = _soc_design(model).design(local, nominal.active).H
    size = np.linalg.norm(H.array * model.scale.take(H.columns)) or 1.0
    held = ca.DM([(name in nominal.active) / model.scale[name] for name in model.limits])
    return _least_squares(
        nominal,
        ca.DM(H.array / size) @ _away(nominal, H.columns),
        -_HOLD_PRICE * ca.dot(held, model.excess),
    )


class _Release:
    """The point at which the target QP of `sensitivity-mpc` asks for no step, by a semismooth Newton method."""

    def __init__(self, nominal: Optimum, local: Sensitivities) -> None:
        model = nominal.model
        measured = tuple(
            SensitivityMPC().tuned(model.plant.tuning).measurements or model.measurements
        )
        self._names, self._slope = gradient_estimator(model, local, measured)
        self._local, self._size = local, nominal.problem.cost_scale
        self._point: Point = nominal
        self._binding = set(nominal.active)

    def __call__(self, theta: Array) -> Point:
        start, done, stride = self._point.theta, 0.0, 0.5
        while done < 1:
            share = min(done + stride, 1.0)
            try:
                self._point, self._binding = self._solve(theta + (1 - share) * (start - theta))
                done = share
            except (SolveError, np.linalg.LinAlgError):
                if (stride := stride / 2) < 0.01:
                    raise SolveError("it settles nowhere within the limits") from None
        return self._point

    def _solve(self, theta: Array) -> tuple[Point, set[str]]:
        model, decisions, binding = self._point.model, self._local.decisions, set(self._binding)
        point, scale = (
            settle(replace(self._point, theta=theta), self._point),
            model.scale.take(decisions),
        )
        for _ in range(40):
            step = self._step(point, binding)
            size = abs(step / scale).max()
            moved = Vector(decisions, point.values.take(decisions) + step / max(size, 1))
            goal = model.point(point.values.updated(moved))
            point = settle(goal, replace(point, w=goal.w))
            if size < 1e-7:
                return point, binding
        raise SolveError("no convergence")

    def _step(self, point: Point, binding: set[str]) -> Array:
        """Newton's step, for which `binding` is updated one limit at a time."""
        model, local, decisions = point.model, self._local, self._local.decisions
        gain, constraints, values = reduced_gains(point, decisions)
        gradient = local.gradient.array + self._slope @ (
            point.values.take(self._names) - local.optimum.take(self._names)
        )
        curvature, limits = self._slope @ gain.take(self._names, decisions), tuple(model.limits)
        for _ in range(4 * len(limits) + 1):
            rows = (*sorted(binding), *local.balances)
            matrix = np.block(
                [
                    [curvature, local.constraint_gain.take(rows, decisions).T],
                    [constraints.take(rows, decisions), np.zeros((len(rows), len(rows)))],
                ]
            )
            step, prices = np.split(
                np.linalg.lstsq(matrix, -np.r_[gradient, values.take(rows)])[0], [len(decisions)]
            )
            excess = (
                values.take(limits) + constraints.take(limits, decisions) @ step
            ) / model.scale.take(limits)
            excess[locate(limits, tuple(binding))] = 0
            if prices[: len(binding)].min(initial=0) < -1e-12 * self._size:
                binding.remove(rows[prices[: len(binding)].argmin()])
            elif excess.max(initial=0) > 1e-8:
                binding.add(limits[excess.argmax()])
            else:
                return step
        raise SolveError("the active set cycles")
