"""Where in the horizon the collocation points lie, and where the inputs may move. Times are in samples."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from rtoloop.hierarchy.named import Array

_INSTANT = 1e-4


@dataclass(frozen=True, eq=False)
class Mesh:
    """Elements between `edges`, each with `degree` Radau points. An array "by point" has a row for each point."""

    edges: Array
    moves: Array
    """When each block of constant inputs starts. Each is an edge."""
    degree: int

    def with_instant(self) -> "Mesh":
        """With a very short first element, whose points see what the first move does at once."""
        return Mesh(np.insert(self.edges.astype(float), 1, _INSTANT), self.moves, self.degree)

    @cached_property
    def _radau(self) -> tuple[Array, Array, Array]:
        """On [0, 1]: the points, the slopes there by the values at 0 and at the points, and the quadrature."""
        nodes = ca.collocation_points(self.degree, "radau")
        slopes, _, weights = (matrix.full() for matrix in ca.collocation_coeff(nodes))
        return np.array(nodes), slopes.T, weights.ravel()

    @property
    def slopes(self) -> Array:
        return self._radau[1]

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def times(self) -> Array:
        return (self.edges[:-1, None] + np.outer(self.lengths, self._radau[0])).ravel()

    @cached_property
    def quadrature(self) -> Array:
        """By point: the weights of an integral."""
        return np.outer(self.lengths, self._radau[2]).ravel()

    @cached_property
    def exposure(self) -> Array:
        """By point: for how long a violation there counts. The instant counts like a sample, and the end
        like the whole horizon, since what is broken there stays broken."""
        exposure = np.outer(np.maximum(self.lengths, 1), self._radau[2]).ravel()
        return np.r_[exposure[:-1], self.edges[-1]]

    def samples(self, until: float = np.inf) -> Array:
        """By point: the weights of a sum over the samples up to `until`. An element's end stands for all of its."""
        counts = np.diff(np.minimum(self.edges, until).round())
        return np.outer(counts, np.arange(self.degree) == self.degree - 1).ravel()

    @cached_property
    def blocks(self) -> Array:
        """By point: the block whose inputs hold there."""
        return np.repeat(np.searchsorted(self.moves, self.edges[:-1], "right") - 1, self.degree)

    @cached_property
    def gaps(self) -> Array:
        """For each move, the samples since the last."""
        return np.diff(self.moves, prepend=-1)

    @cached_property
    def differences(self) -> csr_array:
        """By point: the derivative per sample, from the values at the start and at every point."""
        matrix, degree = np.zeros((len(self.times), len(self.times) + 1)), self.degree
        for first, length in zip(range(0, len(matrix), degree), self.lengths, strict=True):
            matrix[first : first + degree, first : first + degree + 1] = self.slopes / length
        return csr_array(matrix)

    @cached_property
    def successors(self) -> tuple[Array, Array]:
        """For each point and each block, the one whose values it is to start from a sample later."""
        elements = np.searchsorted(self.edges[:-1], self.edges[:-1].round() + 1, "right") - 1
        points = (elements[:, None] * self.degree + np.arange(self.degree)).ravel()
        return points, np.searchsorted(self.moves, self.moves + 1, "right") - 1


def graded(horizon: int, elements: int, longest: float) -> Array:
    """Edges at whole samples, for elements that grow from one sample but stay within `longest`."""
    count = min(elements, horizon)
    ends = np.maximum(np.geomspace(horizon, 1, count)[::-1].round(), np.arange(1, count + 1))
    pieces = [
        np.linspace(start, end, int(np.ceil((end - start) / max(longest, 1))) + 1)
        for start, end in zip(np.r_[0, ends], ends, strict=False)
    ]
    return np.unique(np.concatenate([[0, horizon], *pieces]).round().astype(int))


def longest_element(poles: Array, horizon: int) -> float:
    """Radau's method damps what it cannot resolve, so elements must resolve the modes that grow or ring on."""
    lively = poles[(poles.real > -abs(poles) / 4) & (poles.real * horizon > -20)]
    return max(1.5 / abs(lively).max(initial=1e-300), horizon / 30)
