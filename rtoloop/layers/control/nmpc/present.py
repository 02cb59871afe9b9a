"""From an estimate, which may be old, to the instant at which the next move lands."""

from dataclasses import dataclass, replace

import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.messages import Estimate
from rtoloop.hierarchy.named import Array, Vector
from rtoloop.plants.analysis.steady import consistent
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.simulation.simulator import simulator


@dataclass(frozen=True)
class Present:
    """What the estimate shows beyond the model is taken to last, which makes control offset-free."""

    time: int
    point: Point
    biases: Array
    """On every variable."""
    drift: Array
    """On the states' derivatives."""

    @staticmethod
    def of(model: Model, estimate: Estimate) -> "Present":
        if missing := [name for name in model.states if name not in estimate.rates]:
            raise InputError(
                f"the estimate has no state {missing[0]!r}: give estimator and MPC the same `model`"
            )
        rates = estimate.rates.take(model.states)
        if not np.isfinite(estimate.values.array.sum() + rates.sum()):
            raise SolveError("the estimate is not finite")
        unbiased = {name: estimate.values[name] - bias for name, bias in estimate.biases.items()}
        raw = model.point(estimate.values.updated(unbiased))
        w, theta = (
            np.clip(raw.w, *model.ranges(model.internals)),
            np.clip(raw.theta, *model.ranges(model.conditions)),
        )
        point = consistent(Point(model, w, raw.u, theta))
        biases = point.values.updated(estimate.values).array - point.values.array
        return Present(
            estimate.time - estimate.lag, point, biases, rates - point.residual[: len(rates)]
        )

    @property
    def values(self) -> Vector:
        return Vector(self.point.model.names, self.point.values.array + self.biases)

    def advanced(self, time: int) -> "Present":
        """By the model alone: the drift counts only from the end on."""
        if time <= self.time:
            return self
        model = self.point.model
        end = simulator(model).advance(self.point, (time - self.time) / model.time_unit).end
        return replace(self, time=time, point=end)


class Forecaster:
    """Carries an estimate forward through the moves that were sent since."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._moves: list[tuple[int, Vector]] = []
        self._estimate: Estimate | None = None

    def record(self, time: int, inputs: Vector) -> None:
        """`inputs` reach the plant at `time`."""
        self._moves.append((time, inputs))

    def at(self, time: int, estimate: Estimate) -> Present:
        if estimate is not self._estimate:
            self._present, self._estimate = Present.of(self._model, estimate), estimate
            self._moves = [move for move in self._moves if move[0] >= self._present.time]
        present, held = self._present, Vector(self._model.inputs, self._present.point.u)
        for landed, inputs in [move for move in self._moves if move[0] >= present.time]:
            present, held = present.advanced(landed), held.updated(inputs)
            present = replace(present, point=replace(present.point, u=held.array))
        self._present = present.advanced(time)
        return self._present
