"""Smaller linear models by balancing."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import schur, solve_continuous_lyapunov
from scipy.sparse import csc_array, eye_array, issparse

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.large import is_large
from rtoloop.plants.analysis.large.gramians import gramian_factors
from rtoloop.plants.analysis.large.modes import outer_poles
from rtoloop.plants.analysis.settling import dense
from rtoloop.plants.analysis.singular import sparse_factors

_DAMPING, _CORNER = 0.87, 1.27
"""Of the low-pass weight of Tosukhowong (2006), eq. 13. Its frequency is `_CORNER` bandwidths."""
_NO_HANKEL_VALUE = 1e-12
"""As a share of the largest. Below it, a state is beyond the inputs' or the outputs' reach."""
_NO_DECAY = 1e-9
"""A mode that decays at less than this share of the fastest pole does not decay."""
_SOLVED = 1e-8
"""What rounding may leave of  W'x - z,  for a unit of z."""


@dataclass(frozen=True)
class Reduced:
    """dz/dt = A z + B v. The full state is `lift` z + `feed` v, and its rate `basis` dz/dt."""

    A: Array
    B: Array
    lift: Array
    feed: Array
    basis: Array


def _square_root(gramian: Array) -> Array:
    """R with R R' = gramian, which may be singular."""
    sizes, directions = np.linalg.eigh((gramian + gramian.T) / 2)
    return directions * np.sqrt(np.maximum(sizes, 0))


def balance(reachable: Array, observable: Array) -> tuple[Array, Array, Array]:
    """From two gramians: the Hankel singular values, largest first, and bases V, W with W'V = I.

    With the gramians R R' and O O', and the singular values of  O'R = U S T',  the bases are
    V = R T / sqrt(S)  and  W = O U / sqrt(S).
    """
    return _balance_factors(_square_root(reachable), _square_root(observable))


def _balance_factors(of_reachable: Array, of_observable: Array) -> tuple[Array, Array, Array]:
    U, hankel, Tt = np.linalg.svd(of_observable.T @ of_reachable, full_matrices=False)
    kept = hankel > _NO_HANKEL_VALUE * hankel[0]
    weights = hankel[kept] ** -0.5
    V = of_reachable @ Tt[kept].T * weights
    W = of_observable @ U[:, kept] * weights
    return hankel[kept], V, W


def truncate(A: Array, B: Array, V: Array, W: Array) -> Reduced:
    """Keep the coordinates W'x and drop all others."""
    return Reduced(W.T @ A @ V, W.T @ B, V, np.zeros_like(B), V)


def residualise(A: Any, B: Array, V: Array, W: Array) -> Reduced:
    """Keep the coordinates W'x, and put all others at their steady state.

    That keeps every steady gain. The state x and the rate of z = W'x then follow from

        A x + B v = V dz/dt,    W'x = z
    """
    order = V.shape[1]
    forcing = np.hstack([np.zeros_like(V), -B])
    kept = np.eye(order, forcing.shape[1])
    found = _by_sparse_factors(A, V, W, forcing, kept) if issparse(A) else None
    if found is None:
        bordered = np.block([[dense(A), -V], [W.T, np.zeros((order, order))]])
        x, rate = np.vsplit(np.linalg.solve(bordered, np.vstack([forcing, kept])), [len(V)])
    else:
        x, rate = found
    return Reduced(
        A=rate[:, :order], B=rate[:, order:], lift=x[:, :order], feed=x[:, order:], basis=V
    )


def _by_sparse_factors(
    A: Any, V: Array, W: Array, forcing: Array, kept: Array
) -> tuple[Array, Array] | None:
    """x and r with  A x - V r = forcing,  W'x = kept.  None if A is too near to singular."""
    factors = sparse_factors(csc_array(A))
    if factors is None:
        return None
    order = V.shape[1]
    by_rate, forced = np.hsplit(factors.solve(np.hstack([V, forcing[:, order:]])), [order])
    x = np.hstack([np.zeros_like(V), forced])
    with suppress(np.linalg.LinAlgError):
        rate = np.linalg.solve(W.T @ by_rate, kept - W.T @ x)
        x += by_rate @ rate
        if abs(W.T @ x - kept).max() < _SOLVED:
            return x, rate
    return None


