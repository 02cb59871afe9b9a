"""Linear systems as matrices, and the ones that stand for a fraction and for a dead time."""

from dataclasses import dataclass
from math import comb, perm

import numpy as np
from scipy.linalg import block_diag

from rtoloop.hierarchy.named import Array

DEFAULT_PADE_ORDER = 4
HIGHEST_PADE_ORDER = 10
"""Beyond it, the coefficients differ by too many powers of ten."""


@dataclass(frozen=True)
class StateSpace:
    """dx/dt = A x + B v and y = C x + D v."""

    A: Array
    B: Array
    C: Array
    D: Array

    def then(self, other: "StateSpace") -> "StateSpace":
        """The two in series."""
        own_states = len(self.A)
        A = block_diag(self.A, other.A)
        A[own_states:, :own_states] = other.B @ self.C
        B = np.vstack([self.B, other.B @ self.D])
        C = np.hstack([other.D @ self.C, other.C])
        return StateSpace(A, B, C, other.D @ self.D)


def companion(numerator: Array, denominator: Array) -> StateSpace:
    """The controllable canonical form of a proper fraction. Highest powers come first."""
    order = len(denominator) - 1
    b = np.pad(numerator, (order + 1 - len(numerator), 0)) / denominator[0]
    a = denominator[1:] / denominator[0]
    A = np.eye(order, k=-1)
    A[:1] = -a
    C = b[1:] - b[0] * a
    return StateSpace(A, np.eye(order, 1), C[None], b[None, :1])


def _pade_polynomials(order: int) -> tuple[Array, Array]:
    """Padé's fraction for exp(-s), with one zero fewer than poles, so its response starts at 0."""

    def polynomial(degree: int, sign: int) -> Array:
        powers = range(degree, -1, -1)
        return np.array([sign**k * comb(degree, k) / perm(2 * order - 1, k) for k in powers])

    return polynomial(order - 1, -1), polynomial(order, 1)


def pade(dead_time: float, order: int) -> StateSpace:
    """An approximation of exp(-dead_time s). A dead time of zero has no states."""
    if not dead_time:
        return companion(np.ones(1), np.ones(1))
    unit = companion(*_pade_polynomials(order))
    return StateSpace(unit.A / dead_time, unit.B / dead_time, unit.C, unit.D)


def balanced_pade(order: int) -> StateSpace:
    """The approximation of exp(-s), with states that are all of the size of the signal v.

    With z = v / denominator(s), state k is the k-th derivative of z, divided by w^k. The frequency
    w is the geometric mean of the poles. At rest the first state equals v, and the others are zero.
    """
    numerator, denominator = _pade_polynomials(order)
    w = denominator[0] ** (-1 / order)
    powers = w ** np.arange(order)
    A = w * np.eye(order, k=1)
    A[-1] = -w * denominator[:0:-1] * powers
    B = w * np.eye(order)[:, -1:]
    C = numerator[::-1] * powers
    return StateSpace(A, B, C[None], np.zeros((1, 1)))
