"""What all filters share: how they start, take in measurements and send estimates."""

from abc import abstractmethod
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Conditions, Estimate, Measurement, Message
from rtoloop.hierarchy.named import Array, Names, Vector, locate, shared
from rtoloop.layers.estimation.augmentation import Augmentation, augment
from rtoloop.layers.estimation.early_step import first_sample
from rtoloop.layers.estimation.error_model import ErrorModel, slow_coordinates
from rtoloop.layers.estimation.first_state import PLAUSIBLE, first_state, misfit
from rtoloop.layers.estimation.noise import ProcessNoise, first_covariance, noise_levels
from rtoloop.layers.estimation.observer import Observer
from rtoloop.layers.estimation.options import FilterOptions
from rtoloop.layers.estimation.recursion import Recursion, Refinement
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.slow_modes import linearise_for_design
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.analysis.timescales import control_horizon
from rtoloop.plants.modelling.model import Model, Point

_DRIFT_HORIZONS = 10
"""The default `drift_time`. Slower, a step is noticed late; faster, noise reaches the inputs."""


class Filter(FilterOptions):
    """Estimates states, disturbances and output biases from every measurement that arrives."""

    name = "filter"
    family = True
    stage = "estimate"
    reads = (Measurement,)
    may_read = (Conditions,)
    writes = (Estimate,)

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

    def _refinement(self, model: Model, estimated: Names) -> Refinement | None:
        return None


class RunningFilter:
    """Takes in measurements as they arrive, and sends the estimate after the last."""

    def __init__(self, options: Filter, model: Model) -> None:
        self._options, self._model = options, model
        self.estimated = model.disturbances if options.estimate is None else tuple(options.estimate)
        self._measured = model.measurements
        if options.measurements is not None:
            self._measured = tuple(options.measurements)
        fitted = [*self.estimated, *(options.calibrate or ())]
        require_known("disturbance or parameter", fitted, model.conditions)
        require_known("measurement", self._measured, model.measurements)
        if not self._measured:
            raise InputError(
                f"{model.name} has no sensors to estimate from: declare some with m.measure()"
            )

        self.drift_time = (
            ticks(options.drift_time)
            if options.drift_time
            else _DRIFT_HORIZONS * control_horizon(model)
        )
        self._noise = noise_levels(options, model, self.estimated, self._measured, self.drift_time)
        nominal = linearise(nominal_state(model))
        augment(nominal, self.estimated, self._noise.sensors)  # It may refuse.

        self._rows = locate(model.names, self._measured)
        self._no_readings = Vector(self._measured, np.full(len(self._measured), np.nan))
        self._conditions = Vector(model.conditions, model.guess.theta)
        self._pending: list[Measurement] = []
        self._recursion: Recursion | None = None
        self._refinement = options._refinement(model, self.estimated)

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
            self._take_in(measurement, inbox)

        assert self._recursion is not None
        values, rates, biases = self._recursion.observer.report()
        values[self._rows] += biases
        return Estimate(
            Vector(model.names, values),
            Vector(model.states, rates),
            Vector(self._measured, biases),
            lag=inbox.now - self._recursion.time,
        )

    def _take_in(self, measurement: Measurement, inbox: Inbox) -> None:
        inputs = measurement.inputs.take(self._model.inputs)
        readings = self._readings(measurement.values)
        if self._recursion is None:
            self._recursion = self._begin(measurement.time, inputs, readings)
            self._restart_refinement(self._recursion)
        try:
            step = self._recursion.step(measurement, inputs, self._conditions.array, readings)
        except SolveError:
            self._restart_refinement(self._recursion)
            raise
        if self._refinement is not None:
            try:
                self._refinement.refine(self._recursion, step)
            except SolveError as error:
                inbox.note(f"{error}, so the Kalman update stands in", "fallback")

    def _restart_refinement(self, recursion: Recursion) -> None:
        if self._refinement is not None:
            self._refinement.restart(recursion)

    def _readings(self, values: Vector) -> Array:
        if values.names == self._measured:
            return values.array
        if not shared(self._measured, values.names):
            raise InputError("the plant has none of the model's sensors: give them the same names")
        return self._no_readings.updated(values).array

    def _begin(self, time: int, inputs: Array, readings: Array) -> Recursion:
        model, options, noise = self._model, self._options, self._noise
        present = np.isfinite(readings)
        seen = Vector(compress(self._measured, present), readings[present])
        guess = Point(model, model.guess.w, inputs, self._conditions.array)
        seen, step = first_sample(seen, guess)
        point = first_state(guess, seen, noise.sensors, self.estimated, options.calibrate)
        self._conditions = Vector(model.conditions, point.theta)

        try:
            linear = linearise_for_design(point)
            walks = augment(linear, self.estimated, noise.sensors)
        except SolveError:  # A plant that is shut down has no steady gains of its own.
            linear = replace(linearise(nominal_state(model)), point=point)
            walks = augment(linear, self.estimated, noise.sensors)
        coordinates = slow_coordinates(linear, walks, noise.on_states, options.reduction)
        errors = ErrorModel(linear, walks, coordinates)
        unexplained = misfit(point, seen, noise.sensors)
        bias_size = unexplained if unexplained > PLAUSIBLE else 1.0
        fitted_change = point.values.take(self.estimated) - guess.values.take(self.estimated)
        recent_change = fitted_change + step.take(self.estimated)
        P = first_covariance(errors, walks, noise, bias_size, recent_change)
        return Recursion(
            options._observer(errors, walks),
            P,
            noise.sensors,
            ProcessNoise(noise, walks),
            options.jump_significance,
            time,
        )
