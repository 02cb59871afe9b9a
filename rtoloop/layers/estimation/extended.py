"""The extended Kalman filter."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from pydantic import NonNegativeFloat

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.layers.estimation.augmentation import Augmentation
from rtoloop.layers.estimation.error_model import ErrorModel
from rtoloop.layers.estimation.filter import Filter
from rtoloop.layers.estimation.observer import Observer
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.steady import consistent
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Point
from rtoloop.plants.modelling.variables import ANY
from rtoloop.plants.simulation.simulator import simulator

_RETRY = 20
"""After so many failed predictions in a row, only every so many is tried. A failure takes long."""


class ExtendedKalmanFilter(Filter):
    """Kalman filter that predicts with the nonlinear model, and relinearises as it moves."""

    name = "extended-kalman-filter"

    relinearise: NonNegativeFloat = 0.3
    """Differentiate again when a variable has moved by this many scales. Zero does so at every
    sample."""

    def _observer(self, errors: ErrorModel, walks: Augmentation) -> Observer:
        return NonlinearObserver(errors, walks, self.relinearise, rough=True)


class NonlinearObserver(Observer):
    """Integrates  dx/dt = f(x, u, theta + disturbances) + leaks,  and reads  h(x, ...) + biases.

    States and conditions are kept within their physical ranges. No array is ever changed in
    place, so a shallow copy is an observer of its own.

    A `rough` one predicts with `Simulator.forecast`, which is too coarse for a line search.
    """

    def __init__(
        self, errors: ErrorModel, walks: Augmentation, relinearise: float, rough: bool = False
    ) -> None:
        self.errors = errors
        self._point = errors.linear.point
        self._model = model = self._point.model
        self._walks = walks
        self._simulator = simulator(model)
        self._rough = rough
        self._sensors = Kernel.of(model.arguments, [model.symbols(walks.measured)])
        self._on_conditions = np.zeros((len(model.conditions), walks.disturbances.shape[1]))
        self._on_conditions[locate(model.conditions, walks.estimated)] = walks.disturbances
        self._internal_ranges = model.ranges(model.internals)
        self._condition_ranges = model.ranges(model.conditions)
        arguments = model.internals + model.inputs + model.conditions
        self._far = relinearise * model.scale.take(arguments)
        self._linearised_at = _arguments(self._point)

        self._announced = self._point.theta
        self._disturbances = np.zeros(len(model.conditions))
        self._leaks = np.zeros(len(model.states))
        self._biases = np.zeros(len(walks.measured))
        self._failure = ""
        """Why the last prediction failed, if it did."""
        self._failed_samples = 0

    @property
    def values(self) -> Array:
        """Every variable, without biases."""
        return self._point.values.array.copy()

    def advance(self, inputs: Array, conditions: Array, ticks: int) -> None:
        self.integrate(inputs, conditions, ticks)
        if ticks:
            self.relinearise_if_far()

    def integrate(self, inputs: Array, conditions: Array, ticks: int) -> None:
        self._announced = conditions
        theta = _within(conditions + self._disturbances, self._condition_ranges)
        self._point = Point(self._model, self._point.w, inputs, theta)
        if not ticks:
            self._point = consistent(self._point)
            return
        duration = ticks / self._model.time_unit
        self._point = self._predicted(duration)
        if self._walks.leaks.size:
            self._move_states(self._leaks * duration, theta)

    def _predicted(self, duration: float) -> Point:
        """After a failure, a quick trial comes first, since the next sample may well fail too."""
        if self._failure:
            self._failed_samples += 1
            is_due = self._failed_samples <= _RETRY or self._failed_samples % _RETRY == 0
            if not (is_due and self._simulator.can_follow(self._point, duration)):
                raise SolveError(self._failure)
        try:
            if self._rough:
                end = self._simulator.forecast(self._point, duration)
            else:
                end = self._simulator.advance(self._point, duration).end
        except SolveError as error:
            self._failure = str(error)
            raise
        self._failure, self._failed_samples = "", 0
        return end

    def relinearise_if_far(self) -> None:
        if np.count_nonzero(abs(_arguments(self._point) - self._linearised_at) >= self._far):
            self._relinearise()

    def adopt_linearisation(self, other: "NonlinearObserver") -> None:
        self.errors, self._linearised_at = other.errors, other._linearised_at

    def readings(self) -> Array:
        (shown,) = self._sensors(self._point.w, self._point.u, self._point.theta)
        return shown + self._biases

    def shift(self, change: Array) -> None:
        walks, physical = self._walks, self.errors.physical
        first_leak = physical.start + walks.disturbances.shape[1]
        by_walk = change[physical.start : first_leak]
        theta = self._announced + self._disturbances + self._on_conditions.dot(by_walk)
        theta = _within(theta, self._condition_ranges)
        self._disturbances = theta - self._announced  # No wind-up at the end of a range.
        if walks.leaks.size:
            self._leaks = self._leaks + walks.leaks @ change[first_leak : physical.stop]
        self._biases = self._biases + walks.biases.dot(change[physical.stop :])
        self._move_states(self.errors.lift.dot(change), theta)

    def clip(self, ranges: Mapping[str, tuple[float, float]]) -> None:
        """Bring the states and conditions among `ranges` within them."""
        point, model = self._point, self._model
        w = _within(point.w, _ends(model.internals, ranges))
        theta = _within(point.theta, _ends(model.conditions, ranges))
        if not (np.array_equal(w, point.w) and np.array_equal(theta, point.theta)):
            self._point = consistent(Point(model, w, point.u, theta))
            self._disturbances = theta - self._announced

    def report(self) -> tuple[Array, Array, Array]:
        rates = self._simulator.derivatives(self._point) + self._leaks
        return self.values, rates, self._biases

    def _move_states(self, change: Array, theta: Array) -> None:
        """The algebraic variables follow."""
        if self._model.algebraics:
            change = np.concatenate([change, np.zeros(len(self._model.algebraics))])
        w = _within(self._point.w + change, self._internal_ranges)
        self._point = consistent(Point(self._model, w, self._point.u, theta))

    def _relinearise(self) -> None:
        self._linearised_at = _arguments(self._point)
        with suppress(SolveError):  # Where the model has no derivatives, the last ones serve.
            errors = ErrorModel(linearise(self._point), self._walks, self.errors.coordinates)
            if errors.is_sound():
                self.errors = errors


def _within(values: Array, ranges: tuple[Array, Array]) -> Array:
    return np.minimum(np.maximum(values, ranges[0]), ranges[1])


def _ends(names: Names, ranges: Mapping[str, tuple[float, float]]) -> tuple[Array, Array]:
    low, high = np.reshape([ranges.get(name, ANY) for name in names], (-1, 2)).T
    return low, high


def _arguments(point: Point) -> Array:
    return np.concatenate([point.w, point.u, point.theta])
