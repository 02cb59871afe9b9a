"""A step's outcome as a quadratic in the action, so that a search needs no more integrations."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from rtoloop.hierarchy.named import Array

_REACH = 0.7
"""How far out in the box the trials lie. Its corners are the least likely to be chosen."""


class Quadratic:
    """y(v) = y0 + G v + v' H v / 2  for v in [-1, 1]^size, through (size + 1)(size + 2) / 2 trials.

    It is exact for a linear plant with a quadratic cost.
    """

    def __init__(self, function: Callable[[Array], Array], size: int) -> None:
        steps = _REACH * np.eye(size)
        self._y0 = y0 = function(np.zeros(size))
        up = np.array([function(step) for step in steps])
        down = np.array([function(-step) for step in steps])
        self._G = ((up - down) / (2 * _REACH)).T
        self._H = np.zeros((len(y0), size, size))
        self._H[:, range(size), range(size)] = (up - 2 * y0 + down).T / _REACH**2
        for i, j in combinations(range(size), 2):
            cross = function(steps[i] + steps[j]) - up[i] - up[j] + y0
            self._H[:, i, j] = self._H[:, j, i] = cross / _REACH**2

    def __call__(self, v: Array) -> tuple[Array, Array]:
        """y and its Jacobian."""
        Hv = self._H @ v
        return self._y0 + (self._G + Hv / 2) @ v, self._G + Hv

    def range(self) -> tuple[Array, Array]:
        """Bounds on y within the box."""
        swing = abs(self._G).sum(axis=1) + abs(self._H).sum(axis=(1, 2)) / 2
        return self._y0 - swing, self._y0 + swing
