"""The linear Kalman filter."""

from functools import lru_cache

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.estimation.augmentation import Augmentation
from rtoloop.layers.estimation.error_model import ErrorModel
from rtoloop.layers.estimation.filter import Filter
from rtoloop.layers.estimation.observer import Observer


class KalmanFilter(Filter):
    """Kalman filter on states, disturbances and output biases, linearised where the run starts."""

    name = "kalman-filter"

    def _observer(self, errors: ErrorModel, walks: Augmentation) -> Observer:
        return LinearObserver(errors, walks)


class LinearObserver(Observer):
    """Predicts with the error model itself:  s = A s + B v,  readings = C s + D v."""

    def __init__(self, errors: ErrorModel, walks: Augmentation) -> None:
        self.errors = errors
        point = errors.linear.point
        self._start = point.values.array
        self._start_readings = point.values.take(walks.measured)
        self._start_drivers = np.r_[point.u, point.theta]
        self._variables = errors.variables(np.arange(len(self._start)))
        self._biases = walks.biases
        self._sampled = lru_cache(maxsize=16)(errors.sampled)
        self._s = np.zeros(errors.size)
        self._v = np.zeros(len(self._start_drivers))

    def advance(self, inputs: Array, conditions: Array, ticks: int) -> None:
        A, B = self._sampled(ticks)
        self._v = np.concatenate([inputs, conditions]) - self._start_drivers
        self._s = A @ self._s + B @ self._v

    def readings(self) -> Array:
        return self._start_readings + self.errors.C @ self._s + self.errors.D @ self._v

    def shift(self, change: Array) -> None:
        self._s = self._s + change

    def report(self) -> tuple[Array, Array, Array]:
        both = np.concatenate([self._s, self._v])
        biases = self._biases @ self._s[self.errors.physical.stop :]
        return self._start + self._variables @ both, self.errors.rates @ both, biases
