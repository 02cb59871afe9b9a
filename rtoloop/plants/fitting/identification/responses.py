"""Exact responses at the samples, to a signal u that is held between them and is zero before."""

import numpy as np
from scipy.signal import lfilter

from rtoloop.hierarchy.named import Array


def shifted(signal: Array, samples: int) -> Array:
    later = np.zeros_like(signal)
    if samples < len(signal):
        later[samples:] = signal[: len(signal) - samples]
    return later


def delayed(u: Array, dead_time: float) -> Array:
    """Just before each sample, so that a move does not show in the reading of its own sample."""
    return shifted(u, int(dead_time) + 1)


def lagged(u: Array, pole: complex, dead_time: float = 0.0) -> Array:
    """Of  exp(-dead_time s) / (1 - s / pole).

    At the samples, x[k + 1] = a x[k] + (1 - a) u[k] with a = exp(pole). A dead time looks back to
    a time between two of them, where  x(k + t) = u[k] + (x[k] - u[k]) exp(pole t).
    """
    a = np.exp(pole)
    x = lfilter([0, 1 - a], [1, -a], u, axis=0)
    return delayed(u + (x - u) * np.exp(pole * (1 - dead_time % 1)), dead_time)


def integrated(u: Array, dead_time: float) -> Array:
    """Of  exp(-dead_time s) / s."""
    return delayed(np.cumsum(u) - (dead_time % 1) * u, dead_time)
