"""Fewer states by proper orthogonal decomposition (Tosukhowong 2006, eqs. 59-70)."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.layers.control.nmpc.coordinates import Coordinates, scaled
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.steady import inventories, nominal_state
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.simulation.simulator import simulator

Reduction = Literal["truncation", "residualisation"]
_STEPS, _SNAPSHOTS = 60, 4
"""Random steps of the inputs, and the snapshots after each."""


def snapshots(model: Model, inputs: Names, hold: float) -> Array:
    """The states' distances from nominal, in scales, under random inputs within a scale of nominal."""
    nominal, random = nominal_state(model), np.random.default_rng(0)
    if not linearise(nominal).stable:
        raise InputError(
            f"{model.name} is unstable, so it gives no snapshots in open loop: leave `reduction` out"
        )
    centre, size = nominal.values.take(inputs), model.scale.take(inputs)
    scale, levels = model.scale.take(model.states), locate(model.states, inventories(model))
    point, rows = nominal, []
    for _ in range(_STEPS):
        step = size * random.uniform(-1, 1, len(inputs))
        sides = [
            np.clip(centre + sign * step, *model.bounds(inputs, nominal.values)) for sign in (1, -1)
        ]
        try:
            runs = [
                [point.changed(dict(zip(inputs, side, strict=True)))]
                for side in sides[: 1 + bool(len(levels))]
            ]
            for run in runs:
                for _ in range(_SNAPSHOTS):
                    run.append(simulator(model).advance(run[-1], hold / _SNAPSHOTS).end)
        except (SolveError, InputError):
            point = nominal
            continue
        # Of a step and its opposite, take the one that keeps the inventories nearer to nominal.
        run = min(
            runs, key=lambda run: np.linalg.norm((run[-1].w - nominal.w)[levels] / scale[levels])
        )
        rows += [(taken.w - nominal.w)[: len(scale)] / scale for taken in run[1:]]
        point = run[-1]
    if not np.any(rows):
        raise InputError(
            f"steps of one scale in {', '.join(inputs)} give no snapshots: leave `reduction` out"
        )
    return np.array(rows)


def reduced(
    model: Model, snapshots: Array, reduction: Reduction, count: int, horizon: float
) -> Coordinates:
    """On the leading `count` modes, each state measured by its own size in the snapshots."""
    sizes = np.sqrt((snapshots**2).mean(axis=0))
    sizes = np.maximum(sizes, 1e-3 * sizes.max())
    modes, scale = np.linalg.svd(snapshots / sizes)[2], model.scale.take(model.states) * sizes
    A = modes @ (linearise(nominal_state(model)).A * scale / scale[:, None]) @ modes.T
    sound = next(
        (n for n in range(count, len(A)) if _growth(A, n, reduction) * horizon < 1), len(A)
    )
    if sound != count:
        raise InputError(
            f"the {reduction} of {model.name} to {count} modes is unstable: set modes = {sound}"
        )
    return _coordinates(model, modes[:count].T, sizes, reduction)


def _growth(A: Array, count: int, reduction: Reduction) -> float:
    """Of the most unstable pole, with the first `count` states kept."""
    slow = A[:count, :count]
    if reduction == "residualisation":
        slow = slow - A[:count, count:] @ np.linalg.lstsq(A[count:, count:], A[count:, :count])[0]
    return float(np.linalg.eigvals(slow).real.max())


def _coordinates(model: Model, modes: Array, sizes: Array, reduction: Reduction) -> Coordinates:
    """`modes` are orthonormal once the scaled states are divided by `sizes`."""
    full, algebraics = scaled(model), len(model.algebraics)
    kept, none = eye_array(algebraics), csr_array((algebraics, algebraics))
    right, left = sizes[:, None] * modes, modes.T / sizes
    if reduction == "residualisation":
        return replace(full, mass=_diagonal(right @ left, none))
    ends = zip((-np.inf, np.inf), full.domain, strict=True)
    low, high = (np.r_[np.full(len(left), end), known[len(sizes) :]] for end, known in ends)
    lift, project = _diagonal(right, kept), _diagonal(left, kept)
    mass = _diagonal(eye_array(len(left)), none)
    return Coordinates(
        full.lift @ lift, project @ full.project, mass, project @ full.test, (low, high)
    )


def _diagonal(*blocks: Any) -> csr_array:
    return csr_array(block_diag(blocks))
