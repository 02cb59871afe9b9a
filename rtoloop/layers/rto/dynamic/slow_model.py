"""The plant-wide model on the slow time scale: its period, its reduction and its predictions.

In deviations from the present, with `rates` the states' present derivatives:

    dx/dt = A x + B u + rates,    variables = C x + D u

The rates act like one more constant input. A steady plant is therefore predicted to stay where
it is, whatever the errors in A and B.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtoloop.hierarchy.clock import round_period
from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.layers.predictive.prediction import Grid, Response
from rtoloop.plants.analysis.linear import Linear, discretise, linearise
from rtoloop.plants.analysis.reduction import (
    Balanced,
    Reduced,
    residualise,
    truncate,
    unreduced,
    weighted_balance,
)
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.model import Model

Reduction = Literal["truncation", "residualisation", "none"]

_NEGLIGIBLE = 1e-4
"""A Hankel singular value, as a share of the largest."""
_SLOW_RANGE = 100
"""A gap is sought only beneath the time constants within this factor of the slowest."""
_DECAYED = 10
"""After so many of its time constants, a mode has died."""
_RUNS_PER_TIME_CONSTANT = 3
"""For a lone mode and for an unstable one."""
_ROUNDING_MARGIN = 1.001
"""So that a time constant of 59.99999 min gives a period of 1 h."""


def suggested_period(model: Model) -> int:
    """In ticks: in the widest gap between time constants, where only the slow modes are left.

    That is ten times the time constant below the gap, and at most the one above it.
    """
    linear = linearise(nominal_state(model))
    times = linear.time_constants * model.time_unit
    if len(times) > 1:
        slow_modes = np.count_nonzero(times > times[0] / _SLOW_RANGE)
        gaps = times[:-1] / np.maximum(times[1:], 1.0)
        widest = gaps[:slow_modes].argmax()
        above, below = times[widest], times[widest + 1]
        period = min(above, max(_DECAYED * below, above / _DECAYED))
    else:
        period = times.max(initial=0.0) / _RUNS_PER_TIME_CONSTANT
    growth = linear.poles.real.max(initial=0.0)
    if growth > 0:
        period = min(period, model.time_unit / growth / _RUNS_PER_TIME_CONSTANT)
    return max(round_period(period * _ROUNDING_MARGIN), model.sample_time)


@dataclass(frozen=True)
class SlowModel:
    """Changes at the points of a grid, from the states' present derivatives and scaled moves."""

    variables: Response
    """Indexed by point and variable."""
    runaway: Response
    """How fast the modes that do not decay move at the last point, in scales per period."""
    order: int


def slow_model(
    linear: Linear,
    inputs: Names,
    watched: Array,
    period: float,
    grid: Grid,
    reduction: Reduction,
    order: int | None,
) -> SlowModel:
    """The reduction keeps what inputs and disturbances do to `watched` @ variables."""
    model = linear.point.model
    drivers = inputs + model.disturbances
    state_scale = model.scale.take(model.states)
    A, B, C, D = linear.select(model.names, drivers)
    A = A * state_scale / state_scale[:, None]
    B = B * model.scale.take(drivers) / state_scale[:, None]
    C = C * state_scale
    D = D[:, locate(drivers, inputs)] * model.scale.take(inputs)
    states = len(A)

    balanced = weighted_balance(A, B, watched @ C, 2 * np.pi / period)
    by_rates_and_inputs = np.hstack([np.diag(1 / state_scale), B[:, : len(inputs)]])
    small = _reduced(A, by_rates_and_inputs, balanced, reduction, order)

    # For each point: the periods for which the rates, and then each move, have acted.
    lags = np.maximum(grid.points[:, None] - np.r_[0, grid.moves], 0)
    step_responses = {}
    for lag in np.unique(lags):
        _, integral = discretise(small.A, np.eye(len(small.A)), lag * period)
        step_responses[lag] = integral @ small.B

    def response(of_states: Array, direct: Array, lags_at_point: Array) -> Response:
        steps = []
        for lag in lags_at_point:
            step = of_states @ step_responses[lag]
            steps.append(step + direct if lag > 0 else step)
        to_rates, *to_moves = steps
        return Response(to_rates[:, :states], np.hstack([step[:, states:] for step in to_moves]))

    direct = C @ small.feed + np.pad(D, ((0, 0), (states, 0)))
    points = [response(C @ small.lift, direct, lags_at_point) for lags_at_point in lags]
    variables = Response(
        np.array([point.free for point in points]), np.array([point.forced for point in points])
    )
    lasting = period * balanced.W[:, : balanced.lasting].T @ small.basis
    runaway = response(lasting @ small.A, lasting @ small.B, lags[-1])
    return SlowModel(variables, runaway, len(small.A))


def _reduced(
    A: Array, B: Array, balanced: Balanced, reduction: Reduction, order: int | None
) -> Reduced:
    """Weighting on both sides can make a stable model unstable. The order then grows, if it may."""
    lasting, hankel = balanced.lasting, balanced.hankel
    if order is not None and order < lasting:
        raise SolveError(
            f"{lasting} modes integrate or are unstable, and must be kept: raise `order`"
        )
    if reduction == "none" or not len(A):
        return unreduced(A, B)

    strong = int(np.count_nonzero(hankel > _NEGLIGIBLE * hankel.max(initial=0)))
    sizes = range(lasting + strong, lasting + len(hankel) + 1) if order is None else [order]
    method = truncate if reduction == "truncation" else residualise
    for size in sizes:
        small = method(A, B, balanced.V[:, :size], balanced.W[:, :size])
        if (np.linalg.eigvals(small.A[lasting:, lasting:]).real < 0).all():
            return small
    if order is None:
        return unreduced(A, B)
    raise SolveError(
        f"the model reduced to {order} states is unstable: choose another `order`, or leave it out"
    )
