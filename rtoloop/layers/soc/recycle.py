"""Dependent disturbances: a unit whose feed depends on its own outlet (Straus 2018, section 6.2)."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rtoloop.hierarchy.errors import InputError
from rtoloop.layers.soc.problem import SocProblem, shaped


def with_recycle(
    problem: SocProblem, feedback: ArrayLike, Jdd: ArrayLike | None = None
) -> SocProblem:
    """The problem of a unit whose disturbances are d0 = d + `feedback` y, in terms of the independent d (eq. 6.19).

    The outlets that the rest of the plant answers to must be among y. Where the inputs move d0, the cost's
    curvature changes too, which takes its Hessian `Jdd`. The rest of the plant is taken as linear and free of cost.
    """
    count, disturbances = problem.Gyd.shape
    feedback = shaped(
        "feedback", feedback, (disturbances, count), "a row a disturbance, a column a measurement"
    )
    loop = feedback @ problem.Gyd
    if abs(1 - np.linalg.eigvals(loop)).min(initial=1) < 1e-10:
        raise InputError(
            "the recycle has a loop gain of one, so there is no steady state: check `feedback`"
        )
    by_disturbance = np.linalg.inv(np.eye(disturbances) - loop)
    by_input = by_disturbance @ feedback @ problem.Gy
    if Jdd is None:
        if (abs(by_input) > 1e-6 * problem.Wd[:, None] * np.sqrt(abs(np.diag(problem.Juu)))).any():
            raise InputError(
                "the inputs move the disturbances through the recycle, which changes Juu: give Jdd"
            )
        Jdd = np.zeros((disturbances, disturbances))
    cross = problem.Jud + by_input.T @ shaped(
        "Jdd", Jdd, (disturbances,) * 2, "a row and a column a disturbance"
    )
    return replace(
        problem,
        Gy=problem.Gy + problem.Gyd @ by_input,
        Gyd=problem.Gyd @ by_disturbance,
        Juu=problem.Juu + cross @ by_input + (problem.Jud @ by_input).T,
        Jud=cross @ by_disturbance,
    )
