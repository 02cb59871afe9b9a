"""Planes fitted by least squares to the latest samples."""

import numpy as np

from rtoloop.hierarchy.named import Array


class MovingPlane:
    """Several values against one position, over the last `length` samples (Straus 2018, eqs. 7.11-7.15)."""

    def __init__(self, length: int, coordinates: int, values: int) -> None:
        self._table, self._split = np.full((length, coordinates + values), np.nan), coordinates
        self._usable, self._added = self._table[:0], 0

    def add(self, position: Array, values: Array) -> None:
        """A sample with a missing value takes its place in the window, but none in the fit."""
        self._table[self._added % len(self._table)] = np.concatenate([position, values])
        self._usable, self._added = (
            self._table[np.isfinite(self._table.sum(axis=1))],
            self._added + 1,
        )

    @property
    def empty(self) -> bool:
        return not len(self._usable)

    @property
    def full(self) -> bool:
        """Whether a whole window has passed, and holds samples enough for a fit."""
        return self._added >= len(self._table) and len(self._usable) > 2 * self._split

    def means(self) -> tuple[Array, Array]:
        """Of the positions and of the values: the point that all the planes pass through."""
        means = self._usable.mean(axis=0)
        return means[: self._split], means[self._split :]

    def slopes(self) -> Array:
        """A row for each value."""
        centred = self._usable - self._usable.mean(axis=0)
        return np.linalg.lstsq(centred[:, : self._split], centred[:, self._split :])[0].T

    def rests_at_zero(self) -> Array:
        """Which values were held at zero for part of the window."""
        return (abs(self._usable[:, self._split :]) < 1e-9).sum(axis=0) > 1
