"""The second-order correction of the RTO's quadratic model."""

import numpy as np

from rtoloop.hierarchy.messages import OptimalPath, Sensitivities
from rtoloop.hierarchy.named import Array, locate
from rtoloop.plants.modelling.model import Model

_LARGEST_SHARE = 0.5
"""Of the first-order change. A Taylor term that is larger has left the range where it helps."""
_NEGLIGIBLE = 1e-6
"""Scaled."""


class PathCorrector:
    """Shifts the model's gradient, so that its minimum follows the bend in the optimum's path.

    The quadratic model moves the optimal decisions and the multipliers along straight lines, by
    u1 and m1. The RTO's `OptimalPath` also gives their second-order terms, u2 and m2. With dq
    the changes in the disturbances and in the active limits' bounds, and likewise for m:

        u1         = slopes dq,    u2 = curvatures (dq dq') / 2
        correction = -w (Luu P u2 + Gu' m2)
        w          = 1 / (1 + 2 max(|u2| / |u1|, |Gu' m2| / |Gu' m1|))

    P projects on the steps that keep the active limits. The weight w keeps each second-order
    term below half of its first-order one. A limit that has been released counts as one whose
    bound has moved along with its variable. Decisions are scaled.
    """

    def __init__(
        self, model: Model, local: Sensitivities, path: OptimalPath, P: Array, gradient_size: float
    ) -> None:
        u = local.decisions
        scale = model.scale.take(u)
        Gu = local.constraint_gain.take(path.slopes.rows[len(u) :], u) * scale
        limits = path.slopes.columns[len(local.disturbances) :]
        self._limited = locate(model.names, tuple(model.limits[name].variable for name in limits))

        du, dm = np.vsplit(path.slopes.array, [len(u)])
        ddu, ddm = np.vsplit(path.curvatures.array, [len(u)])
        self._du, self._ddu = du / scale[:, None], ddu / scale[:, None]
        self._Gu_dm, self._Gu_ddm = Gu.T @ dm, Gu.T @ ddm
        self._Luu_P = (local.hessian.take(u, u) * np.outer(scale, scale)) @ P
        self._gradient_size = gradient_size

    def __call__(self, dd: Array, changes: Array) -> Array:
        """`changes` are those of every variable, from the RTO's optimum to the target so far."""
        dq = np.concatenate([dd, changes[self._limited]])
        pairs = np.outer(dq, dq).ravel() / 2
        u2, Gu_m2 = self._ddu @ pairs, self._Gu_ddm @ pairs
        share = max(
            _share(u2, self._du @ dq, _NEGLIGIBLE),
            _share(Gu_m2, self._Gu_dm @ dq, _NEGLIGIBLE * self._gradient_size),
        )
        return -(self._Luu_P @ u2 + Gu_m2) / (1 + share / _LARGEST_SHARE)


def _share(second: Array, first: Array, floor: float) -> float:
    return float(np.sqrt(second @ second / (first @ first + floor**2)))
