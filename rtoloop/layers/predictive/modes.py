"""Linear dynamics, split into the modes that decay and the lasting ones, which do not."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import expm, schur
from scipy.sparse import csc_array

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.large import is_large
from rtoloop.plants.analysis.large.matrices import in_scales
from rtoloop.plants.analysis.large.modes import modes_of, outer_poles
from rtoloop.plants.analysis.large.responses import step_responses
from rtoloop.plants.analysis.settling import FEW_STATES, dense

_NEUTRAL = 1e-9
"""A mode that decays this much more slowly than the fastest one counts as not decaying."""


class Modes(ABC):
    poles: Array
    """At least the fastest, and all that last."""
    V: Array
    W: Array
    """W V = I, and V W projects on the lasting modes."""

    @abstractmethod
    def decaying_integrals(self, rows: Array, lags: Array) -> Array:
        """`rows` F(t) after each of the rising `lags` samples, without the lasting modes.

        F(t) is the integral of exp(A t) from 0 to t.
        """


def split_modes(A: Any, scale: Array, period: float) -> Modes:
    """`scale` is that of the states, and `period` the length of a sample."""
    return _SparseModes(A, scale, period) if is_large(len(scale)) else _DenseModes(dense(A), period)


def _least_lasting(poles: Array) -> float:
    """The real part above which a pole lasts."""
    return float(-_NEUTRAL * abs(poles).max(initial=0.0) - 1e-300)


class _DenseModes(Modes):
    """By Schur's form, and  F(t) = inv(A) (exp(A t) - I)."""

    def __init__(self, A: Array, period: float) -> None:
        self._A, self._period = A, period
        self.poles = np.linalg.eigvals(A) if len(A) <= FEW_STATES else outer_poles(A)
        self.V, self.W = np.zeros((len(A), 0)), np.zeros((0, len(A)))
        threshold = _least_lasting(self.poles)

        def lasting(real: float, imaginary: float) -> bool:
            return bool(real > threshold)

        if count := np.count_nonzero(self.poles.real > threshold):
            self.V = schur(A, sort=lasting)[1][:, :count]
            left = schur(A.T, sort=lasting)[1][:, :count]
            self.W = np.linalg.solve(left.T @ self.V, left.T)

    @cached_property
    def _decaying(self) -> tuple[Array, list[Array]]:
        """Of the modes that decay: inv(A), and the transitions over 1, 2, 4, ... samples."""
        lasting = self.V @ self.W
        decaying = np.eye(len(lasting)) - lasting
        A = self._A @ decaying - lasting / self._period  # Regular, and equal on these modes.
        return np.linalg.solve(A, decaying), [expm(A * self._period)]

    def decaying_integrals(self, rows: Array, lags: Array) -> Array:
        inverse, transitions = self._decaying
        while 2 ** len(transitions) <= lags.max():
            transitions.append(transitions[-1] @ transitions[-1])
        at_zero = at_lag = rows @ inverse
        integrals = []
        for stride in np.diff(lags, prepend=0):
            for bit, transition in enumerate(transitions):
                if stride & (1 << bit):
                    at_lag = at_lag @ transition
            integrals.append(at_lag - at_zero)
        return np.array(integrals)


class _SparseModes(Modes):
    """The rows are few, so  (rows F(t))'  is found as the step response of A' to each of them."""

    def __init__(self, A: Any, scale: Array, period: float) -> None:
        self._scale, self._period = scale, period
        scaled = in_scales(A, scale)
        self._transposed = csc_array(scaled.T)
        self.poles = outer_poles(scaled)
        self._right = self._left = np.zeros((len(scale), 0))
        """V and W', in scales."""
        lasting = self.poles.real > _least_lasting(self.poles)
        if lasting.any():
            self._right = modes_of(scaled, self.poles, lasting)
            left = modes_of(self._transposed, self.poles, lasting)
            self._left = left @ np.linalg.inv(self._right.T @ left)
        self.V, self.W = scale[:, None] * self._right, self._left.T / scale

    def decaying_integrals(self, rows: Array, lags: Array) -> Array:
        def decaying(rates: Array) -> Array:
            return rates - self._left @ (self._right.T @ rates)

        steps = (rows * self._scale).T
        responses = step_responses(self._transposed, steps, lags * self._period, decaying)
        return responses.transpose(0, 2, 1) / self._scale
