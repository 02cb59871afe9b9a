"""Dependent disturbances: a unit whose feed depends on its own outlet (Straus 2018, 6.2)."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rtoloop.hierarchy.errors import InputError
from rtoloop.layers.soc.matrices import shaped
from rtoloop.layers.soc.problem import SocProblem

_UNIT_LOOP_GAIN = 1e-10
"""A loop gain this near to one leaves no steady state."""
_NEGLIGIBLE = 1e-6
"""In units of Wd, for a move of the inputs that costs about one."""


def with_recycle(
    problem: SocProblem, feedback: ArrayLike, Jdd: ArrayLike | None = None
) -> SocProblem:
    """The problem of a unit whose disturbances are d0 = d + K y, in terms of the independent d.

    With K = `feedback`, closing the loop gives d0 = A u + B d (Straus 2018, eq. 6.19), where

        B = (I - K Gyd)^-1        A = B K Gy

    The outlets that the rest of the plant answers to must be among y. Where the inputs move d0, the
    cost's curvature changes too, which takes its Hessian `Jdd`. The rest of the plant is taken as
    linear and free of cost.
    """
    Gy, Gyd, Juu, Jud = problem.Gy, problem.Gyd, problem.Juu, problem.Jud
    ny, nd = Gyd.shape
    K = shaped("feedback", feedback, (nd, ny), "a row a disturbance, a column a measurement")
    if abs(1 - np.linalg.eigvals(K @ Gyd)).min(initial=1) < _UNIT_LOOP_GAIN:
        raise InputError(
            "the recycle has a loop gain of one, so there is no steady state: check `feedback`"
        )
    B = np.linalg.inv(np.eye(nd) - K @ Gyd)
    A = B @ K @ Gy
    if Jdd is None:
        if (abs(A) > _NEGLIGIBLE * problem.Wd[:, None] * np.sqrt(abs(np.diag(Juu)))).any():
            raise InputError(
                "the inputs move the disturbances through the recycle, which changes Juu: give Jdd"
            )
        Jdd = np.zeros((nd, nd))
    Jdd = shaped("Jdd", Jdd, (nd, nd), "a row and a column a disturbance")
    cross = Jud + A.T @ Jdd
    return replace(
        problem, Gy=Gy + Gyd @ A, Gyd=Gyd @ B, Juu=Juu + cross @ A + (Jud @ A).T, Jud=cross @ B
    )
