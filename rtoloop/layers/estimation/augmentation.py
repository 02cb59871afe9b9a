"""Which drifting unknowns to add to a model, so that a filter is offset-free and still detectable."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, orth

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.plants.analysis.linear import Linear, steady_response
from rtoloop.plants.analysis.steady import inventories

_VISIBLE = 1e-7


@dataclass(frozen=True)
class Augmentation:
    """Each column is the effect of one random walk. There are as many walks as measurements."""

    disturbances: Array
    """On the estimated conditions, one scale long."""
    leaks: Array
    """On the states' derivatives, for each integrator that no disturbance drives."""
    biases: Array
    """On the measurements, one noise level long."""
    hidden: Names
    """Conditions that the measurements cannot tell apart at steady state."""


def augment(linear: Linear, estimated: Names, measured: Names) -> Augmentation:
    """Physical disturbances explain what they can; biases take the output directions that are left."""
    model = linear.point.model
    scale, noise, levels = (
        model.scale.take(estimated),
        model.noise.take(measured),
        inventories(model),
    )
    held, level_scale = locate(model.states, levels), model.scale.take(levels)
    pace = level_scale * model.time_unit / model.settling_time
    A, B, C, D = linear.select(measured, estimated)
    states, drift = steady_response(A, B, held)
    sizes = np.r_[scale, level_scale]
    outputs = (C @ states + np.pad(D, ((0, 0), (0, len(levels))))) * sizes / noise[:, None]
    by_disturbance, by_level = np.split(
        np.vstack([outputs, drift * sizes / pace[:, None]]), [len(estimated)], axis=1
    )
    if levels and np.linalg.matrix_rank(by_level, _VISIBLE) < len(levels):
        raise InputError(f"{', '.join(levels)} integrates, and no sensor shows it: measure it")

    beyond_levels = null_space(by_level.T).T if levels else np.eye(len(measured))
    _, strengths, directions = np.linalg.svd(beyond_levels @ by_disturbance)
    seen, unseen = np.split(
        directions, [int((strengths > _VISIBLE * strengths.max(initial=1.0)).sum())]
    )
    explained = np.hstack([by_disturbance @ seen.T, by_level])

    undriven = (
        null_space(by_disturbance[len(measured) :].T, _VISIBLE) if levels else np.zeros((0, 0))
    )
    leaks = np.zeros((len(A), undriven.shape[1]))
    leaks[held] = pace[:, None] * undriven
    explained = np.hstack(
        [explained, np.vstack([np.zeros((len(measured), leaks.shape[1])), undriven])]
    )
    left = null_space((explained / np.linalg.norm(explained, axis=0)).T)[: len(measured)]
    biases = orth(left) if left.size else left
    hidden = tuple(
        name for name, share in zip(estimated, (unseen**2).sum(axis=0), strict=True) if share > 1e-4
    )
    return Augmentation(scale[:, None] * seen.T, leaks, noise[:, None] * biases, hidden)
