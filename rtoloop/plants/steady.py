"""Steady states at given inputs, and consistent algebraic variables."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import casadi as ca
import numpy as np
from scipy.linalg import qr
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.plants.kernel import Kernel
from rtoloop.plants.model import Model, Point, per_model


@per_model
def _jacobian(model: Model) -> Kernel:
    return Kernel.of(model.arguments, [model.residual], [ca.jacobian(model.residual, model.w)])


@per_model
def inventories(model: Model) -> Names:
    """The states that the steady-state equations leave open: one for each integrator."""
    if marked := tuple(name for name in model.states if model.variables[name].inventory):
        return marked
    if not model.states:
        return ()
    scale, guess = model.scale.take(model.internals), model.guess
    nudged = guess.w + 1e-3 * scale * np.cos(np.arange(len(scale)))  # Off any accidental singularity.
    jacobian = np.nan_to_num(_jacobian(model)(nudged, guess.u, guess.theta)[1].toarray()) * scale
    left, sizes, right = np.linalg.svd(jacobian / np.maximum(abs(jacobian).max(axis=1, keepdims=True), 1e-300))
    null = sizes <= 1e-12 * sizes[0]
    if not null.any():
        return ()
    states = len(model.states)
    weighted = right[null, :states] * np.linalg.norm(left[:states, null], axis=1)
    return tuple(model.states[i] for i in sorted(qr(weighted, pivoting=True)[2][: null.sum()]))


def _newton(point: Point, unknown: Array, inertia: Array | None = None, iterations: int = 25) -> Point:
    """Zero the residuals at `unknown`. With `inertia` = 1/dt on the states, take an implicit Euler step."""
    model, w = point.model, point.w.copy()
    scale = model.scale.take(model.internals)[unknown]
    low, high = (ends[unknown] for ends in model.ranges(model.internals))
    drag = np.zeros(len(unknown)) if inertia is None else inertia[unknown]

    def equations(at: Array) -> tuple[Array, csc_array]:
        residual, jacobian = _jacobian(model)(at, point.u, point.theta)
        return residual[unknown] - drag * (at - point.w)[unknown], jacobian

    for _ in range(iterations):
        residual, jacobian = equations(w)
        try:
            factors = splu(csc_array(jacobian[unknown][:, unknown] - diags_array(drag)))
        except RuntimeError:
            break
        step = -factors.solve(residual)
        size = abs(step / scale).max()
        for damping in 0.5 ** np.arange(8):
            trial = w.copy()
            trial[unknown] = np.clip(w[unknown] + damping * step, low, high)
            if size < 1e-8:
                return replace(point, w=trial)
            if abs(factors.solve(equations(trial)[0]) / scale).max() < (1 - damping / 4) * size:
                w = trial
                break
        else:
            break
    raise SolveError("Newton's method did not converge")


def _unknowns(model: Model) -> Array:
    return np.setdiff1d(np.arange(len(model.internals)), locate(model.internals, inventories(model)))


def _relax(point: Point) -> Point:
    """Follow the dynamics with growing implicit steps, which reaches the state that the plant would."""
    model, unknown = point.model, _unknowns(point.model)
    is_state = (np.arange(len(model.internals)) < len(model.states)).astype(float)
    scale = model.scale.take(model.internals)
    step = 0.1 / max(np.nan_to_num(abs(point.residual * is_state / scale)).max(), 1e-9)
    for _ in range(400):
        try:
            moved = _newton(point, unknown, is_state / step, iterations=8)
        except SolveError:
            step /= 4
            continue
        change, point = abs((moved.w - point.w) / scale).max(), moved
        if change < 1e-3:
            with suppress(SolveError):
                return _newton(point, unknown)
        step *= 3 if change < 1 else 1
    raise SolveError("the dynamics did not settle")


def _continue(start: Point, goal: Point) -> Point:
    """Move a steady state to the inputs and conditions of `goal` in steps, staying on its branch."""
    point, done, stride = start, 0.0, 1.0
    while done < 1:
        share = min(done + stride, 1.0)
        u, theta = (b + (1 - share) * (a - b) for a, b in ((start.u, goal.u), (start.theta, goal.theta)))
        try:
            point = _newton(Point(start.model, point.w, u, theta), _unknowns(start.model), iterations=8)
            done, stride = share, 1.5 * stride
        except SolveError:
            if (stride := stride / 3) < 1e-3:
                return _relax(replace(goal, w=point.w))
    return point


@per_model
def nominal_state(model: Model) -> Point:
    """The steady state at the declared inputs and conditions: the one near the guess, stable or not."""
    if not len(_unknowns(model)):
        return model.guess
    with suppress(SolveError):
        point = _newton(model.guess, _unknowns(model))
        if abs((point.w - model.guess.w) / model.scale.take(model.internals)).max() < 1:
            return point
    with suppress(SolveError):
        return _relax(model.guess)
    try:
        return _newton(model.guess, _unknowns(model), iterations=200)
    except SolveError:
        raise SolveError(f"{model.name} has no steady state near its declared values: improve the guesses") from None


def settle(goal: Point, near: Point | None = None) -> Point:
    """The steady state at `goal`'s inputs and conditions, from the steady state `near`. Inventories are held."""
    model = goal.model
    if not len(_unknowns(model)):
        return goal
    try:
        return _continue(near or nominal_state(model), goal)
    except SolveError:
        inputs = ", ".join(f"{name} = {value:.6g}" for name, value in zip(model.inputs, goal.u, strict=True))
        raise SolveError(f"no steady state of {model.name} found at {inputs}: try inputs nearer to nominal") from None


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


def consistent(point: Point) -> Point:
    """The same states, with the algebraic variables that they imply."""
    model = point.model
    if not model.algebraics:
        return point
    unknown = np.arange(len(model.states), len(model.internals))
    for start in (point.w, np.r_[point.w[: unknown[0]], model.guess.w[unknown]]):
        with suppress(SolveError):
            return _newton(replace(point, w=start), unknown, iterations=100)
    raise SolveError(f"the algebraic equations of {model.name} have no solution here, or are not of index 1")
