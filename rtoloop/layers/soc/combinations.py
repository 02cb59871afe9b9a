"""Ways to choose H in c = H y. Each is scaled so that H Gy = Juu^(1/2), which makes the loss |c|^2 / 2."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.layers.soc.problem import SocProblem

Method = Literal["null-space", "extended-null-space", "exact-local"]


def extended_null_space(problem: SocProblem) -> Array:
    """H F = 0 with the least noise; with too few measurements, as near as it gets (Alstad et al. 2009)."""
    problem.require_enough(len(problem.Gy))
    root = problem.curvature_root
    gains = np.hstack([problem.Gy, problem.Gyd * problem.Wd]) / problem.Wn[:, None]
    wanted = np.hstack([root, np.linalg.solve(root, problem.Jud * problem.Wd)])
    return normalised(problem, wanted @ np.linalg.pinv(gains, 1e-11) / problem.Wn)


def null_space(problem: SocProblem) -> Array:
    """H F = 0 exactly. Of the null space's rows, those that amplify the errors Wn least."""
    H, sensitivity = extended_null_space(problem), problem.optimal_sensitivity * problem.Wd
    if abs(H @ sensitivity).max(initial=0) > 1e-6 * (abs(H) @ abs(problem.Gyd * problem.Wd)).max(
        initial=1e-6
    ):
        measurements, inputs = problem.Gy.shape
        raise InputError(
            f"too few independent measurements for the null-space method: {measurements} for {inputs} free inputs "
            f"and {len(problem.Wd)} disturbances; add measurements, or use the exact local method"
        )
    return H


def exact_local(problem: SocProblem) -> Array:
    """The H with the least worst-case and average loss: H' = (Y Y')^-1 Gy, with Y = [F Wd, Wn].

    Y Y' is never formed, since small errors Wn make it nearly singular.
    """
    gain, spread = problem.whitened
    problem.require_enough(len(gain))
    count = spread.shape[1]
    basis = np.linalg.qr(
        np.block([[spread, gain], [np.eye(count), np.zeros((count, gain.shape[1]))]])
    )[0]
    return normalised(problem, basis[: len(gain), count:].T / problem.Wn)


METHODS: dict[Method, Callable[[SocProblem], Array]] = {
    "exact-local": exact_local,
    "extended-null-space": extended_null_space,
    "null-space": null_space,
}


def normalised(problem: SocProblem, H: Array) -> Array:
    """The combinations that hold the same as H does, and have H Gy = Juu^(1/2)."""
    gain = problem.whitened[0] * problem.Wn[:, None]
    sizes = np.maximum(np.linalg.norm(abs(H) @ abs(gain), axis=1, keepdims=True), 1e-300)
    square = H @ gain / sizes
    if np.linalg.svd(square, compute_uv=False).min(initial=1.0) < 1e-13:
        raise InputError(
            "H Gy is singular: these measurements do not show every free input; add or change some"
        )
    return np.linalg.solve(square, H / sizes)
