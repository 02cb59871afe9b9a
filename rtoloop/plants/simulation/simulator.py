"""Integrate a model from one event to the next, with profit and violations integrated inside."""

from dataclasses import dataclass
from functools import cached_property

from rtoloop.hierarchy.named import Array
from rtoloop.plants.modelling.model import Model, Point, per_model
from rtoloop.plants.simulation.compiled.library import UnavailableError, library
from rtoloop.plants.simulation.compiled.rosenbrock import Rosenbrock
from rtoloop.plants.simulation.sundials import Sundials

_TIGHT, _LOOSE = 1e-8, 5e-5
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
    """The compiled Rosenbrock method, or SUNDIALS where that cannot serve. Nothing is kept between calls.

    `tolerance` bounds a step's error in each variable, as a share of its scale.
    """

    def __init__(self, model: Model, tolerance: float | None = None) -> None:
        default = _TIGHT if len(model.internals) <= _FEW_VARIABLES else _LOOSE
        self._model, self._tolerance = model, tolerance or default
        library()  # On a machine's first run, this compiles while the run is set up.

    @cached_property
    def _compiled(self) -> Rosenbrock | str:
        try:
            return Rosenbrock(self._model, self._tolerance)
        except UnavailableError as error:
            return str(error)

    @cached_property
    def _sundials(self) -> Sundials:
        return Sundials(self._model, min(self._tolerance, _TIGHT))

    def advance(self, start: Point, length: float) -> Stretch:
        """Hold the inputs and conditions of `start` for `length` time units. Zero only makes a DAE consistent."""
        y, fallback = self._integrate(start, length)
        size = len(start.w)
        return Stretch(
            Point(self._model, y[:size], start.u, start.theta), y[size], y[size + 1 :], fallback
        )

    def derivatives(self, point: Point) -> Array:
        """Of the states: the head of `point.residual`, several times faster on a large model."""
        if isinstance(compiled := self._compiled, str):
            return point.residual[: len(self._model.states)]
        return compiled.derivatives(point)

    def _integrate(self, start: Point, length: float) -> tuple[Array, str]:
        if isinstance(compiled := self._compiled, str):
            return self._sundials(start, length), compiled
        try:
            return compiled(start, length), ""
        except UnavailableError as error:
            return self._sundials(start, length), str(error)


@per_model
def simulator(model: Model) -> Simulator:
    return Simulator(model, model.plant.tolerance)
