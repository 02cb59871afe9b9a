"""The plant-wide model on the slow time scale: its period, its reduction and its predictions."""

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


def suggested_period(model: Model) -> int:
    """In ticks: in the widest gap between time constants, where the fast modes have died and the slow ones have not.

    That is ten times the time constant below the gap, and at most the one above it. An unstable mode, or a
    spectrum with nothing below, gets three samples in each time constant.
    """
    linear = linearise(nominal_state(model))
    times = np.r_[linear.time_constants * model.time_unit, 0.0]
    slow = np.flatnonzero(times[1:] > times[0] / 100)
    if len(times) > 2:
        gap = np.argmax(
            (times[:-1] / np.maximum(times[1:], 1.0))[: min(len(slow) + 1, len(times) - 2)]
        )
        period = min(times[gap], max(10 * times[gap + 1], times[gap] / 10))
    else:
        period = times[0] / 3
    if (growth := linear.poles.real.max(initial=0.0)) > 0:
        period = min(period, model.time_unit / growth / 3)
    return max(round_period(period * 1.001), model.sample_time)


@dataclass(frozen=True)
class SlowModel:
    """Changes at the points of a grid, from the states' present derivatives and the scaled moves."""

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
    """The reduction keeps what inputs and disturbances do to `watched`, whose rows combine all variables."""
    model = linear.point.model
    drivers, scale = inputs + model.disturbances, model.scale.take(model.states)
    A, B, C, D = linear.select(model.names, drivers)
    A, B, C = A * scale / scale[:, None], B * model.scale.take(drivers) / scale[:, None], C * scale
    direct = D[:, locate(drivers, inputs)] * model.scale.take(inputs)
    balanced = weighted_balance(A, B, watched @ C, 2 * np.pi / period)
    # The present derivatives act on the deviations like one more constant input.
    forcing = np.hstack([np.diag(1 / scale), B[:, : len(inputs)]])
    small = _reduced(A, forcing, balanced, reduction, order)

    lags = np.maximum(grid.points[:, None] - np.r_[0, grid.moves], 0)
    steps = {
        lag: discretise(small.A, np.eye(len(small.A)), lag * period)[1] @ small.B
        for lag in np.unique(lags)
    }
    feed = C @ small.feed + np.pad(direct, ((0, 0), (len(A), 0)))

    def response(rows: Array, feed: Array, lags: Array) -> tuple[Array, Array]:
        free, *forced = (rows @ steps[lag] + feed * (lag > 0) for lag in lags)
        return free[:, : len(A)], np.hstack([part[:, len(A) :] for part in forced])

    free, forced = zip(*(response(C @ small.lift, feed, row) for row in lags), strict=True)
    lasting = period * balanced.W[:, : balanced.lasting].T @ small.basis
    runaway = Response(*response(lasting @ small.A, lasting @ small.B, lags[-1]))
    return SlowModel(Response(np.array(free), np.array(forced)), runaway, len(small.A))


def _reduced(
    A: Array, B: Array, balanced: Balanced, reduction: Reduction, order: int | None
) -> Reduced:
    """Weighting on both sides can make a stable model unstable. Unless `order` is fixed, a state more is then kept."""
    lasting, hankel = balanced.lasting, balanced.hankel
    least = lasting + int((hankel > _NEGLIGIBLE * hankel.max(initial=0)).sum())
    if order is not None and order < lasting:
        raise SolveError(
            f"{lasting} modes integrate or are unstable, and must be kept: raise `order`"
        )
    if reduction == "none" or not len(A):
        return unreduced(A, B)
    for size in range(least, lasting + len(hankel) + 1) if order is None else [order]:
        method = truncate if reduction == "truncation" else residualise
        small = method(A, B, balanced.V[:, :size], balanced.W[:, :size])
        if (np.linalg.eigvals(small.A[lasting:, lasting:]).real < 0).all():
            return small
    if order is None:
        return unreduced(A, B)
    raise SolveError(
        f"the model reduced to {order} states is unstable: choose another `order`, or leave it out"
    )
