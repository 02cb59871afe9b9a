"""What the linear and the extended Kalman filter share: options, the covariance recursion, missing data."""

import math
from contextlib import suppress
from itertools import compress
from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat
from scipy.linalg import block_diag
from scipy.linalg.lapack import dpotrf, dtrtri

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Conditions, Estimate, Measurement, Message
from rtoloop.hierarchy.named import Array, Vector, locate, shared
from rtoloop.hierarchy.options import Period
from rtoloop.layers.estimation.augmentation import augment
from rtoloop.layers.estimation.fitting import ParameterEstimator
from rtoloop.layers.estimation.jumps import JumpDetector
from rtoloop.plants.analysis.linear import Linear, linearise
from rtoloop.plants.analysis.steady import nominal_state, settle
from rtoloop.plants.modelling.model import Model, Point

_PLAUSIBLE = 6.0
"""In noise levels."""


class Filter(Layer):
    """Estimates states, disturbances and output biases. It takes in every measurement that arrives."""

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
    """How long a disturbance takes to wander by its scale. By default, the model's settling time."""
    bias_rate: PositiveFloat = 0.05
    """How far an output bias wanders in one sample, in noise levels."""
    jump_significance: float = Field(default=1e-4, ge=0, lt=1)
    """When estimates move one way for longer than this chance allows, the filter lets them jump. Zero turns it off."""
    input_noise: NonNegativeFloat = 0.001
    """The uncertainty of an input in each sample, in scales."""

    def start(self, model: Model) -> None:
        self._model = model
        self._estimated = model.disturbances if self.estimate is None else tuple(self.estimate)
        self._measured = (
            model.measurements if self.measurements is None else tuple(self.measurements)
        )
        require_known(
            "disturbance or parameter", [*self._estimated, *self.calibrate], model.conditions
        )
        require_known("measurement", self._measured, model.measurements)
        if not self._measured:
            raise InputError(
                f"{model.name} has no sensors to estimate from: declare some with m.measure()"
            )
        augment(linearise(nominal_state(model)), self._estimated, self._measured)
        self._variance = model.noise.take(self._measured) ** 2
        self._rows = locate(model.names, self._measured)
        self._blank = Vector(self._measured, np.full(len(self._measured), np.nan))
        self._pending: list[Measurement] = []
        self._time: int | None = None
        self._conditions = Vector(model.conditions, model.guess.theta)

    def receive(self, message: Message) -> bool:
        if isinstance(message, Measurement):
            self._pending.append(message)
        elif isinstance(message, Conditions):
            self._conditions = self._conditions.updated(message.values)
        return super().receive(message)

    def step(self, inbox: Inbox) -> Estimate | None:
        pending, self._pending = self._pending, []
        if not pending:
            return None
        for measurement in pending:
            inputs = measurement.inputs.take(self._model.inputs)
            if self._time is None:
                self._begin(
                    linearise(self._first_state(inputs, self._readings(measurement.values)))
                )
            self._advance(inputs, 0 if self._time is None else measurement.time - self._time)
            self._time = measurement.time
            self._correct(self._readings(measurement.values))
        values, rates, biases = self._report()
        values[self._rows] += biases
        model = self._model
        vectors = (
            Vector(model.names, values),
            Vector(model.states, rates),
            Vector(self._measured, biases),
        )
        return Estimate(*vectors, lag=inbox.now - measurement.time)

    def _readings(self, values: Vector) -> Array:
        if values.names == self._measured:
            return values.array
        if not shared(self._measured, values.names):
            raise InputError("the plant has none of the model's sensors: give them the same names")
        return self._blank.updated(values).array

    def _first_state(self, inputs: Array, readings: Array) -> Point:
        """The model's steady state, fitted to the readings if they are far from it. The biases start with the rest."""
        model, present = self._model, np.isfinite(readings)
        seen = Vector(compress(self._measured, present), readings[present])

        def misfit(point: Point) -> float:
            return float(
                abs((seen.array - point.values.take(seen)) / model.noise.take(seen)).max(initial=0)
            )

        point = settle(Point(model, model.guess.w, inputs, self._conditions.array))
        estimator = ParameterEstimator(estimate=list(self._estimated))
        with suppress(SolveError):
            if misfit(point) > _PLAUSIBLE:
                point = estimator.fit(point, point, seen).point
            if self.calibrate and misfit(point) > _PLAUSIBLE:
                calibrated = estimator.widened(model, self.calibrate).fit(point, point, seen).point
                point = point if misfit(calibrated) > _PLAUSIBLE else calibrated
        self._conditions = Vector(model.conditions, point.theta)
        self._bias_doubt = misfit(point) if misfit(point) > _PLAUSIBLE else 1.0
        return point

    def _begin(self, linear: Linear) -> None:
        """Start at a steady state. Subclasses set the state and its covariance."""
        model = self._model
        self._walks = walks = augment(linear, self._estimated, self._measured)
        drift_time = ticks(self.drift_time) if self.drift_time else model.settling_time
        self._physical = walks.disturbances.shape[1] + walks.leaks.shape[1]
        rates = [1 / drift_time] * self._physical + [
            self.bias_rate**2 / model.sample_time
        ] * walks.biases.shape[1]
        self._walk_rates = np.array(rates)
        """Variance gained per tick."""
        self._jumps = JumpDetector(self._physical, len(rates), self.jump_significance)

    def _initial_covariance(self, steady_gain: Array) -> Array:
        """The plant is steady at the start, but its disturbances are known only to about a scale."""
        spread = np.vstack([steady_gain, np.eye(self._physical)])
        return block_diag(
            spread @ spread.T, self._bias_doubt**2 * np.eye(len(self._walk_rates) - self._physical)
        )

    def _process_noise(self, transition: Array, by_input: Array, length: int) -> Array:
        model = self._model
        walks = transition[:, len(transition) - len(self._walk_rates) :] * np.sqrt(
            self._walk_rates * length
        )
        inputs = by_input * model.scale.take(model.inputs) * self.input_noise
        return walks @ walks.T + inputs @ inputs.T

    def _update(self, covariance: Array, sensing: Array, innovation: Array) -> tuple[Array, Array]:
        """The correction to the state, and the new covariance. NaN marks a missing reading."""
        variance = self._variance
        if not math.isfinite(innovation.dot(innovation)):
            if not (present := np.isfinite(innovation)).any():
                return np.zeros(len(covariance)), covariance
            sensing, innovation, variance = sensing[present], innovation[present], variance[present]
        cross = sensing @ covariance
        spread = cross @ sensing.T
        spread.ravel()[:: len(spread) + 1] += variance
        root, status = dpotrf(spread, lower=True)
        whitening = dtrtri(root, lower=True)[0]
        whitened = whitening @ cross
        correction = whitening @ innovation @ whitened
        if status or not math.isfinite(correction.dot(correction)):
            raise SolveError("the filter has diverged: check the model's scales and noise levels")
        explained = whitened.T @ whitened
        covariance = covariance - explained
        covariance += covariance.T.copy()
        covariance *= 0.5
        return correction, self._jumps.widened(covariance, correction, explained)

    def _advance(self, inputs: Array, length: int) -> None:
        raise NotImplementedError

    def _correct(self, readings: Array) -> None:
        raise NotImplementedError

    def _report(self) -> tuple[Array, Array, Array]:
        """Every variable (a fresh array, without biases), the states' derivatives, and the biases."""
        raise NotImplementedError
