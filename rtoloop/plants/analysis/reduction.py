"""Smaller linear models by balancing."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, schur, solve_continuous_lyapunov

from rtoloop.hierarchy.named import Array

_DAMPING, _CORNER = 0.87, 1.27
"""Of the low-pass weight of Tosukhowong (2006), eq. 13, whose natural frequency is `_CORNER` bandwidths."""


@dataclass(frozen=True)
class Reduced:
    """dz/dt = A z + B v. The full state is `lift` z + `feed` v, and its derivative `basis` dz/dt."""

    A: Array
    B: Array
    lift: Array
    feed: Array
    basis: Array


def balance(reachable: Array, observable: Array) -> tuple[Array, Array, Array]:
    """From two gramians: the Hankel singular values, and bases V and W with W'V = I, largest first."""
    roots = []
    for gramian in (reachable, observable):
        sizes, directions = np.linalg.eigh((gramian + gramian.T) / 2)
        roots.append(directions * np.sqrt(np.maximum(sizes, 0)))
    left, hankel, right = np.linalg.svd(roots[1].T @ roots[0])
    kept = hankel > 1e-12 * hankel[0]
    weights = hankel[kept] ** -0.5
    return hankel[kept], roots[0] @ right[kept].T * weights, roots[1] @ left[:, kept] * weights


def truncate(A: Array, B: Array, V: Array, W: Array) -> Reduced:
    """Keep the coordinates W'x and drop all others."""
    return Reduced(W.T @ A @ V, W.T @ B, V, np.zeros_like(B), V)


def residualise(A: Array, B: Array, V: Array, W: Array) -> Reduced:
    """Keep the coordinates W'x and put all others at their steady state, which keeps every steady gain."""
    transform = np.hstack([V, null_space(W.T)])
    order = V.shape[1]
    A, B = np.linalg.solve(transform, A @ transform), np.linalg.solve(transform, B)
    fast = -np.linalg.solve(A[order:, order:], np.hstack([A[order:, :order], B[order:]]))
    slow = np.hstack([A[:order, :order], B[:order]]) + A[:order, order:] @ fast
    lifted = transform[:, order:] @ fast
    return Reduced(slow[:, :order], slow[:, order:], V + lifted[:, :order], lifted[:, order:], V)


def balanced_residualisation(
    A: Array, B: Array, C: Array, tolerance: float, driving: Array
) -> Reduced:
    """Drop the states whose Hankel singular value is below `tolerance` times the largest.

    `driving` is B with the scaled columns that should count; C is scaled too. A plant that integrates or is
    unstable is balanced with its poles shifted to the left.
    """
    poles = np.linalg.eigvals(A)
    slowest = min(abs(poles.real[poles.real < -1e-9 * abs(poles).max()]), default=1.0)
    shift = 0.0 if poles.real.max() <= -slowest else 2 * poles.real.max() + slowest / 10
    shifted = A - shift * np.eye(len(A))
    hankel, V, W = balance(
        solve_continuous_lyapunov(shifted, -driving @ driving.T),
        solve_continuous_lyapunov(shifted.T, -C.T @ C),
    )
    order = int((hankel > tolerance * hankel[0]).sum())
    return residualise(A, B, V[:, :order], W[:, :order])


def weighted_gramian(A: Array, B: Array, bandwidth: float) -> Array:
    """Enns's gramian of a stable (A, B), behind the same second-order low-pass on every input.

    It is the plant's block of the gramian of filter and plant in series, with the filter's blocks solved by hand.
    """
    identity, frequency = np.eye(len(A)), _CORNER * bandwidth
    lead = 2 * _DAMPING * frequency * identity - A
    filtered = (
        np.linalg.solve(frequency**2 * identity - A @ lead, lead @ B) * frequency / (4 * _DAMPING)
    )
    return solve_continuous_lyapunov(A, -filtered @ B.T - B @ filtered.T)


@dataclass(frozen=True)
class Balanced:
    """Bases with W'V = I: first the `lasting` modes that do not decay, then one state for each of `hankel`."""

    V: Array
    W: Array
    lasting: int
    hankel: Array


def weighted_balance(A: Array, B: Array, C: Array, bandwidth: float) -> Balanced:
    """Frequency-weighted balancing (Enns 1984) of the modes that decay. `bandwidth` is in radians per time unit."""
    if not len(A):
        return Balanced(A, A, 0, np.zeros(0))
    threshold = -1e-9 * abs(np.linalg.eigvals(A)).max() - 1e-300
    (_, right, lasting), (_, left, _) = (
        schur(M, sort=lambda re, im: re > threshold) for M in (A, A.T)
    )
    # The decaying modes span what is orthogonal to the left vectors of the lasting ones.
    V = np.hstack([right[:, :lasting], left[:, lasting:]])
    W = np.linalg.inv(V).T
    (V0, V1), (W0, W1) = (np.split(basis, [lasting], axis=1) for basis in (V, W))
    if lasting == len(A):
        return Balanced(V0, W0, lasting, np.zeros(0))
    decaying = W1.T @ A @ V1
    hankel, V2, W2 = balance(
        weighted_gramian(decaying, W1.T @ B, bandwidth),
        weighted_gramian(decaying.T, (C @ V1).T, bandwidth),
    )
    return Balanced(np.hstack([V0, V1 @ V2]), np.hstack([W0, W1 @ W2]), lasting, hankel)


def unreduced(A: Array, B: Array) -> Reduced:
    identity = np.eye(len(A))
    return Reduced(A, B, identity, np.zeros_like(B), identity)
