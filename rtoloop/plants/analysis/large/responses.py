"""Step responses of a large sparse linear model, without its matrix exponential.

dx/dt = A x + B  is solved from x = 0 by collocation at Radau's points, which is L-stable. Over a
step of length h from x, with f = A x + B, the rate is a polynomial in the share t of the step:

    dx/dt = sum over i of  p_i(t) inv(s_i I - h A) f

The shifts s_i and the polynomials p_i come from diagonalising the method's matrix.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.sparse import csc_array

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.large.matrices import resolvent

_POINTS = 6
"""Even, so that the shifts are conjugate pairs, of which only one each is solved."""
_TOLERANCE = 1e-5
"""Of a step's error estimate, as a share of the largest entry in its column."""
_MOST_STEPS_TO_DOUBLE = 64
"""The time, that is. It bounds the work on a fast swing that never dies out."""


@cache
def _method() -> tuple[Array, Array]:
    """The shifts, and a column of coefficients for each polynomial, doubled for its conjugate."""
    points = (1 + legendre.legroots([0] * (_POINTS - 1) + [-1, 1])) / 2
    lagrange = np.linalg.inv(polynomial.polyvander(points, _POINTS - 1))
    eigenvalues, T = np.linalg.eig(polynomial.polyval(points, polynomial.polyint(lagrange)).T)
    coefficients = lagrange @ T * np.linalg.solve(T, np.ones(_POINTS)) / eigenvalues
    upper = eigenvalues.imag > 0
    return 1 / eigenvalues[upper], 2 * coefficients[:, upper]


def step_responses(
    A: csc_array, B: Array, times: Array, project: Callable[[Array], Array] = lambda rates: rates
) -> Array:
    """x at each of the rising `times`: the integral of exp(A t) B. The states should be in scales.

    `project` takes out of the rates any modes that are to be left out.
    """
    shifts, coefficients = _method()
    integrals = polynomial.polyint(coefficients)
    responses = np.zeros((len(times), *B.shape))
    if not (times.any() and B.size):
        return responses

    @lru_cache(maxsize=2)
    def factors_for(h: float) -> list[Any]:
        return [resolvent(h * A, shift) for shift in shifts]

    x, time = np.zeros(B.shape), 0.0
    h = first_time = times[times > 0][0]
    while time < times[-1]:
        f = project(A @ x + B)
        parts = np.array([factors.solve(f) for factors in factors_for(h)])
        shares = (times - time) / h
        inside = (shares > 0) & (shares <= 1)
        weights = polynomial.polyval(np.r_[shares[inside], 1], integrals).T
        values = x + h * np.tensordot(weights, parts, 1).real

        # The rate's miss at the start, without the part that dies out at once (Hairer and Wanner).
        miss = f - np.tensordot(coefficients[0], parts, 1).real
        lasting_miss = h * abs(factors_for(h)[0].solve(miss)).max(axis=0)
        error = (lasting_miss / (_TOLERANCE * abs(values[-1]).max(axis=0) + 1e-300)).max()
        if error > 1 and h > max(time, first_time) / _MOST_STEPS_TO_DOUBLE:
            h /= 2
            continue
        responses[inside], x, time = values[:-1], values[-1], time + h
        if error < 2.0**-_POINTS * 4:  # The error grows more slowly than the order says.
            h *= 2
    return responses
