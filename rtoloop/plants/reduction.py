"""Smaller linear models by balancing."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, solve_continuous_lyapunov

from rtoloop.hierarchy.named import Array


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


def residualise(A: Array, B: Array, V: Array, W: Array) -> Reduced:
    """Keep the coordinates W'x and put all others at their steady state, which keeps every steady gain."""
    transform = np.hstack([V, null_space(W.T)])
    order = V.shape[1]
    A, B = np.linalg.solve(transform, A @ transform), np.linalg.solve(transform, B)
    fast = -np.linalg.solve(A[order:, order:], np.hstack([A[order:, :order], B[order:]]))
    slow = np.hstack([A[:order, :order], B[:order]]) + A[:order, order:] @ fast
    lifted = transform[:, order:] @ fast
    return Reduced(slow[:, :order], slow[:, order:], V + lifted[:, :order], lifted[:, order:], V)


def balanced_residualisation(A: Array, B: Array, C: Array, tolerance: float, driving: Array) -> Reduced:
    """Drop the states whose Hankel singular value is below `tolerance` times the largest.

    `driving` is B with the scaled columns that should count; C is scaled too. A plant that integrates or is
    unstable is balanced with its poles shifted to the left.
    """
    poles = np.linalg.eigvals(A)
    slowest = min(abs(poles.real[poles.real < -1e-9 * abs(poles).max()]), default=1.0)
    shift = 0.0 if poles.real.max() <= -slowest else 2 * poles.real.max() + slowest / 10
    shifted = A - shift * np.eye(len(A))
    hankel, V, W = balance(
        solve_continuous_lyapunov(shifted, -driving @ driving.T), solve_continuous_lyapunov(shifted.T, -C.T @ C)
    )
    order = int((hankel > tolerance * hankel[0]).sum())
    return residualise(A, B, V[:, :order], W[:, :order])


def unreduced(A: Array, B: Array) -> Reduced:
    identity = np.eye(len(A))
    return Reduced(A, B, identity, np.zeros_like(B), identity)
