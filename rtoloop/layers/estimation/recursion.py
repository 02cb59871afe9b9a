"""The Kalman recursion, with a memory for the samples whose readings arrive late."""

from functools import lru_cache

import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.messages import Measurement
from rtoloop.hierarchy.named import Array, Vector
from rtoloop.layers.estimation.covariance import Correction, correct, predict, remember
from rtoloop.layers.estimation.error_model import ErrorModel
from rtoloop.layers.estimation.jumps import JumpDetector
from rtoloop.layers.estimation.late_readings import Arrivals, SampleRegister
from rtoloop.layers.estimation.noise import ProcessNoise
from rtoloop.layers.estimation.observer import Observer


class Recursion:
    """The Kalman filter proper. Its state is (s, m), with s as in `ErrorModel`.

    When a sensor takes a sample that it will report later, the reading expected of it joins m:

        m_i = C_i s    at that time, and constant from then on

    Other readings go on correcting m_i through its covariance with s. When the sensor's reading
    arrives, it is a reading of m_i, which corrects the present s in the same way, and m_i is
    dropped. On a linear plant that is exact, and no step is ever done again.
    """

    def __init__(
        self,
        observer: Observer,
        P: Array,
        sensor_noise: Vector,
        process_noise: ProcessNoise,
        jump_significance: float,
    ) -> None:
        self.observer = observer
        self.expected = np.zeros(0)
        """The estimate of m."""
        self.P = self._first_P = P
        self._size = len(P)
        self._R = sensor_noise.array**2
        self._process_noise = process_noise
        self._Qd = np.zeros_like(P)
        self._register = SampleRegister(sensor_noise.names)
        self._jumps = JumpDetector(observer.errors.physical, jump_significance)
        self._transition = lru_cache(maxsize=16)(self._sampled)

    def predict(self, inputs: Array, conditions: Array, ticks: int) -> None:
        self.observer.advance(inputs, conditions, ticks)
        if ticks:
            A, Q, self._Qd = self._transition(self.observer.errors, ticks)
            self.P = predict(self.P, A, Q)

    def correct(self, measurement: Measurement, readings: Array) -> None:
        """`readings` are those of the measurement, in the order of the filter's sensors."""
        arrivals = self._register.arrivals(measurement, readings)
        try:
            innovation = arrivals.prompt - self.observer.readings()
            self._update(self.observer.errors.C, self._R, innovation, self._Qd)
            if arrivals.late_samples:
                self._update_with_late(arrivals)
        except SolveError:
            self._register.forget()
            self.expected = np.zeros(0)
            self.P = self.P[: self._size, : self._size]
            raise
        if arrivals.sampled or len(arrivals.kept) < len(self.expected):
            self._renew_memory(arrivals)

    def _update_with_late(self, arrivals: Arrivals) -> None:
        C = np.eye(len(self.P))[self._size :][arrivals.late_samples]
        innovation = arrivals.late - self.expected[arrivals.late_samples]
        self._update(C, self._R[arrivals.late_sensors], innovation, Qd=None)

    def _update(self, C: Array, R: Array, innovation: Array, Qd: Array | None) -> None:
        correction = self._correction(C, R, innovation)
        widening = self._jumps.widening(self.P, Qd, correction)
        if widening is not None:
            correction = correct(self.P + widening, C, R, innovation)
        self.P = correction.covariance
        self.observer.shift(correction.change[: self._size])
        if len(self.expected):
            self.expected = self.expected + correction.change[self._size :]

    def _correction(self, C: Array, R: Array, innovation: Array) -> Correction:
        try:
            return correct(self.P, C, R, innovation)
        except SolveError:
            self.P = self._first_P  # So that one failure is not followed by others for good.
            raise

    def _renew_memory(self, arrivals: Arrivals) -> None:
        new = self.observer.readings()[arrivals.sampled]
        self.expected = np.concatenate([self.expected[arrivals.kept], new])
        self.P = remember(self.P, arrivals.kept, self.observer.errors.C[arrivals.sampled])

    def _sampled(self, errors: ErrorModel, ticks: int) -> tuple[Array, Array, Array]:
        """A, Q, and the part of Q that the physical walks make."""
        A, G = self._process_noise.sampled(errors, ticks)
        by_physical = G[:, self._process_noise.physical]
        return A, G @ G.T, by_physical @ by_physical.T
