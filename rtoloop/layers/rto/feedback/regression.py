"""Planes fitted by least squares to the latest samples."""

import numpy as np

from rtoloop.hierarchy.named import Array


class MovingPlane:
    """Several values against one position, over the last `length` samples.

    The fit is values = mean + slopes (position - mean position) (Straus 2018, eqs. 7.11-7.15).
    """

    def __init__(self, length: int, coordinates: int, values: int) -> None:
        self._table = np.full((length, coordinates + values), np.nan)
        """A ring of samples, each its position followed by its values."""
        self._coordinates = coordinates
        self._complete = self._table[:0]
        """The samples with nothing missing."""
        self._added = 0

    def add(self, position: Array, values: Array) -> None:
        """A sample with a missing value takes its place in the window, but none in the fit."""
        self._table[self._added % len(self._table)] = np.concatenate([position, values])
        self._added += 1
        self._complete = self._table[np.isfinite(self._table.sum(axis=1))]

    @property
    def empty(self) -> bool:
        return not len(self._complete)

    @property
    def full(self) -> bool:
        """Whether a whole window has passed, and holds samples enough for a fit."""
        return self._added >= len(self._table) and len(self._complete) > 2 * self._coordinates

    def means(self) -> tuple[Array, Array]:
        """Of the positions and of the values: the point that all the planes pass through."""
        means = self._complete.mean(axis=0)
        return means[: self._coordinates], means[self._coordinates :]

    def slopes(self) -> Array:
        """A row for each value."""
        centred = self._complete - self._complete.mean(axis=0)
        positions, values = centred[:, : self._coordinates], centred[:, self._coordinates :]
        return np.linalg.lstsq(positions, values)[0].T

    def rests_at_zero(self) -> Array:
        """Which values were held at zero for part of the window."""
        at_zero = abs(self._complete[:, self._coordinates :]) < 1e-9
        return at_zero.sum(axis=0) > 1
