"""The extended Kalman filter."""

from dataclasses import replace

import numpy as np
from pydantic import NonNegativeFloat

from rtoloop.hierarchy.named import Array, locate
from rtoloop.layers.estimation.filter import Filter
from rtoloop.plants.linear import Linear, discretise, linearise, steady_response
from rtoloop.plants.model import Point
from rtoloop.plants.simulator import simulator
from rtoloop.plants.steady import consistent, inventories


class ExtendedKalmanFilter(Filter):
    """Kalman filter that predicts with the nonlinear model, and follows it with its linearisation."""

    name = "extended-kalman-filter"

    relinearise: NonNegativeFloat = 0.05
    """Differentiate again when a variable has moved by this many scales. Zero does so at every sample."""

    def _begin(self, linear: Linear) -> None:
        super()._begin(linear)
        model = self._model
        self._point = linear.point
        self._drift = np.zeros(len(self._walk_rates))
        self._columns = locate(model.conditions, self._estimated)
        self._scale = model.scale.take(model.internals + model.inputs + model.conditions)
        self._linearise(linear)
        states = len(model.states)
        walk_on_states = self._dynamics[:states, states : states + self._physical]
        steady = steady_response(linear.A, walk_on_states, locate(model.states, inventories(model)))[0]
        self._covariance = self._initial_covariance(steady[:, : self._physical])

    def _linearise(self, linear: Linear) -> None:
        walks = self._walks
        A, B, C, D = linear.select(self._measured, self._estimated)
        top = np.hstack([A, B @ walks.disturbances, walks.leaks, np.zeros((len(A), walks.biases.shape[1]))])
        self._dynamics = np.pad(top, ((0, len(self._drift)), (0, 0)))
        self._by_input = np.pad(linear.B[:, : len(self._model.inputs)], ((0, len(self._drift)), (0, 0)))
        self._sensing = np.hstack([C, D @ walks.disturbances, np.zeros((len(C), walks.leaks.shape[1])), walks.biases])
        self._anchor = _stacked(linear.point)
        self._transitions: dict[int, tuple[Array, Array]] = {}

    def _parts(self) -> tuple[Array, Array, Array]:
        """The present conditions, leaks and biases."""
        walks, model = self._walks, self._model
        disturbances, leaks, biases = np.split(self._drift, [walks.disturbances.shape[1], self._physical])
        theta = self._conditions.array.copy()
        theta[self._columns] += walks.disturbances @ disturbances
        return np.clip(theta, *model.ranges(model.conditions)), walks.leaks @ leaks, walks.biases @ biases

    def _advance(self, inputs: Array, length: int) -> None:
        model, (theta, leaks, _) = self._model, self._parts()
        duration = length / model.time_unit
        self._point = Point(model, self._point.w, inputs, theta)
        if not length:
            self._point = consistent(self._point)
            return
        self._point = simulator(model).advance(self._point, duration).end
        if leaks.any():
            self._shift(leaks * duration, theta)
        if (abs(_stacked(self._point) - self._anchor) >= self.relinearise * self._scale).any():
            self._linearise(linearise(self._point))
        if length not in self._transitions:
            transition, by_input = discretise(self._dynamics, self._by_input, duration)
            self._transitions[length] = transition, self._process_noise(transition, by_input, length)
        transition, noise = self._transitions[length]
        self._covariance = transition @ self._covariance @ transition.T + noise

    def _shift(self, change: Array, theta: Array) -> None:
        model = self._model
        w = self._point.w + np.pad(change, (0, len(model.algebraics)))
        self._point = consistent(replace(self._point, w=np.clip(w, *model.ranges(model.internals)), theta=theta))

    def _correct(self, readings: Array) -> None:
        innovation = readings - self._point.values.array[self._rows] - self._parts()[2]
        correction, self._covariance = self._update(self._covariance, self._sensing, innovation)
        states, drift = np.split(correction, [len(self._model.states)])
        self._drift += drift
        self._shift(states, self._parts()[0])

    def _report(self) -> tuple[Array, Array, Array]:
        _, leaks, biases = self._parts()
        return self._point.values.array.copy(), self._point.residual[: len(leaks)] + leaks, biases


def _stacked(point: Point) -> Array:
    return np.concatenate([point.w, point.u, point.theta])
