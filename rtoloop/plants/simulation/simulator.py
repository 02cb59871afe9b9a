"""Integrate a model from one event to the next, with profit and violations integrated inside."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from rtoloop.hierarchy.named import Array
from rtoloop.plants.modelling.model import Model, Point, per_model
from rtoloop.plants.simulation.compiled.library import UnavailableError, library
from rtoloop.plants.simulation.compiled.rosenbrock import Rosenbrock
from rtoloop.plants.simulation.sundials import Sundials

_TIGHT_TOLERANCE, _LOOSE_TOLERANCE = 1e-8, 5e-5
_FORECAST_TOLERANCE = 1e-3
"""A tenth of a sensor's default noise, and the filters' default uncertainty of an input."""
_FEW_VARIABLES = 100
"""Up to here, a tight tolerance costs less than the rest of a sample."""


@dataclass(frozen=True)
class Stretch:
    """Where an interval ends, and its integrals of profit and of each limit's violation."""

    end: Point
    profit: float
    violation: Array
    fallback: str = ""
    """Why SUNDIALS had to integrate it, if so."""


class Simulator:
    """The compiled Rosenbrock method, or SUNDIALS where that cannot serve.

    `tolerance` bounds a step's error in each variable, as a share of its scale. No result depends
    on an earlier call. Like its model, a simulator serves one thread at a time.
    """

    def __init__(self, model: Model, tolerance: float | None = None) -> None:
        is_small = len(model.internals) <= _FEW_VARIABLES
        self._model = model
        self._tolerance = tolerance or (_TIGHT_TOLERANCE if is_small else _LOOSE_TOLERANCE)
        self._forecast_tolerance = self._tolerance if tolerance or is_small else _FORECAST_TOLERANCE
        library()  # On a machine's first run, this compiles while the run is set up.

    @cached_property
    def _compiled(self) -> Rosenbrock | str:
        """The integrator, or why there is none."""
        try:
            return Rosenbrock(self._model, self._tolerance)
        except UnavailableError as error:
            return str(error)

    @cached_property
    def _sundials(self) -> Sundials:
        return Sundials(self._model, min(self._tolerance, _TIGHT_TOLERANCE))

    def advance(self, start: Point, length: float) -> Stretch:
        """Hold the inputs and conditions of `start` for `length` time units.

        A length of zero only makes the algebraic variables consistent.
        """
        y, fallback = self._integrate(start, length, self._tolerance)
        size = len(start.w)
        end = Point(self._model, y[:size], start.u, start.theta)
        return Stretch(end, y[size], y[size + 1 :], fallback)

    def forecast(self, start: Point, length: float) -> Point:
        """The end of `advance`, for a caller who goes on to correct it by readings.

        A large model that states no tolerance is integrated less finely.
        """
        y, _ = self._integrate(start, length, self._forecast_tolerance)
        return Point(self._model, y[: len(start.w)], start.u, start.theta)

    def can_follow(self, start: Point, length: float) -> bool:
        """A quick trial of `advance`, for a caller who has seen it fail. It may err towards no."""
        if not isinstance(self._compiled, str):
            with suppress(UnavailableError):
                self._compiled(start, length)
                return True
        return self._sundials.can_follow(start, length)

    def derivatives(self, point: Point) -> Array:
        """Of the states: the head of `point.residual`, several times faster on a large model."""
        compiled = self._compiled
        if isinstance(compiled, str):
            return point.residual[: len(self._model.states)]
        return compiled.derivatives(point)

    def _integrate(self, start: Point, length: float, tolerance: float) -> tuple[Array, str]:
        compiled = self._compiled
        if isinstance(compiled, str):
            return self._sundials(start, length), compiled
        try:
            return compiled(start, length, tolerance), ""
        except UnavailableError as error:
            return self._sundials(start, length), str(error)


@per_model
def simulator(model: Model) -> Simulator:
    return Simulator(model, model.plant.tolerance)
