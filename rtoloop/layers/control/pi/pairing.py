"""Which input holds which variable, by the relative gain array (Bristol 1966)."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Names
from rtoloop.layers.control.pi.loops import Loop, Loops
from rtoloop.layers.control.pi.open_loop import OpenLoop

_NEGATIVE = 10.0
"""The cost of a negative relative gain. It is that of a positive one of exp(10), or 22,000."""
_TINY = 1e-12


def pair(system: OpenLoop, held: Names, inputs: Names) -> Loops:
    """By the relative gains at low frequency: positive, and as near to one as they come."""
    if len(held) > len(inputs):
        raise InputError(f"{', '.join(inputs)} cannot hold all of {', '.join(held)}: give `loops`")
    G = system.low_frequency_gain(held, inputs)
    rga = (G * np.linalg.pinv(G).T).real
    cost = abs(np.log(np.maximum(abs(rga), _TINY))) + np.where(rga > 0, 0, _NEGATIVE)
    rows, columns = linear_sum_assignment(cost)
    return {held[i]: Loop(by=inputs[j]) for i, j in zip(rows, columns, strict=True)}
