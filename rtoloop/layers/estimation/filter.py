"""What the linear and the extended Kalman filter share: their options, and the running filter."""

from abc import abstractmethod
from dataclasses import replace
from functools import lru_cache
from itertools import compress
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat
from scipy.linalg import block_diag

from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Conditions, Estimate, Measurement, Message
from rtoloop.hierarchy.named import Array, Vector, locate, shared
from rtoloop.hierarchy.options import Period
from rtoloop.layers.estimation.augmentation import Augmentation, augment
from rtoloop.layers.estimation.error_model import ErrorModel, slow_coordinates
from rtoloop.layers.estimation.first_state import PLAUSIBLE, first_state, misfit
from rtoloop.layers.estimation.jumps import JumpDetector
from rtoloop.layers.estimation.observer import Observer
from rtoloop.layers.estimation.recursion import correct, predict
from rtoloop.plants.analysis.linear import linearise, steady_response
from rtoloop.plants.analysis.steady import inventories, nominal_state
from rtoloop.plants.analysis.timescales import control_horizon
from rtoloop.plants.modelling.model import Model, Point

_DRIFT_HORIZONS = 10
"""The default `drift_time`. Slower, a step is noticed late; faster, noise reaches the inputs."""


class Filter(Layer):
    """Estimates states, disturbances and output biases from every measurement that arrives."""

    name = "filter"
    family = True
    stage = "estimate"
    reads = (Measurement,)
    may_read = (Conditions,)
    writes = (Estimate,)

    trigger: Literal["periodic", "once", "message"] = "message"
    estimate: list[str] | None = None
    """The disturbances and parameters to estimate. By default, the model's disturbances."""
    calibrate: list[str] = []
    """Parameters to fit to the first readings, if the model fits them only so."""
    measurements: list[str] | None = None
    """The sensors to use. By default, all."""
    drift_time: Period | None = None
    """How long a disturbance takes to wander by its scale. By default, ten control horizons."""
    bias_rate: PositiveFloat = 0.05
    """How far an output bias wanders in one sample, in noise levels."""
    jump_significance: float = Field(default=1e-4, ge=0, lt=1)
    """When estimates move one way for longer than this chance allows, the filter lets them jump.
    Zero turns it off."""
    input_noise: NonNegativeFloat = 0.001
    """The uncertainty of an input in each sample, in scales."""
    reduction: NonNegativeFloat = 1e-4
    """Hankel singular values below this share of the largest are residualised. Zero keeps every
    state."""

    def start(self, model: Model) -> None:
        self._running = RunningFilter(self, model)

    def receive(self, message: Message) -> bool:
        self._running.receive(message)
        return super().receive(message)

    def step(self, inbox: Inbox) -> Estimate | None:
        return self._running.step(inbox)

    def chosen_defaults(self) -> dict[str, Any]:
        chosen = {
            "estimate": list(self._running.estimated),
            "drift_time": format_time(self._running.drift_time),
        }
        return {key: value for key, value in chosen.items() if getattr(self, key) is None}

    @abstractmethod
    def _observer(self, errors: ErrorModel, walks: Augmentation) -> Observer:
        """The observer that starts at the steady state at which `errors` is linearised."""


class RunningFilter:
    """Takes in measurements as they arrive, and sends the estimate after the last."""

    def __init__(self, options: Filter, model: Model) -> None:
        self._options, self._model = options, model
        self.estimated = model.disturbances if options.estimate is None else tuple(options.estimate)
        self._measured = model.measurements
        if options.measurements is not None:
            self._measured = tuple(options.measurements)
        fitted = [*self.estimated, *options.calibrate]
        require_known("disturbance or parameter", fitted, model.conditions)
        require_known("measurement", self._measured, model.measurements)
        if not self._measured:
            raise InputError(
                f"{model.name} has no sensors to estimate from: declare some with m.measure()"
            )
        augment(linearise(nominal_state(model)), self.estimated, self._measured)  # It may refuse.

        self.drift_time = (
            ticks(options.drift_time)
            if options.drift_time
            else _DRIFT_HORIZONS * control_horizon(model)
        )
        self._rows = locate(model.names, self._measured)
        self._no_readings = Vector(self._measured, np.full(len(self._measured), np.nan))
        self._conditions = Vector(model.conditions, model.guess.theta)
        self._pending: list[Measurement] = []
        self._recursion: _Recursion | None = None
        self._time = 0

    def receive(self, message: Message) -> None:
        if isinstance(message, Measurement):
            self._pending.append(message)
        elif isinstance(message, Conditions):
            self._conditions = self._conditions.updated(message.values)

    def step(self, inbox: Inbox) -> Estimate | None:
        if not self._pending:
            return None
        model = self._model
        pending, self._pending = self._pending, []
        for measurement in pending:
            inputs = measurement.inputs.take(model.inputs)
            readings = self._readings(measurement.values)
            if self._recursion is None:
                self._recursion = self._begin(inputs, readings)
                self._time = measurement.time
            self._recursion.predict(inputs, self._conditions.array, measurement.time - self._time)
            self._time = measurement.time
            self._recursion.correct(readings)

        assert self._recursion is not None
        values, rates, biases = self._recursion.observer.report()
        values = values.copy()
        values[self._rows] += biases
        return Estimate(
            Vector(model.names, values),
            Vector(model.states, rates),
            Vector(self._measured, biases),
            lag=inbox.now - self._time,
        )

    def _readings(self, values: Vector) -> Array:
        if values.names == self._measured:
            return values.array
        if not shared(self._measured, values.names):
            raise InputError("the plant has none of the model's sensors: give them the same names")
        return self._no_readings.updated(values).array

    def _begin(self, inputs: Array, readings: Array) -> "_Recursion":
        model, options = self._model, self._options
        present = np.isfinite(readings)
        seen = Vector(compress(self._measured, present), readings[present])
        guess = Point(model, model.guess.w, inputs, self._conditions.array)
        point = first_state(guess, seen, self.estimated, options.calibrate)
        self._conditions = Vector(model.conditions, point.theta)

        try:
            linear = linearise(point)
            walks = augment(linear, self.estimated, self._measured)
        except SolveError:  # A plant that is shut down has no steady gains of its own.
            linear = replace(linearise(nominal_state(model)), point=point)
            walks = augment(linear, self.estimated, self._measured)
        errors = ErrorModel(linear, walks, slow_coordinates(linear, walks, options.reduction))
        unexplained = misfit(point, seen)
        bias_size = unexplained if unexplained > PLAUSIBLE else 1.0
        fitted_change = point.values.take(self.estimated) - guess.values.take(self.estimated)
        P = _first_covariance(errors, walks, bias_size, fitted_change)
        return _Recursion(options._observer(errors, walks), P, walks, options, self.drift_time)