def balanced_bases(A: Any, B: Array, C: Array, tolerance: float) -> tuple[Array, Array]:
    """V and W for the states whose Hankel singular value is above `tolerance` times the largest.

    The columns of B and the rows of C should be scaled, and for a large A the states too.
    """
    if is_large(len(B)):
        shift, slowest = _shift_to_stable(outer_poles(A))
        stable = csc_array(A - shift * eye_array(len(B)))
        hankel, V, W = _balance_factors(*gramian_factors(stable, B, C, slowest))
    else:
        stable = dense(A) - _shift_to_stable(np.linalg.eigvals(dense(A)))[0] * np.eye(len(B))
        reachable = solve_continuous_lyapunov(stable, -B @ B.T)
        observable = solve_continuous_lyapunov(stable.T, -C.T @ C)
        hankel, V, W = balance(reachable, observable)
    order = np.count_nonzero(hankel > tolerance * hankel[0])
    return V[:, :order], W[:, :order]


def _shift_to_stable(poles: Array) -> tuple[float, float]:
    """Gramians need a stable A. How far to shift its poles left, and the slowest decay after that.

    If any does not decay, the rightmost goes to its mirror image, and a tenth of the slowest rate
    of decay beyond.
    """
    decay_rates = -poles.real[poles.real < -_NO_DECAY * abs(poles).max()]
    slowest = min(decay_rates, default=1.0)
    rightmost = poles.real.max()
    shift = 0.0 if rightmost <= -slowest else 2 * rightmost + slowest / 10
    return shift, max(shift - rightmost, slowest / 10)


def weighted_gramian(A: Array, B: Array, bandwidth: float) -> Array:
    """Enns's gramian P of a stable (A, B), behind the same second-order low-pass on every input.

    It is the plant's block of the gramian of filter and plant in series. With the filter's
    frequency w and damping zeta, and its own blocks solved in closed form:

        M = 2 zeta w I - A      X = inv(w^2 I - A M) M B w / (4 zeta)      A P + P A' = -X B' - B X'
    """
    identity, w = np.eye(len(A)), _CORNER * bandwidth
    M = 2 * _DAMPING * w * identity - A
    X = np.linalg.solve(w**2 * identity - A @ M, M @ B) * w / (4 * _DAMPING)
    return solve_continuous_lyapunov(A, -X @ B.T - B @ X.T)


@dataclass(frozen=True)
class Balanced:
    """Bases with W'V = I: the `lasting` modes, which do not decay, then one for each `hankel`."""

    V: Array
    W: Array
    lasting: int
    hankel: Array


def weighted_balance(A: Array, B: Array, C: Array, bandwidth: float) -> Balanced:
    """Frequency-weighted balancing (Enns 1984) of the modes that decay.

    `bandwidth` is in radians per time unit.
    """
    if not len(A):
        return Balanced(A, A, 0, np.zeros(0))
    least_decay = _NO_DECAY * abs(np.linalg.eigvals(A)).max()

    def is_lasting(real: float, imaginary: float) -> bool:
        return bool(real >= -least_decay)

    _, right, lasting = schur(A, sort=is_lasting)
    _, left, _ = schur(A.T, sort=is_lasting)
    # The decaying modes span what is orthogonal to the left vectors of the lasting ones.
    V_lasting, V_decaying = right[:, :lasting], left[:, lasting:]
    W = np.linalg.inv(np.hstack([V_lasting, V_decaying])).T
    W_lasting, W_decaying = W[:, :lasting], W[:, lasting:]
    if lasting == len(A):
        return Balanced(V_lasting, W_lasting, lasting, np.zeros(0))
    A_decaying = W_decaying.T @ A @ V_decaying
    hankel, V_balanced, W_balanced = balance(
        weighted_gramian(A_decaying, W_decaying.T @ B, bandwidth),
        weighted_gramian(A_decaying.T, (C @ V_decaying).T, bandwidth),
    )
    return Balanced(
        V=np.hstack([V_lasting, V_decaying @ V_balanced]),
        W=np.hstack([W_lasting, W_decaying @ W_balanced]),
        lasting=lasting,
        hankel=hankel,
    )


def unreduced(A: Array, B: Array) -> Reduced:
    identity = np.eye(len(A))
    return Reduced(A, B, identity, np.zeros_like(B), identity)
