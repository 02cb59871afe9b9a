"""The linear Kalman filter."""

from functools import lru_cache

import numpy as np
from pydantic import NonNegativeFloat

from rtoloop.hierarchy.named import Array, locate
from rtoloop.layers.estimation.filter import Filter
from rtoloop.plants.analysis.linear import Linear, discretise, steady_response
from rtoloop.plants.analysis.reduction import Reduced, balanced_residualisation, unreduced
from rtoloop.plants.analysis.steady import inventories

_SMALL = 30
"""A model with no more states than this is not worth reducing."""


class KalmanFilter(Filter):
    """Kalman filter on states, physical disturbances and output biases, linearised where the run starts."""

    name = "kalman-filter"

    reduction: NonNegativeFloat = 1e-4
    """Hankel singular values below this share of the largest are residualised. Zero keeps every state."""

    def _begin(self, linear: Linear) -> None:
        super()._begin(linear)
        model, walks, drivers = self._model, self._walks, len(linear.drivers)
        columns = locate(linear.drivers, self._estimated)
        walk_on_states = np.hstack([linear.B[:, columns] @ walks.disturbances, walks.leaks])
        walk_on_outputs = np.pad(
            linear.D[:, columns] @ walks.disturbances, ((0, 0), (0, walks.leaks.shape[1]))
        )
        small = self._reduce(linear, walk_on_states)
        order, biases = len(small.A), walks.biases.shape[1]

        # The filter's state is (reduced states, physical walks, biases); the known drivers come after it.
        def spread(by_state: Array, by_driver: Array) -> Array:
            known, physical = np.split(by_driver, [drivers], axis=1)
            return np.hstack([by_state, physical, np.zeros((len(known), biases)), known])

        self._size = size = order + self._physical + biases
        self._dynamics = np.pad(spread(small.A, small.B), ((0, size - order), (0, 0)))
        self._values = spread(
            linear.C @ small.lift, linear.C @ small.feed + np.hstack([linear.D, walk_on_outputs])
        )
        self._rates = small.basis @ self._dynamics[:order]
        self._sensing = self._values[self._rows]
        self._sensing[:, size - biases : size] = walks.biases
        self._origin = linear.point.values.array
        self._known_origin = np.r_[linear.point.u, linear.point.theta]
        self._state = np.zeros(size + drivers)
        self._transition = lru_cache(maxsize=64)(self._discretised)

        held = locate(model.states, inventories(model))
        steady = steady_response(linear.A, walk_on_states, held)[0][:, : self._physical]
        self._covariance = self._initial_covariance(
            np.linalg.lstsq(small.lift, steady - small.feed[:, drivers:])[0]
        )

    def _reduce(self, linear: Linear, walk_on_states: Array) -> Reduced:
        model, B = self._model, np.hstack([linear.B, walk_on_states])
        if len(linear.A) <= _SMALL or not self.reduction:
            return unreduced(linear.A, B)
        watched = (*self._measured, *(limit.variable for limit in model.limits.values()))
        A, by_input, C, _ = linear.select(watched, model.inputs)
        driving = np.hstack([by_input * model.scale.take(model.inputs), walk_on_states])
        return balanced_residualisation(
            A, B, C / model.scale.take(watched)[:, None], self.reduction, driving
        )

    def _discretised(self, length: int) -> tuple[Array, Array, Array]:
        A, B = np.split(self._dynamics, [self._size], axis=1)
        transition, by_driver = discretise(A, B, length / self._model.time_unit)
        noise = self._process_noise(transition, by_driver[:, : len(self._model.inputs)], length)
        return np.hstack([transition, by_driver]), transition, noise

    def _advance(self, inputs: Array, length: int) -> None:
        self._state[self._size :] = (
            np.concatenate([inputs, self._conditions.array]) - self._known_origin
        )
        whole, transition, noise = self._transition(length)
        self._state[: self._size] = whole @ self._state
        self._covariance = transition @ self._covariance @ transition.T + noise

    def _correct(self, readings: Array) -> None:
        innovation = readings - self._origin[self._rows] - self._sensing @ self._state
        correction, self._covariance = self._update(
            self._covariance, self._sensing[:, : self._size], innovation
        )
        self._state[: self._size] += correction

    def _report(self) -> tuple[Array, Array, Array]:
        biases = self._walks.biases
        state = self._state
        return (
            self._origin + self._values @ state,
            self._rates @ state,
            biases @ state[self._size - biases.shape[1] : self._size],
        )