class _Recursion:
    """The Kalman filter proper. Its process noise is

        Q = Aw diag(q dt) Aw' + Bu diag(r^2) Bu'

    where Aw and Bu are the sampled model's columns for the walks and for the inputs. A physical
    walk gains one scale squared in `drift_time`, which sets q; r is `input_noise`.
    """

    def __init__(
        self, observer: Observer, P: Array, walks: Augmentation, options: Filter, drift_time: int
    ) -> None:
        model = observer.errors.linear.point.model
        self.observer = observer
        self._P = self._first_P = P
        self._Qd = np.zeros_like(P)
        self._R = model.noise.take(walks.measured) ** 2
        self._q = np.r_[
            np.full(walks.physical, 1 / drift_time),
            np.full(walks.biases.shape[1], options.bias_rate**2 / model.sample_time),
        ]
        self._r = options.input_noise * model.scale.take(model.inputs)
        self._jumps = JumpDetector(observer.errors.physical, options.jump_significance)
        self._transition = lru_cache(maxsize=16)(self._sampled)

    def predict(self, inputs: Array, conditions: Array, ticks: int) -> None:
        self.observer.advance(inputs, conditions, ticks)
        if ticks:
            A, Q, self._Qd = self._transition(self.observer.errors, ticks)
            self._P = predict(self._P, A, Q)

    def correct(self, readings: Array) -> None:
        innovation = readings - self.observer.readings()
        C = self.observer.errors.C
        try:
            correction = correct(self._P, C, self._R, innovation)
        except SolveError:
            self._P = self._first_P  # So that one failure is not followed by others for good.
            raise
        if (widened := self._jumps.widened(self._P, self._Qd, correction)) is not None:
            correction = correct(widened, C, self._R, innovation)
        self._P = correction.covariance
        self.observer.shift(correction.change)

    def _sampled(self, errors: ErrorModel, ticks: int) -> tuple[Array, Array, Array]:
        """A, Q, and the part of Q that the physical walks make."""
        A, B = errors.sampled(ticks)
        by_walk = A[:, errors.physical.start :] * np.sqrt(self._q * ticks)
        by_input = B[:, : len(self._r)] * self._r
        by_physical = by_walk[:, : errors.physical.stop - errors.physical.start]
        return A, by_walk @ by_walk.T + by_input @ by_input.T, by_physical @ by_physical.T


def _first_covariance(
    errors: ErrorModel, walks: Augmentation, bias_size: float, fitted_change: Array
) -> Array:
    """The plant is likely steady at the start, with its disturbances known to about a scale.

    If they had to be fitted, it may instead be on the move, with the disturbances as declared. So
    the `fitted_change` is in doubt too, apart from the states.
    """
    linear, order = errors.linear, errors.physical.start
    model = linear.point.model
    held = locate(model.states, inventories(model))
    steady_states = steady_response(linear.A, walks.on_states(linear), held)[0][:, : walks.physical]
    through_z = steady_states - errors.states[:, errors.physical]
    steady_z = np.linalg.lstsq(errors.states[:, :order], through_z)[0]
    by_walk = np.vstack([steady_z, np.eye(walks.physical)])
    if_moving = np.zeros(len(by_walk))
    fitted_walks = np.linalg.lstsq(walks.disturbances, fitted_change)[0]
    if_moving[order : order + len(fitted_walks)] = fitted_walks
    physical = by_walk @ by_walk.T + np.outer(if_moving, if_moving)
    return block_diag(physical, bias_size**2 * np.eye(walks.biases.shape[1]))
