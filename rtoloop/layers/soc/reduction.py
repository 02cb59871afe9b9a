"""From an RTO's sensitivities to the SOC problem in the freedom that the limits leave."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.messages import Sensitivities
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.layers.soc.problem import SocProblem
from rtoloop.plants.modelling.model import Model

_ROUNDING = 1e-12
_FLAT = 1e-8
"""A curvature below this share of the largest, or of the largest slope, is rounding."""


def free_directions(model: Model, local: Sensitivities, active: Names) -> tuple[Array, Array]:
    """N and K, such that the decisions  N u + K d  keep the active limits and the balances."""
    scale, rows = model.scale.take(local.decisions), active + local.balances
    Gu = local.constraint_gain.take(rows, local.decisions) * scale
    Gd = local.constraint_gain.take(rows, local.disturbances)
    sizes = np.maximum(np.linalg.norm(Gu, axis=1, keepdims=True), 1e-300)
    K = -np.linalg.pinv(Gu / sizes) @ (Gd / sizes)
    N = null_space(Gu / sizes) if rows else np.eye(len(scale))
    return scale[:, None] * N, scale[:, None] * K


def errors_of(model: Model, measurements: Names) -> Array:
    """Wn: a sensor's noise, or a hundredth of the scale for an input."""
    return np.array([model.noise.get(name, model.scale[name] / 100) for name in measurements])


def reduced_problem(
    model: Model,
    local: Sensitivities,
    active: Names,
    measurements: Names,
    free: Names | None = None,
) -> SocProblem:
    """With the gains G, Gd and the Lagrangian's Luu, Lud, and N, K of `free_directions`:

        Gy = G N,    Gyd = Gd + G K,    Juu = N' Luu N,    Jud = N' (Lud + Luu K)

    `free` names the decisions that stand for u. No loss depends on that choice.
    """
    decisions, disturbances = local.decisions, local.disturbances
    N, K = free_directions(model, local, active)
    if free is not None:
        N, K = _in_terms_of(free, model, decisions, N, K)
    G = local.gain.take(measurements, decisions)
    Luu = local.hessian.take(decisions, decisions)

    # What the active set holds has no gain, but for rounding.
    Gy = G @ N
    scale = model.scale.take(decisions)
    step_sizes = np.linalg.norm(N / scale[:, None], axis=0)
    Gy[abs(Gy) < _ROUNDING * np.outer(abs(G) @ scale, step_sizes)] = 0
    return SocProblem(
        Gy=Gy,
        Gyd=local.gain.take(measurements, disturbances) + G @ K,
        Juu=N.T @ Luu @ N,
        Jud=N.T @ (local.hessian.take(decisions, disturbances) + Luu @ K),
        Wd=model.scale.take(disturbances),
        Wn=errors_of(model, measurements),
        measurements=measurements,
    )


def curved_problem(
    model: Model, local: Sensitivities, active: Names, measurements: Names
) -> SocProblem:
    """The reduced problem without the directions in which the cost is flat, which need no c.

    An RTO that limits its moves may stop where the cost curves down. The size of that curvature
    then stands in for it.
    """
    problem = reduced_problem(model, local, active, measurements)
    curvatures, directions = np.linalg.eigh(problem.Juu)
    slopes = local.gradient.array * model.scale.take(local.decisions)
    curved = abs(curvatures) > _FLAT * abs(np.r_[curvatures, slopes]).max()
    kept = directions[:, curved]
    Juu = np.diag(abs(curvatures[curved]))
    return replace(problem, Gy=problem.Gy @ kept, Juu=Juu, Jud=kept.T @ problem.Jud)


def _in_terms_of(
    free: Names, model: Model, decisions: Names, N: Array, K: Array
) -> tuple[Array, Array]:
    """The same directions, with the rows of `free` the identity in N and zero in K."""
    require_known("input", free, decisions)
    rows = locate(decisions, free)
    if len(free) != N.shape[1]:
        raise InputError(
            f"the active limits leave {N.shape[1]} free inputs, not {len(free)}: name that many"
        )
    scaled = N[rows] / model.scale.take(free)[:, None]
    if np.linalg.svd(scaled, compute_uv=False).min(initial=1) < 1e-9:
        raise InputError(
            f"{', '.join(free)} cannot move independently while the active limits hold: name others"
        )
    N = np.linalg.solve(N[rows].T, N.T).T
    return N, K - N @ K[rows]
