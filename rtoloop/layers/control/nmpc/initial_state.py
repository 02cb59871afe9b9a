"""The state that a plan starts from: the estimate, carried to when the next move lands."""

from dataclasses import dataclass, replace

import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.messages import Estimate
from rtoloop.hierarchy.named import Array, Vector, shared
from rtoloop.plants.analysis.steady import consistent
from rtoloop.plants.modelling.model import Model, Point, per_model
from rtoloop.plants.simulation.simulator import simulator


@dataclass(frozen=True)
class InitialState:
    """A point of the model, and the plant-model mismatch there:

        estimated variables = point.values + biases
        estimated dx/dt = point.residual + drift

    Both are taken to last over the horizon, which makes control offset-free.
    """

    time: int
    point: Point
    biases: Array
    drift: Array

    @staticmethod
    def of(model: Model, estimate: Estimate) -> "InitialState":
        if len(shared(model.states, estimate.rates.names)) < len(model.states):
            missing = next(name for name in model.states if name not in estimate.rates)
            raise InputError(
                f"the estimate has no state {missing!r}: give estimator and MPC the same `model`"
            )
        rates = estimate.rates.take(model.states)
        if not np.isfinite(estimate.values.array.sum() + rates.sum()):
            raise SolveError("the estimate is not finite")

        unbiased = {name: estimate.values[name] - bias for name, bias in estimate.biases.items()}
        raw = model.point(estimate.values.updated(unbiased))
        ranges_of_w, ranges_of_theta = _ranges(model)
        w = np.clip(raw.w, *ranges_of_w)
        theta = np.clip(raw.theta, *ranges_of_theta)
        point = consistent(Point(model, w, raw.u, theta))
        return InitialState(
            time=estimate.time - estimate.lag,
            point=point,
            biases=point.values.updated(estimate.values).array - point.values.array,
            drift=rates - point.residual[: len(rates)],
        )

    @property
    def values(self) -> Vector:
        """Every variable, with its bias."""
        return Vector(self.point.model.names, self.point.values.array + self.biases)

    def advanced(self, time: int) -> "InitialState":
        """Simulated by the model alone: the drift counts only from `time` on."""
        if time <= self.time:
            return self
        model = self.point.model
        duration = (time - self.time) / model.time_unit
        return replace(self, time=time, point=simulator(model).advance(self.point, duration).end)

    def moved(self, inputs: Vector) -> "InitialState":
        u = Vector(self.point.model.inputs, self.point.u).updated(inputs).array
        return replace(self, point=replace(self.point, u=u))


@per_model
def _ranges(model: Model) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    return model.ranges(model.internals), model.ranges(model.conditions)


class DelayCompensator:
    """Carries an estimate, which may be old, through the moves that were sent since."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._moves: list[tuple[int, Vector]] = []
        self._estimate: Estimate | None = None
        self._state: InitialState | None = None

    def record(self, time: int, inputs: Vector) -> None:
        """`inputs` reach the plant at `time`."""
        self._moves.append((time, inputs))

    def state_at(self, time: int, estimate: Estimate) -> InitialState:
        if self._state is None or estimate is not self._estimate:
            self._state = InitialState.of(self._model, estimate)
            self._estimate = estimate
            self._moves = self._moves_since(self._state.time)
        state = self._state
        for landed, inputs in self._moves_since(state.time):
            state = state.advanced(landed).moved(inputs)
        self._state = state.advanced(time)
        return self._state

    def _moves_since(self, time: int) -> list[tuple[int, Vector]]:
        return [(landed, inputs) for landed, inputs in self._moves if landed >= time]
