"""Which random walks to add to a model, so that a filter is offset-free and still detectable."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, null_space, orth

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.plants.analysis.linear import Linear, steady_response
from rtoloop.plants.analysis.steady import inventories

_VISIBLE = 1e-7
"""A singular value below this share of the largest is rounding."""
_HIDDEN_SHARE = 1e-4
"""A condition counts as hidden if this much of it lies in directions that no sensor shows."""


@dataclass(frozen=True)
class Augmentation:
    """Each column is the effect of one random walk. There are as many walks as measurements."""

    estimated: Names
    scales: Array
    """Of the estimated conditions."""
    measured: Names
    disturbances: Array
    """On the estimated conditions, one scale long."""
    leaks: Array
    """On the states' derivatives, for each integrator that no disturbance drives."""
    biases: Array
    """On the measurements, one noise level long."""
    hidden: Names
    """Conditions that the measurements cannot tell apart at steady state."""

    @property
    def physical(self) -> int:
        """How many walks act on the plant: the disturbances, then the leaks."""
        return self.disturbances.shape[1] + self.leaks.shape[1]

    def from_conditions(self, sizes: Array, leak: float) -> Array:
        """The physical walks that stand for a change of each estimated condition, and each leak.

        Each is a column. A part that the sensors cannot show is left out.
        """
        in_scales = self.disturbances / self.scales[:, None]
        return block_diag(in_scales.T * (sizes / self.scales), leak * np.eye(self.leaks.shape[1]))

    def on_states(self, linear: Linear) -> Array:
        """What each physical walk adds to the states' derivatives."""
        columns = locate(linear.drivers, self.estimated)
        return np.hstack([linear.B[:, columns] @ self.disturbances, self.leaks])

    def on_variables(self, linear: Linear) -> Array:
        """What each physical walk adds to every variable at once. A leak adds nothing."""
        columns = locate(linear.drivers, self.estimated)
        by_leak = np.zeros((len(linear.D), self.leaks.shape[1]))
        return np.hstack([linear.D[:, columns] @ self.disturbances, by_leak])


def augment(linear: Linear, estimated: Names, noise: Vector) -> Augmentation:
    """Physical disturbances explain what they can; biases take the directions that are left.

    `noise` has the noise level of each sensor to use.

    The test is that of Muske and Badgwell (2002): the steady effects of the walks and of the
    inventories, on the readings and on the inventories' drift, must form a regular matrix.
    """
    model = linear.point.model
    measured, levels = noise.names, inventories(model)
    unit_drift = model.scale.take(levels) * model.time_unit / model.settling_time
    by_disturbance, by_level = _steady_effects(linear, estimated, noise, unit_drift)
    if levels and np.linalg.matrix_rank(by_level, _VISIBLE) < len(levels):
        raise InputError(f"{', '.join(levels)} integrates, and no sensor shows it: measure it")

    # The disturbances that show in a way that no inventory can.
    beyond_levels = null_space(by_level.T).T if levels else np.eye(len(measured))
    _, strengths, directions = np.linalg.svd(beyond_levels @ by_disturbance)
    rank = np.count_nonzero(strengths > _VISIBLE * strengths.max(initial=1.0))
    seen, unseen = directions[:rank], directions[rank:]

    # A leak for each inventory that no disturbance fills or drains.
    drift_by_disturbance = by_disturbance[len(measured) :]
    undriven = null_space(drift_by_disturbance.T, _VISIBLE) if levels else np.zeros((0, 0))
    leaks = np.zeros((len(model.states), undriven.shape[1]))
    leaks[locate(model.states, levels)] = unit_drift[:, None] * undriven
    by_leak = np.vstack([np.zeros((len(measured), undriven.shape[1])), undriven])

    explained = np.hstack([by_disturbance @ seen.T, by_level, by_leak])
    unexplained = null_space((explained / np.linalg.norm(explained, axis=0)).T)[: len(measured)]
    biases = orth(unexplained) if unexplained.size else unexplained

    unseen_shares = zip(estimated, (unseen**2).sum(axis=0), strict=True)
    return Augmentation(
        estimated,
        model.scale.take(estimated),
        measured,
        disturbances=model.scale.take(estimated)[:, None] * seen.T,
        leaks=leaks,
        biases=noise.array[:, None] * biases,
        hidden=tuple(name for name, share in unseen_shares if share > _HIDDEN_SHARE),
    )


def _steady_effects(
    linear: Linear, estimated: Names, noise: Vector, unit_drift: Array
) -> list[Array]:
    """Of one scale of each disturbance, and of each inventory.

    The rows are the readings, in noise levels, and then the inventories' drifts.
    """
    model = linear.point.model
    levels = inventories(model)
    B, C, D = linear.between(noise.names, estimated)
    states, drift = steady_response(linear.compact_A, B, locate(model.states, levels))
    readings = C @ states + np.pad(D, ((0, 0), (0, len(levels))))
    effects = np.vstack([readings / noise.array[:, None], drift / unit_drift[:, None]])
    return np.hsplit(effects * model.scale.take(estimated + levels), [len(estimated)])
