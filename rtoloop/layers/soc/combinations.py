"""Ways to choose H in c = H y. Each is scaled so that H Gy = Juu^(1/2), which makes the loss |c|^2 / 2."""

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.layers.soc.problem import SocProblem


def extended_null_space(problem: SocProblem) -> Array:
    """H F = 0 with the least noise; with too few measurements, as near as it gets (Alstad et al. 2009)."""
    root = problem.curvature_root
    gains = np.hstack([problem.Gy, problem.Gyd * problem.Wd]) / problem.Wn[:, None]
    wanted = np.hstack([root, np.linalg.solve(root, problem.Jud * problem.Wd)])
    return _normalised(wanted @ np.linalg.pinv(gains, 1e-11) / problem.Wn, problem)


def null_space(problem: SocProblem) -> Array:
    """H F = 0 exactly. Of the null space's rows, those that amplify the errors Wn least."""
    H, sensitivity = extended_null_space(problem), problem.optimal_sensitivity * problem.Wd
    if abs(H @ sensitivity).max(initial=0) > 1e-6 * (abs(H) @ abs(problem.Gyd * problem.Wd)).max(initial=1e-6):
        measurements, inputs = problem.Gy.shape
        raise InputError(
            f"too few independent measurements for the null-space method: {measurements} for {inputs} free inputs "
            f"and {len(problem.Wd)} disturbances; add measurements, or use the exact local method"
        )
    return H


def exact_local(problem: SocProblem) -> Array:
    """The H with the least worst-case and average loss: H' = (Y Y')^-1 Gy, with Y = [F Wd, Wn]."""
    spread = problem.optimal_sensitivity * problem.Wd / problem.Wn[:, None]
    weighted = np.linalg.solve(spread @ spread.T + np.eye(len(spread)), problem.Gy / problem.Wn[:, None])
    return _normalised(weighted.T / problem.Wn, problem)


def _normalised(H: Array, problem: SocProblem) -> Array:
    gain = H @ problem.Gy
    if gain.size and np.linalg.cond(gain @ np.linalg.inv(problem.curvature_root)) > 1e14:
        raise InputError("H Gy is singular: these measurements do not show every free input; add or change some")
    return problem.curvature_root @ np.linalg.solve(gain, H)
