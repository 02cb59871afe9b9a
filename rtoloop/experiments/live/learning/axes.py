"""Named variables as the entries of an agent's array.

Each variable has a range [low, high]. Scaled, that range is [-1, 1]:

    entry = (value - middle) / half_width
"""

import numpy as np
from numpy.typing import ArrayLike

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array, Names, Vector

Ranges = dict[str, tuple[float, float]]


class Axes:
    """Entries are cut off at `reach` half-widths from the middle."""

    def __init__(self, ranges: Ranges, scaled: bool, reach: float) -> None:
        for name, (low, high) in ranges.items():
            if not low <= high:
                raise InputError(f"the range of {name} runs backwards: write (low, high)")
        self.ranges = ranges
        self.names: Names = tuple(ranges)
        low, high = np.reshape(list(ranges.values()), (-1, 2)).T
        self.middle: Array = (low + high) / 2
        half_width = (high - low) / 2
        self._lowest = low - (reach - 1) * half_width
        self._highest = high + (reach - 1) * half_width
        self._origin = self.middle if scaled else 0.0
        self._unit = np.where(half_width > 0, half_width, 1.0) if scaled else 1.0
        self.bounds = self._lowest, self._highest
        """Of the entries."""
        if scaled:
            self.bounds = np.full(len(low), -reach), np.full(len(low), reach)

    def entries(self, values: Array) -> Array:
        """From values in the plant's units."""
        return np.clip((values - self._origin) / self._unit, *self.bounds)

    def values(self, entries: ArrayLike) -> Vector:
        """In the plant's units."""
        array = np.asarray(entries, dtype=float).ravel()
        if len(array) != len(self.names):
            raise InputError(
                f"an action has one number for each of {', '.join(self.names)}, "
                f"and this one has {len(array)}"
            )
        values = self._origin + self._unit * array
        return Vector(self.names, np.clip(values, self._lowest, self._highest))
