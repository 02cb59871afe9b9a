"""The Kalman recursion, with a memory for the samples whose readings arrive late."""

from abc import ABC, abstractmethod
from typing import NamedTuple
from weakref import WeakKeyDictionary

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

_MOST_STEP_LENGTHS = 16
"""For which one linearisation's transition is kept. Most runs have one or two."""


class Transition(NamedTuple):
    """s = A s + G w over one step, and Q = G G'. Qd is the part that the physical walks make."""

    A: Array
    G: Array
    Q: Array
    Qd: Array


class Step(NamedTuple):
    """All that went into one prediction and correction."""

    inputs: Array
    conditions: Array
    ticks: int
    arrivals: Arrivals
    jump: Array | None
    """What was added to P before the prompt readings were used."""
    late_jump: Array | None
    """And before the late ones."""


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
        time: int,
    ) -> None:
        self.observer = observer
        self.time = time
        """Of the estimate, in ticks."""
        self.sensor_noise = sensor_noise.array
        self.expected = np.zeros(0)
        """The estimate of m."""
        self.P = self._first_P = P
        self._size = len(P)
        self._R = sensor_noise.array**2
        self._process_noise = process_noise
        self._Qd = np.zeros_like(P)
        self._register = SampleRegister(sensor_noise.names)
        self._jumps = JumpDetector(observer.errors.physical, jump_significance)
        self._transitions: WeakKeyDictionary[ErrorModel, dict[int, Transition]]
        self._transitions = WeakKeyDictionary()

    def step(
        self, measurement: Measurement, inputs: Array, conditions: Array, readings: Array
    ) -> Step:
        """`inputs` and `readings` are those of the measurement, in the filter's order.

        If the prediction fails, the readings still correct the last estimate before that is
        raised. So they can lead it back to where the model can be integrated.
        """
        ticks = measurement.time - self.time
        failure = None
        try:
            self.observer.advance(inputs, conditions, ticks)
        except SolveError as error:
            failure = error
        self.time = measurement.time
        if ticks:
            A, _, Q, self._Qd = self.transition(self.observer.errors, ticks)
            self.P = predict(self.P, A, Q)

        arrivals = self._register.arrivals(measurement, readings)
        try:
            innovation = arrivals.prompt - self.observer.readings()
            jump = self._update(self.observer.errors.C, self._R, innovation, self._Qd)
            late_jump = self._update_with_late(arrivals) if arrivals.late_samples else None
        except SolveError:
            self._forget_samples()
            raise
        if arrivals.sampled or len(arrivals.kept) < len(self.expected):
            self._renew_memory(arrivals)
        if failure is not None:
            raise failure
        return Step(inputs, conditions, ticks, arrivals, jump, late_jump)

    def transition(self, errors: ErrorModel, ticks: int) -> Transition:
        known = self._transitions.setdefault(errors, {})
        if ticks not in known:
            if len(known) == _MOST_STEP_LENGTHS:
                known.clear()
            A, G = self._process_noise.sampled(errors, ticks)
            by_physical = G[:, self._process_noise.physical]
            known[ticks] = Transition(
                np.ascontiguousarray(A), G, G @ G.T, by_physical @ by_physical.T
            )
        return known[ticks]

    def _update_with_late(self, arrivals: Arrivals) -> Array | None:
        C = np.eye(len(self.P))[self._size :][arrivals.late_samples]
        innovation = arrivals.late - self.expected[arrivals.late_samples]
        return self._update(C, self._R[arrivals.late_sensors], innovation, Qd=None)

    def _update(self, C: Array, R: Array, innovation: Array, Qd: Array | None) -> Array | None:
        """Correct the estimate and P. Returns what was added to P for a jump, if anything."""
        correction = self._correction(C, R, innovation)
        widening = self._jumps.widening(self.P, Qd, correction)
        if widening is not None:
            correction = correct(self.P + widening, C, R, innovation)
        self.P = correction.covariance
        self.observer.shift(correction.change[: self._size])
        if len(self.expected):
            self.expected = self.expected + correction.change[self._size :]
        return widening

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

    def _forget_samples(self) -> None:
        self._register.forget()
        self.expected = np.zeros(0)
        self.P = self.P[: self._size, : self._size]


class Refinement(ABC):
    """Replaces the recursion's estimate by a better one after each step."""

    @abstractmethod
    def restart(self, recursion: Recursion) -> None:
        """Begin from the recursion as it stands: at the start, and after a step that failed."""

    @abstractmethod
    def refine(self, recursion: Recursion, step: Step) -> None:
        """If it raises `SolveError`, the recursion keeps its own estimate."""
