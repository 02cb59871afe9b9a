"""Steady states at given inputs, and consistent algebraic variables."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import casadi as ca
import numpy as np
from scipy.linalg import qr

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.plants.analysis.newton import Newton
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, Point, per_model


@per_model
def inventories(model: Model) -> Names:
    """The states that the steady-state equations leave open: one for each integrator."""
    if marked := tuple(name for name in model.states if model.variables[name].inventory):
        return marked
    if not model.states:
        return ()
    scale, guess = model.scale.take(model.internals), model.guess
    nudged = guess.w + 1e-3 * scale * np.cos(
        np.arange(len(scale))
    )  # Off any accidental singularity.
    slopes = Kernel.of(model.arguments, matrices=[ca.jacobian(model.residual, model.w)])
    jacobian = np.nan_to_num(slopes(nudged, guess.u, guess.theta)[0].toarray()) * scale
    left, sizes, right = np.linalg.svd(
        jacobian / np.maximum(abs(jacobian).max(axis=1, keepdims=True), 1e-300)
    )
    null = sizes <= 1e-12 * sizes[0]
    if not null.any():
        return ()
    states = len(model.states)
    weighted = right[null, :states] * np.linalg.norm(left[:states, null], axis=1)
    return tuple(model.states[i] for i in sorted(qr(weighted, pivoting=True)[2][: null.sum()]))


@per_model
def _balances(model: Model) -> Newton | None:
    """For all of w but the inventories. None where that leaves nothing."""
    unknown = np.setdiff1d(
        np.arange(len(model.internals)), locate(model.internals, inventories(model))
    )
    return Newton(model, unknown) if len(unknown) else None


@per_model
def _algebra(model: Model) -> Newton:
    return Newton(model, np.arange(len(model.states), len(model.internals)))


def _relax(newton: Newton, point: Point) -> Point:
    """Follow the dynamics with growing implicit steps, which reaches the state that the plant would."""
    model, scale = point.model, point.model.scale.take(point.model.internals)
    step = 0.1 / np.nan_to_num(abs(point.residual / scale)[: len(model.states)]).max(initial=1e-9)
    for _ in range(400):
        try:
            moved = newton.solve(point, iterations=8, inertia=1 / step)
        except SolveError:
            step /= 4
            continue
        change, point = abs((moved.w - point.w) / scale).max(), moved
        if change < 1e-3:
            with suppress(SolveError):
                return newton.solve(point)
        step *= 3 if change < 1 else 1
    raise SolveError("the dynamics did not settle")


def _follow(newton: Newton, start: Point, goal: Point, longest: float = 1.0) -> tuple[Point, bool]:
    """Move a steady state along its branch towards the inputs and conditions of `goal`. Says if it got there."""
    point, done, stride = start, 0.0, longest
    while done < 1 and stride > 1e-3:
        share = min(done + stride, 1.0)
        u, theta = (
            b + (1 - share) * (a - b) for a, b in ((start.u, goal.u), (start.theta, goal.theta))
        )
        try:
            point = newton.solve(Point(goal.model, point.w, u, theta), iterations=8)
            done, stride = share, min(1.5 * stride, longest)
        except SolveError:
            stride /= 3
    return point, done == 1


@per_model
def nominal_state(model: Model) -> Point:
    """The steady state at the declared inputs and conditions: the one near the guess, stable or not."""
    if (newton := _balances(model)) is None:
        return model.guess
    with suppress(SolveError):
        point = newton.solve(model.guess)
        if abs((point.w - model.guess.w) / model.scale.take(model.internals)).max() < 1:
            return point
    with suppress(SolveError):
        return _relax(newton, model.guess)
    try:
        return newton.solve(model.guess, iterations=200)
    except SolveError:
        raise SolveError(
            f"{model.name} has no steady state near its declared values: improve the guesses"
        ) from None


def on_other_branch(point: Point) -> bool:
    """Whether the way back to the nominal values ends at another steady state, as for a reactor that has gone out."""
    model = point.model
    if (newton := _balances(model)) is None or inventories(model):
        return False
    nominal, scale = nominal_state(model), model.scale.take(model.internals)
    (back, arrived), (forth, _) = (
        _follow(newton, point, nominal, 0.1),
        _follow(newton, nominal, point, 0.1),
    )
    return arrived and all(
        abs((a.w - b.w) / scale).max() > 1e-3 for a, b in ((back, nominal), (forth, point))
    )


def settle(goal: Point, near: Point | None = None) -> Point:
    """The steady state at `goal`'s inputs and conditions, from the steady state `near`. Inventories are held."""
    model = goal.model
    if (newton := _balances(model)) is None:
        return goal
    try:
        point, arrived = _follow(newton, near or nominal_state(model), goal)
        return point if arrived else _relax(newton, replace(goal, w=point.w))
    except SolveError:
        inputs = ", ".join(
            f"{name} = {value:.6g}" for name, value in zip(model.inputs, goal.u, strict=True)
        )
        raise SolveError(
            f"no steady state of {model.name} found at {inputs}: try inputs nearer to nominal"
        ) from None


def steady_state(model: Model, values: Mapping[str, float] | None = None) -> Point:
    """The steady state with the named inputs and conditions changed from their nominal values."""
    point = settle(model.guess.changed(values or {}))
    for name in inventories(model):
        drift = point.residual[model.states.index(name)]
        if abs(drift) * model.settling_time / model.time_unit > 1e-4 * model.scale[name]:
            raise SolveError(
                f"no steady state: {name} integrates, and drifts by {drift:.4g} per {model.plant.time_unit} "
                "at these inputs; balance what flows in and out"
            )
    return point


def steady_change(point: Point, forcing: Array) -> Array:
    """To first order, how w settles when each column of `forcing` is added to the residuals. Inventories are held."""
    change = np.zeros_like(forcing)
    if (newton := _balances(point.model)) is not None:
        change[newton.unknown] = newton.change(point, forcing[newton.unknown])
    return change


def consistent(point: Point) -> Point:
    """The same states, with the algebraic variables that they imply."""
    model = point.model
    if not model.algebraics:
        return point
    with suppress(SolveError):
        return _algebra(model).solve(point, iterations=100)
    states = len(model.states)
    with suppress(SolveError):
        return _algebra(model).solve(
            replace(point, w=np.r_[point.w[:states], model.guess.w[states:]]), iterations=100
        )
    raise SolveError(
        f"the algebraic equations of {model.name} have no solution here, or are not of index 1"
    )
