"""Steady states at given inputs, and consistent algebraic variables."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csc_array

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.plants.analysis import diagnosis
from rtoloop.plants.analysis.large import is_large
from rtoloop.plants.analysis.large.matrices import null_spaces
from rtoloop.plants.analysis.newton import Newton
from rtoloop.plants.analysis.singular import usual_slopes, with_unit_rows
from rtoloop.plants.modelling.model import Model, Point, per_model

_NULL = 1e-12
"""A singular value below this share of the largest is zero but for rounding."""
_SAME_STATE = 1e-3
"""Two states are the same if no variable differs by this many scales."""
_MOST_DRIFT = 1e-4
"""In scales for each settling time. An inventory that drifts less is in balance."""

_FEW_ITERATIONS = 8
"""For one of many short steps, where a shorter step is cheaper than more iterations."""
_MANY_ITERATIONS = 100
_MOST_TIME_STEPS = 400
_FIRST_MOVE = 0.1
"""How many scales the fastest state moves in the first time step."""
_SLOWEST_RATE = 1e-9
"""In scales for each time unit. It keeps the first time step finite."""
_SHORTEST_STRIDE = 1e-3
_CAREFUL_STRIDE = 0.1
"""Strides are shares of the way along a branch. A careful one does not jump to another branch."""


@per_model
def inventories(model: Model) -> Names:
    """The states that the steady-state equations leave open: one for each integrator."""
    marked = tuple(name for name in model.states if model.variables[name].inventory)
    if marked or not model.states:
        return marked
    U, V = _null_spaces(usual_slopes(model))
    if not V.size:
        return ()
    # A good inventory is free to move (V), and its own balance follows from the others (U).
    states = len(model.states)
    suitability = V[:states].T * np.linalg.norm(U[:states], axis=1)
    _, _, best_first = qr(suitability, pivoting=True)
    return tuple(model.states[i] for i in sorted(best_first[: V.shape[1]]))


def _null_spaces(slopes: csc_array) -> tuple[Array, Array]:
    """The left and the right one, as orthonormal columns, once each row has unit size."""
    if is_large(slopes.shape[0]):
        sizes = abs(slopes).max(axis=1).toarray().reshape(-1, 1)
        return null_spaces(slopes / np.where(sizes > 0, sizes, 1), _NULL)
    U, sigma, Vt = np.linalg.svd(with_unit_rows(slopes.toarray()))
    null = sigma <= _NULL * sigma[0]
    return U[:, null], Vt[null].T


def determined(model: Model) -> Array:
    """The positions in w of all but the inventories."""
    return np.setdiff1d(
        np.arange(len(model.internals)), locate(model.internals, inventories(model))
    )


@per_model
def _steady_solver(model: Model) -> Newton | None:
    """For all of w but the inventories. None where that leaves nothing."""
    unknown = determined(model)
    return Newton(model, unknown) if len(unknown) else None


@per_model
def _algebraic_solver(model: Model) -> Newton:
    return Newton(model, np.arange(len(model.states), len(model.internals)))


def _distance(one: Point, other: Point) -> float:
    """The largest difference in w, in scales."""
    model = one.model
    return float(abs((one.w - other.w) / model.scale.take(model.internals)).max())


def _run_to_rest(newton: Newton, start: Point, at_rest: float = 0.0) -> Point:
    """Follow the dynamics with growing implicit steps, to the state that the plant would reach.

    Where Newton's method cannot finish, it will do if no state moves `at_rest` scales a time unit.
    """
    model, point = start.model, start
    rates = point.residual[: len(model.states)] / model.scale.take(model.states)
    time_step = _FIRST_MOVE / np.nan_to_num(abs(rates)).max(initial=_SLOWEST_RATE)
    for _ in range(_MOST_TIME_STEPS):
        try:
            moved = newton.solve(point, _FEW_ITERATIONS, inertia=1 / time_step)
        except SolveError:
            time_step /= 4
            continue
        change = _distance(moved, point)
        point = moved
        is_at_rest = change < at_rest * time_step
        if change < _SAME_STATE or is_at_rest:
            with suppress(SolveError):
                return newton.solve(point)
        if is_at_rest:
            return point
        if change < 1:
            time_step *= 3
    raise SolveError(_why_restless(point))


def _why_restless(point: Point) -> str:
    """What keeps the plant from a steady state, judged by where its dynamics have led."""
    model = point.model
    try:
        point = _solve_algebraic(point)
    except SolveError:
        return diagnosis.unmet_equation(point)
    if fault := diagnosis.undefined_term(point):
        return fault
    if not model.states:
        return (
            f"the search lost its way: improve the guesses of {diagnosis.listed(model.internals)}"
        )
    name, rate = diagnosis.fastest_state(point)
    trend = f"{name} keeps {'rising' if rate > 0 else 'falling'} (at {point[name]:.4g})"
    return (
        f"{diagnosis.end_of_range(point, (name,)) or trend}; "
        f"check the balance of {name}, and improve its guess if the steady state is unstable"
    )


def _follow_branch(
    newton: Newton, start: Point, goal: Point, longest_stride: float = 1.0
) -> tuple[Point, bool]:
    """Move a steady state towards the inputs and conditions of `goal`. Says if it got there."""
    point, done, stride = start, 0.0, longest_stride
    while done < 1 and stride > _SHORTEST_STRIDE:
        share = min(done + stride, 1.0)
        u = goal.u + (1 - share) * (start.u - goal.u)
        theta = goal.theta + (1 - share) * (start.theta - goal.theta)
        try:
            point = newton.solve(Point(goal.model, point.w, u, theta), _FEW_ITERATIONS)
        except SolveError:
            stride /= 3
        else:
            done = share
            stride = min(1.5 * stride, longest_stride)
    return point, done == 1


@per_model
def nominal_state(model: Model) -> Point:
    """The steady state at the declared values: the one near the guess, stable or not."""
    newton = _steady_solver(model)
    if newton is None:
        return model.guess
    with suppress(SolveError):
        point = newton.solve(model.guess)
        if _distance(point, model.guess) < 1:
            return point
    try:
        return _run_to_rest(newton, model.guess)
    except SolveError as reason:
        with suppress(SolveError):
            return newton.solve(model.guess, 2 * _MANY_ITERATIONS)
        raise SolveError(
            f"{model.name} has no steady state near its declared values: {reason}"
        ) from None


def on_other_branch(point: Point) -> bool:
    """Whether the way back to the nominal values ends at another steady state than the nominal.

    That is so for a reactor that has gone out.
    """
    model = point.model
    newton = _steady_solver(model)
    if newton is None or inventories(model):
        return False
    nominal = nominal_state(model)
    back, arrived = _follow_branch(newton, point, nominal, _CAREFUL_STRIDE)
    if not arrived or _distance(back, nominal) <= _SAME_STATE:
        return False
    forth, _ = _follow_branch(newton, nominal, point, _CAREFUL_STRIDE)
    return _distance(forth, point) > _SAME_STATE


def settle(goal: Point, near: Point | None = None) -> Point:
    """The steady state at `goal`'s inputs and conditions, from the steady state `near`.

    Inventories are held. So is any state that is steady at every value, as when flows are zero.
    """
    model = goal.model
    newton = _steady_solver(model)
    if newton is None:
        return goal
    point, arrived = _follow_branch(newton, near or nominal_state(model), goal)
    if arrived:
        return point
    at_rest = 0.0
    if is_large(len(model.states)):  # It may have modes that all but integrate: see slow_modes.py.
        at_rest = _MOST_DRIFT * model.time_unit / model.settling_time
    try:
        return _run_to_rest(newton, replace(goal, w=point.w), at_rest)
    except SolveError as reason:
        inputs = ", ".join(f"{name} = {goal[name]:.6g}" for name in model.inputs)
        raise SolveError(
            f"no steady state of {model.name} found at {inputs}: {reason}, "
            "or try inputs nearer to nominal"
        ) from None


def steady_state(model: Model, values: Mapping[str, float] | None = None) -> Point:
    """The steady state with the named inputs and conditions changed from their nominal values."""
    point = settle(model.guess.changed(values or {}))
    for name in inventories(model):
        drift = point.residual[model.states.index(name)]
        if abs(drift) * model.settling_time / model.time_unit > _MOST_DRIFT * model.scale[name]:
            raise SolveError(
                f"no steady state: {name} integrates, and drifts by {drift:.4g} per "
                f"{model.plant.time_unit} at these inputs; balance what flows in and out"
            )
    return point


def steady_change(point: Point, forcing: Array) -> Array:
    """To first order, how w settles when each column of `forcing` is added to the residuals.

    Inventories are held.
    """
    change = np.zeros_like(forcing)
    newton = _steady_solver(point.model)
    if newton is not None:
        change[newton.unknown] = newton.change(point, forcing[newton.unknown])
    return change


def consistent(point: Point) -> Point:
    """The same states, with the algebraic variables that they imply."""
    try:
        return _solve_algebraic(point)
    except SolveError:
        raise SolveError(
            f"the algebraic equations of {point.model.name} have no solution here: "
            f"{diagnosis.unmet_equation(point)}"
        ) from None


def _solve_algebraic(point: Point) -> Point:
    """From the point's own algebraic variables, or else from their guesses."""
    model = point.model
    if not model.algebraics:
        return point
    newton = _algebraic_solver(model)
    with suppress(SolveError):
        return newton.solve(point, _MANY_ITERATIONS)
    states = len(model.states)
    guessed = np.r_[point.w[:states], model.guess.w[states:]]
    return newton.solve(replace(point, w=guessed), _MANY_ITERATIONS)
