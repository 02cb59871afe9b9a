"""Low-rank factors of the gramians of a large sparse linear model (Phillips and Silveira 2004).

    reachable = 1/pi  Re  integral over w > 0 of  X X*,    with  X = inv(j w I - A) B

A sum over frequencies turns that into R R', where R has the real and imaginary parts of each X
side by side. The observable gramian is the same with A' and C', and shares the sparse factors.
"""

import math

import numpy as np
from scipy.sparse import csc_array

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.large.matrices import random_columns, resolvent, speed_bound

_FREQUENCIES_IN_A_DECADE = 4
"""With these, a real pole's share of a gramian is right to 1e-7 between the ends."""
_BEYOND = 10.0
"""By this factor the frequencies reach beyond the slowest and the fastest pole."""
_MOST_COLUMNS = 24
"""At one frequency. Of more, this many random mixtures are taken, with the same mean square."""


def gramian_factors(A: csc_array, B: Array, C: Array, slowest: float) -> tuple[Array, Array]:
    """R and O, with the gramians R R' and O O', for a stable A whose slowest rate is `slowest`."""
    low, high = slowest / _BEYOND, speed_bound(A) * _BEYOND
    count = math.ceil(_FREQUENCIES_IN_A_DECADE * math.log10(high / low)) + 1
    frequencies = np.geomspace(low, high, count)
    widths = frequencies * math.log(high / low) / (count - 1)
    widths[0] = widths[0] / 2 + low  # Below, X is constant,
    widths[-1] = widths[-1] / 2 + high  # and above, it falls as 1 / w.

    of_reachable, of_observable = [], []
    for number, (frequency, width) in enumerate(zip(frequencies, widths, strict=True)):
        factors, weight = resolvent(A, 1j * frequency), math.sqrt(width / math.pi)
        X = weight * factors.solve(_few_columns(B, number))
        Y = weight * factors.solve(_few_columns(C.T, number), "T")
        of_reachable += [X.real, X.imag]
        of_observable += [Y.real, Y.imag]
    return np.hstack(of_reachable), np.hstack(of_observable)


def _few_columns(B: Array, seed: int) -> Array:
    if B.shape[1] <= _MOST_COLUMNS:
        return B
    return B @ random_columns(B.shape[1], _MOST_COLUMNS, seed) / math.sqrt(_MOST_COLUMNS)
