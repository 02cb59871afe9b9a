"""Which readings say nothing of the steady state, because a part of the plant is shut down.

Without flow, a vessel keeps whatever it held. Its sensors show its history, to which no
steady-state model should be fitted, and its steady gains are zero over zero.
"""

from itertools import compress

import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Names, Vector, locate
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.model import Point

_SHUT = 0.05
"""An input below this share of its declared value may have stopped a flow."""
_FROZEN = 5
"""A mode is frozen if its time constant is this many settling times, and this many periods."""
_VISIBLE = 1e-3
"""In scales of a sensor, for one scale of a mode."""


def frozen_sensors(last: Point, inputs: Vector, period: int) -> Names:
    """The sensors that show a frozen mode, when the steady state `last` is given these `inputs`."""
    model, names = last.model, last.model.measurements
    u = Vector(model.inputs, last.u).updated(inputs).array
    if not (abs(u) < _SHUT * abs(model.guess.u)).any():
        return ()
    try:
        A, _, C, _ = linearise(Point(model, last.w, u, last.theta)).select(names, ())
    except SolveError:
        return ()
    if not np.isfinite(A).all():
        return ()

    # An inventory never settles anyway, and is allowed for elsewhere.
    states = tuple(name for name in model.states if name not in inventories(model))
    kept, scale = locate(model.states, states), model.scale.take(states)
    poles, modes = np.linalg.eig(A[np.ix_(kept, kept)] * scale / scale[:, None])
    longest = _FROZEN * max(model.settling_time, period) / model.time_unit
    frozen = modes[:, abs(poles) < 1 / longest]
    shown = abs(C[:, kept] * scale @ frozen).max(axis=1, initial=0)
    return tuple(compress(names, shown > _VISIBLE * model.scale.take(names)))
