"""Where the collocation points lie, and where the inputs may move. Times are in samples."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from rtoloop.hierarchy.named import Array

_INSTANT = 1e-4
"""The length of an element in which the states all but stand still."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """Elements between `edges`, each with `degree` Radau points, of which the last is its end.

    An array "by point" has a row for each point, and one "by block" a row for each move.
    """

    edges: Array
    moves: Array
    """When each block of constant inputs starts. Each is an edge."""
    degree: int

    def with_instant(self) -> "Mesh":
        """With a very short first element, whose points see what the first move does at once."""
        edges = np.insert(self.edges.astype(float), 1, _INSTANT)
        return Mesh(edges, self.moves, self.degree)

    @property
    def horizon(self) -> int:
        return int(self.edges[-1])

    @cached_property
    def elements(self) -> int:
        return len(self.edges) - 1

    @property
    def points(self) -> int:
        return self.elements * self.degree

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def slopes(self) -> Array:
        """For an element of length one: dz/dt at its points, from z at its start and its points."""
        return self._radau[0].T

    @cached_property
    def differences(self) -> csr_array:
        """D: dz/dt at every point, from z at the horizon's start and at every point."""
        D = np.zeros((self.points, self.points + 1))
        for element, length in enumerate(self.lengths):
            first = element * self.degree
            last = first + self.degree
            D[first:last, first : last + 1] = self.slopes / length
        return csr_array(D)

    @cached_property
    def quadrature(self) -> Array:
        """By point: the weights of an integral."""
        return np.outer(self.lengths, self._radau[1]).ravel()

    @cached_property
    def violation_weights(self) -> Array:
        """By point: for how many samples a violation there counts.

        The instant counts like a sample. The end counts like the whole horizon, since what is
        broken there stays broken.
        """
        weights = np.outer(np.maximum(self.lengths, 1), self._radau[1]).ravel()
        weights[-1] = self.edges[-1]
        return weights

    def sample_weights(self, until: float = np.inf) -> Array:
        """By point: the weights of a sum over the samples up to `until`.

        An element's end stands for all of its samples.
        """
        weights = np.zeros((self.elements, self.degree))
        weights[:, -1] = np.diff(np.minimum(self.edges, until).round())
        return weights.ravel()

    @cached_property
    def blocks(self) -> Array:
        """By point: the block whose inputs hold there."""
        return np.repeat(_containing(self.moves, self.edges[:-1]), self.degree)

    @cached_property
    def gaps(self) -> Array:
        """By block: the samples since the move before."""
        return np.diff(self.moves, prepend=-1)

    @cached_property
    def next_points(self) -> Array:
        """By point: the point whose values it starts from, a sample later."""
        starts = self.edges[:-1]
        elements = _containing(starts, starts.round() + 1)
        return (elements[:, None] * self.degree + np.arange(self.degree)).ravel()

    @cached_property
    def next_blocks(self) -> Array:
        """By block: the block whose inputs it starts from, a sample later."""
        return _containing(self.moves, self.moves + 1)

    @cached_property
    def _radau(self) -> tuple[Array, Array]:
        """The slopes of the Lagrange polynomials on [0, 1], and their integrals."""
        nodes = ca.collocation_points(self.degree, "radau")
        slopes, _, integrals = ca.collocation_coeff(nodes)
        return slopes.full(), integrals.full().ravel()


def _containing(starts: Array, times: Array) -> Array:
    """For each time, the interval that it lies in."""
    return np.searchsorted(starts, times, "right") - 1
