"""Fewer states by proper orthogonal decomposition (Tosukhowong 2006, eqs. 59-70).

With x the states in scales, the leading modes have the coordinates W'x and span V, where W'V = I.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.layers.control.nmpc.coordinates import Coordinates, FullOrder
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.steady import inventories, nominal_state
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.simulation.simulator import simulator

Reduction = Literal["truncation", "residualisation"]

_STEPS = 60
"""How many random steps of the inputs excite the model."""
_SNAPSHOTS_PER_STEP = 4
_LEAST_SIZE = 1e-3
"""Of a state that hardly moves, relative to the largest. Its rounding errors must not be a mode."""


@dataclass(frozen=True)
class Modes:
    V: Array
    W: Array


class Residualised(Coordinates):
    """The other modes settle at once:  V W' dx/dt = f(x).  All unknowns stay."""

    def __init__(self, model: Model, modes: Modes) -> None:
        full = FullOrder(model)
        mass = _block_diagonal(modes.V @ modes.W.T, _zeros(len(model.algebraics)))
        super().__init__(full.lift, full.project, mass, full.test, full.domain)

    def discarded(self, w: Array) -> Array:
        return np.zeros_like(w)


class Truncated(Coordinates):
    """The other modes do not move:  dz/dt = W' f(V z + discarded).

    They stay as they are in the w of `anchor`, or without one, as they are estimated.
    """

    def __init__(self, model: Model, modes: Modes, anchor: Array | None) -> None:
        full = FullOrder(model)
        states, count = modes.V.shape
        algebraics = len(model.algebraics)
        lift = _block_diagonal(modes.V, eye_array(algebraics))
        project = _block_diagonal(modes.W.T, eye_array(algebraics))
        unbounded = np.full(count, np.inf)
        low, high = full.domain
        super().__init__(
            lift=full.lift @ lift,
            project=project @ full.project,
            mass=_block_diagonal(eye_array(count), _zeros(algebraics)),
            test=project @ full.test,
            domain=(np.r_[-unbounded, low[states:]], np.r_[unbounded, high[states:]]),
        )
        self._anchor = anchor

    def discarded(self, w: Array) -> Array:
        if self._anchor is not None:
            w = self._anchor
        return w - self.lift @ (self.project @ w)


def take_snapshots(model: Model, inputs: Names, hold: float) -> Array:
    """Rows of the states' scaled distances from nominal, under random inputs.

    The inputs stay within a scale of nominal, and each value is held for `hold` time units.
    """
    nominal = nominal_state(model)
    if not linearise(nominal).stable:
        raise InputError(
            f"{model.name} is unstable, so it gives no snapshots in open loop: "
            "leave `reduction` out"
        )
    random = np.random.default_rng(0)
    levels = locate(model.states, inventories(model))
    point = nominal
    snapshots: list[Array] = []
    for _ in range(_STEPS):
        step = model.scale.take(inputs) * random.uniform(-1, 1, len(inputs))
        # Of a step and its opposite, take the one that keeps the inventories nearer to nominal.
        steps = [step, -step] if len(levels) else [step]
        try:
            runs = [_step_test(point, Vector(inputs, step), hold) for step in steps]
        except (SolveError, InputError):
            point = nominal
            continue
        run = min(runs, key=lambda run: np.linalg.norm(_deviation(run[-1])[levels]))
        snapshots.extend(map(_deviation, run))
        point = run[-1]
    if not np.any(snapshots):
        raise InputError(
            f"steps of one scale in {', '.join(inputs)} give no snapshots: leave `reduction` out"
        )
    return np.array(snapshots)


def leading_modes(
    model: Model, snapshots: Array, reduction: Reduction, count: int, horizon: float
) -> Modes:
    """The first `count` modes, with each state measured by its own size in the snapshots.

    They are refused if the reduced model would grow by a factor of e within `horizon`.
    """
    sizes = np.sqrt((snapshots**2).mean(axis=0))
    sizes = np.maximum(sizes, _LEAST_SIZE * sizes.max())
    modes = np.linalg.svd(snapshots / sizes)[2]

    scale = model.scale.take(model.states) * sizes
    A = modes @ (linearise(nominal_state(model)).A * scale / scale[:, None]) @ modes.T
    needed = count
    while needed < len(A) and _growth(A, needed, reduction) * horizon >= 1:
        needed += 1
    if needed > count:
        raise InputError(
            f"the {reduction} of {model.name} to {count} modes is unstable: set modes = {needed}"
        )
    leading = modes[:count].T
    return Modes(V=leading * sizes[:, None], W=leading / sizes[:, None])


def _step_test(point: Point, step: Vector, hold: float) -> list[Point]:
    """The snapshots from `point` on, with the inputs at `step` from nominal."""
    model = point.model
    nominal = nominal_state(model).values
    inputs = np.clip(nominal.take(step.names) + step.array, *model.bounds(step.names, nominal))
    point = point.changed(Vector(step.names, inputs))
    run = []
    for _ in range(_SNAPSHOTS_PER_STEP):
        point = simulator(model).advance(point, hold / _SNAPSHOTS_PER_STEP).end
        run.append(point)
    return run


def _deviation(point: Point) -> Array:
    model = point.model
    return (point.w - nominal_state(model).w)[: len(model.states)] / model.scale.take(model.states)


def _growth(A: Array, count: int, reduction: Reduction) -> float:
    """The real part of the most unstable pole, with the first `count` states kept."""
    kept, others = slice(count), slice(count, None)
    reduced = A[kept, kept]
    if reduction == "residualisation":
        settled = np.linalg.lstsq(A[others, others], A[others, kept])[0]
        reduced = reduced - A[kept, others] @ settled
    return float(np.linalg.eigvals(reduced).real.max())


def _block_diagonal(*blocks: Any) -> csr_array:
    return csr_array(block_diag(blocks))


def _zeros(size: int) -> csr_array:
    return csr_array((size, size))
