"""The extended Kalman filter."""

import numpy as np
from pydantic import NonNegativeFloat

from rtoloop.hierarchy.named import Array, locate
from rtoloop.layers.estimation.filter import Filter
from rtoloop.plants.analysis.linear import Linear, discretise, linearise, steady_response
from rtoloop.plants.analysis.steady import consistent, inventories
from rtoloop.plants.modelling.model import Point
from rtoloop.plants.simulation.simulator import simulator


class ExtendedKalmanFilter(Filter):
    """Kalman filter that predicts with the nonlinear model, and follows it with its linearisation."""

    name = "extended-kalman-filter"

    relinearise: NonNegativeFloat = 0.3
    """Differentiate again when a variable has moved by this many scales. Zero does so at every sample."""

    def _begin(self, linear: Linear) -> None:
        super()._begin(linear)
        model = self._model
        self._point = linear.point
        self._drift = np.zeros(len(self._walk_rates))
        self._ranges, self._condition_ranges = (
            model.ranges(model.internals),
            model.ranges(model.conditions),
        )
        self._on_conditions = np.zeros((len(model.conditions), self._walks.disturbances.shape[1]))
        self._on_conditions[locate(model.conditions, self._estimated)] = self._walks.disturbances
        self._scale = model.scale.take(model.internals + model.inputs + model.conditions)
        self._linearise(linear)
        states = len(model.states)
        walk_on_states = self._dynamics[:states, states : states + self._physical]
        steady = steady_response(
            linear.A, walk_on_states, locate(model.states, inventories(model))
        )[0]
        self._covariance = self._initial_covariance(steady[:, : self._physical])

    def _linearise(self, linear: Linear) -> None:
        walks = self._walks
        A, B, C, D = linear.select(self._measured, self._estimated)
        top = np.hstack(
            [A, B @ walks.disturbances, walks.leaks, np.zeros((len(A), walks.biases.shape[1]))]
        )
        self._dynamics = np.pad(top, ((0, len(self._drift)), (0, 0)))
        self._by_input = np.pad(
            linear.B[:, : len(self._model.inputs)], ((0, len(self._drift)), (0, 0))
        )
        self._sensing = np.hstack(
            [C, D @ walks.disturbances, np.zeros((len(C), walks.leaks.shape[1])), walks.biases]
        )
        self._anchor = _stacked(linear.point)
        self._transitions: dict[int, tuple[Array, Array]] = {}

    @property
    def _theta(self) -> Array:
        walked = self._on_conditions @ self._drift[: self._on_conditions.shape[1]]
        return _within(self._conditions.array + walked, self._condition_ranges)

    @property
    def _leaks(self) -> Array:
        return self._walks.leaks @ self._drift[self._on_conditions.shape[1] : self._physical]

    @property
    def _biases(self) -> Array:
        return self._walks.biases @ self._drift[self._physical :]

    def _advance(self, inputs: Array, length: int) -> None:
        model = self._model
        duration = length / model.time_unit
        self._point = Point(model, self._point.w, inputs, self._theta)
        if not length:
            self._point = consistent(self._point)
            return
        self._point = simulator(model).advance(self._point, duration).end
        if self._walks.leaks.size:
            self._shift(self._leaks * duration)
        if (abs(_stacked(self._point) - self._anchor) >= self.relinearise * self._scale).any():
            self._linearise(linearise(self._point))
        if length not in self._transitions:
            transition, by_input = discretise(self._dynamics, self._by_input, duration)
            self._transitions[length] = (
                transition,
                self._process_noise(transition, by_input, length),
            )
        transition, noise = self._transitions[length]
        self._covariance = transition @ self._covariance @ transition.T + noise

    def _shift(self, change: Array) -> None:
        """Move the states, and take up the present conditions."""
        w = self._point.w.copy()
        w[: len(change)] += change
        self._point = consistent(
            Point(self._model, _within(w, self._ranges), self._point.u, self._theta)
        )

    def _correct(self, readings: Array) -> None:
        innovation = readings - self._point.values.array[self._rows] - self._biases
        correction, self._covariance = self._update(self._covariance, self._sensing, innovation)
        states = len(self._model.states)
        self._drift += correction[states:]
        self._shift(correction[:states])

    def _report(self) -> tuple[Array, Array, Array]:
        leaks = self._leaks
        return (
            self._point.values.array.copy(),
            self._point.residual[: len(leaks)] + leaks,
            self._biases,
        )


def _within(values: Array, ranges: tuple[Array, Array]) -> Array:
    return np.minimum(np.maximum(values, ranges[0]), ranges[1])


def _stacked(point: Point) -> Array:
    return np.concatenate([point.w, point.u, point.theta])
