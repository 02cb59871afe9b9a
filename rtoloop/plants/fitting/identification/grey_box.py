"""Join an identified model to steady gains that are known (Tosukhowong 2006, eqs. 26 to 35).

A short test shows the start of a slow plant's step response S, and not where it ends. Up to the
time T that the test can be trusted for, S stays as it is. From there it closes on the known gain G:

    S(t) = G - (G - S(T)) exp(-(t - T) / tau),        tau = (settling time - T) / 4

With v(t) = u(t - T), the model that does so is

    dx/dt = A x + B u - exp(A T) B v        which stops moving T after a step
    tau dw/dt = (G - S(T)) v - w            one state for each output
    y = C x + D u + w
"""

import numpy as np
from scipy.linalg import block_diag, expm

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.linear import discretise
from rtoloop.plants.modelling.state_space import StateSpace, balanced_pade

_TIME_CONSTANTS_TO_SETTLE = 4
_PADE_ORDER = 6
"""v acts only on what is left to happen at T, which is smooth, so this is ample."""


def with_known_gains(system: StateSpace, G: Array, T: float, settling_time: float) -> StateSpace:
    """`system` must be stable. Times are in its time unit."""
    if settling_time <= T:
        raise InputError(
            f"the settling time, {settling_time:g}, must be longer than the trusted time, {T:g}"
        )
    A, B, C, D = system.A, system.B, system.C, system.D
    outputs, drivers = D.shape
    tau = (settling_time - T) / _TIME_CONSTANTS_TO_SETTLE
    reached = C @ discretise(A, B, T)[1] + D

    # The states z of one Padé approximation for each driver give v = Cz z.
    pade, each = balanced_pade(_PADE_ORDER), np.eye(drivers)
    Az, Bz, Cz = np.kron(each, pade.A / T), np.kron(each, pade.B / T), np.kron(each, pade.C)

    joined = block_diag(A, -np.eye(outputs) / tau, Az)
    joined[: -len(Az), -len(Az) :] = np.vstack([-expm(A * T) @ B, (G - reached) / tau]) @ Cz
    return StateSpace(
        joined,
        np.vstack([B, np.zeros((outputs, drivers)), Bz]),
        np.hstack([C, np.eye(outputs), np.zeros((outputs, len(Az)))]),
        D,
    )
