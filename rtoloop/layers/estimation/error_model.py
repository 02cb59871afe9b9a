"""The linear model along which a filter carries its covariance."""

from functools import partial

import numpy as np

from rtoloop.hierarchy.named import Array, locate
from rtoloop.layers.estimation.augmentation import Augmentation
from rtoloop.plants.analysis.large import is_large
from rtoloop.plants.analysis.large.matrices import in_scales
from rtoloop.plants.analysis.linear import Linear, discretise
from rtoloop.plants.analysis.reduction import balanced_bases, residualise, unreduced
from rtoloop.plants.modelling.model import kept_while_same

MOST_UNREDUCED_STATES = 30
"""A model with no more states than this is not worth reducing."""

Coordinates = tuple[Array, Array]
"""V and W. The kept coordinates are z = W'x."""


class ErrorModel:
    """A linearisation, joined with the random walks:

        ds/dt = A s + B v,    readings = C s + D v

    The filter's state s is (z, physical walks, biases), where z are the model's states or fewer
    coordinates for them. v holds the known drivers: the inputs, then the conditions. All are
    deviations from the point of the linearisation.
    """

    def __init__(
        self, linear: Linear, walks: Augmentation, coordinates: Coordinates | None
    ) -> None:
        """With no `coordinates`, every state is kept."""
        self.linear, self.coordinates = linear, coordinates
        self._biases = walks.biases.shape[1]
        by_driver = np.hstack([linear.B, walks.on_states(linear)])
        if coordinates is None:
            reduced = unreduced(linear.A, by_driver)
        else:
            reduced = residualise(linear.compact_A, by_driver, *coordinates)
        order = len(reduced.A)
        self.physical = slice(order, order + walks.physical)
        """Where the disturbances and leaks stand in s."""
        self.size = order + walks.physical + self._biases

        self.states = self._by_state_and_driver(reduced.lift, reduced.feed)
        """The model's states, as a matrix that multiplies (s, v)."""
        self.lift = np.ascontiguousarray(self.states[:, : self.size])
        """Its columns for s."""
        motion = self._by_state_and_driver(reduced.A, reduced.B)
        self.rates = reduced.basis @ motion
        """Their derivatives, likewise."""
        self.A, self.B = np.hsplit(np.pad(motion, ((0, self.size - order), (0, 0))), [self.size])

        self._feedthrough = np.hstack([linear.D, walks.on_variables(linear)])
        readings = self.variables(locate(linear.point.model.names, walks.measured))
        readings[:, self.physical.stop : self.size] = walks.biases
        self.C, self.D = map(np.ascontiguousarray, np.hsplit(readings, [self.size]))

    def variables(self, rows: Array) -> Array:
        """The model's variables at `rows`, without biases, as a matrix that multiplies (s, v)."""
        no_state = np.zeros((len(rows), self.physical.start))
        direct = self._by_state_and_driver(no_state, self._feedthrough[rows])
        return self.linear.compact_C[rows] @ self.states + direct

    def from_states(self, changes: Array) -> Array:
        """Columns of changes in the model's states, as changes in s."""
        if self.coordinates is not None:
            changes = self.coordinates[1].T @ changes
        return np.vstack([changes, np.zeros((self.size - len(changes), changes.shape[1]))])

    def is_sound(self) -> bool:
        """Coordinates chosen far from here can give a mode that runs away within one sample."""
        if self.coordinates is None:
            return True
        model = self.linear.point.model
        growth = np.linalg.eigvals(self.A).real.max() * model.sample_time / model.time_unit
        return bool(growth < 1)

    def sampled(self, ticks: int) -> tuple[Array, Array]:
        """A and B over one step of this length."""
        return discretise(self.A, self.B, ticks / self.linear.point.model.time_unit)

    def _by_state_and_driver(self, by_z: Array, by_driver: Array) -> Array:
        """From columns for z and for (v, physical walks), to columns for (s, v)."""
        by_known, by_walk = np.hsplit(by_driver, [len(self.linear.drivers)])
        by_bias = np.zeros((len(by_z), self._biases))
        return np.hstack([by_z, by_walk, by_bias, by_known])


def slow_coordinates(
    linear: Linear, walks: Augmentation, state_noise: Array, tolerance: float
) -> Coordinates | None:
    """The balanced coordinates through which inputs, walks and noise reach sensors and limits."""
    model = linear.point.model
    if len(model.states) <= MOST_UNREDUCED_STATES or not tolerance:
        return None
    watched = walks.measured + tuple(limit.variable for limit in model.limits.values())
    B, C, _ = linear.between(watched, model.inputs)
    driving = np.hstack([B * model.scale.take(model.inputs), walks.on_states(linear), state_noise])
    scaled_C = C / model.scale.take(watched)[:, None]
    if not is_large(len(B)):
        # The strategies and seeds of a study mostly start alike.
        key = linear.A.tobytes(), driving.tobytes(), scaled_C.tobytes(), tolerance
        balance = partial(balanced_bases, linear.A, driving, scaled_C, tolerance)
        return kept_while_same(model, "slow coordinates", key, balance)
    scale = model.scale.take(model.states)
    A = in_scales(linear.compact_A, scale)
    V, W = balanced_bases(A, driving / scale[:, None], scaled_C * scale, tolerance)
    return V * scale[:, None], W / scale[:, None]
