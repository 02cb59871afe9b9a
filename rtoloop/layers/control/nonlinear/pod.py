"""Fewer states by proper orthogonal decomposition (Tosukhowong 2006, eqs. 59-70)."""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.layers.control.nonlinear.coordinates import Coordinates, scaled
from rtoloop.plants.linear import linearise
from rtoloop.plants.model import Model
from rtoloop.plants.simulator import simulator
from rtoloop.plants.steady import inventories, nominal_state

Reduction = Literal["truncation", "residualisation"]
_STEPS, _SNAPSHOTS = 60, 4
"""Random steps of the inputs, and the snapshots after each."""
_ENERGY = 0.9999


def snapshots(model: Model, inputs: Names, hold: float) -> Array:
    """The states' distances from nominal, in scales, under random inputs within a scale of nominal."""
    nominal, random = nominal_state(model), np.random.default_rng(0)
    if not linearise(nominal).stable:
        raise InputError(f"{model.name} is unstable, so it gives no snapshots in open loop: leave `reduction` out")
    centre, size = nominal.values.take(inputs), model.scale.take(inputs)
    scale, levels = model.scale.take(model.states), locate(model.states, inventories(model))
    point, rows = nominal, []
    for _ in range(_STEPS):
        step = size * random.uniform(-1, 1, len(inputs))
        sides = [np.clip(centre + sign * step, *model.bounds(inputs, nominal.values)) for sign in (1, -1)]
        try:
            runs = [[point.changed(dict(zip(inputs, side, strict=True)))] for side in sides[: 1 + bool(len(levels))]]
            for run in runs:
                for _ in range(_SNAPSHOTS):
                    run.append(simulator(model).advance(run[-1], hold / _SNAPSHOTS).end)
        except (SolveError, InputError):
            point = nominal
            continue
        # Of a step and its opposite, take the one that keeps the inventories nearer to nominal.
        run = min(runs, key=lambda run: np.linalg.norm((run[-1].w - nominal.w)[levels] / scale[levels]))
        rows += [(taken.w - nominal.w)[: len(scale)] / scale for taken in run[1:]]
        point = run[-1]
    if not np.any(rows):
        raise InputError(f"steps of one scale in {', '.join(inputs)} give no snapshots: leave `reduction` out")
    return np.array(rows)


def leading_modes(snapshots: Array, count: int | None) -> Array:
    """Orthonormal columns: `count` of them, or as many as hold nearly all the snapshots' energy."""
    _, sizes, modes = np.linalg.svd(snapshots, full_matrices=False)
    energy = np.cumsum(sizes**2) / (sizes**2).sum()
    return modes[: count or int(np.searchsorted(energy, _ENERGY)) + 1].T


def reduced(model: Model, modes: Array, reduction: Reduction, anchored: bool) -> Coordinates:
    """The other modes settle at once, or do not move: from their estimates, or if `anchored` from nominal."""
    full, algebraics = scaled(model), len(model.algebraics)
    basis = csr_array(block_diag([modes, eye_array(algebraics)]))
    if reduction == "residualisation":
        return replace(full, mass=csr_array(block_diag([modes @ modes.T, csr_array((algebraics, algebraics))])))
    count = modes.shape[1]
    low, high = (
        np.r_[np.full(count, end), ends[len(modes) :]] for end, ends in zip((-np.inf, np.inf), full.domain, strict=True)
    )
    mass = csr_array(block_diag([eye_array(count), csr_array((algebraics, algebraics))]))
    anchor = nominal_state(model).w if anchored else None
    return Coordinates(full.lift @ basis, basis.T @ full.project, mass, basis.T @ full.test, (low, high), anchor)
