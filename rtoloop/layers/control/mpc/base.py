"""The linear MPC that the tracking, zone and sensitivity controllers share."""

from dataclasses import replace

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat
from scipy.linalg import block_diag

from rtoloop.hierarchy.clock import format_time, round_period, ticks
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Estimate, Move
from rtoloop.hierarchy.named import Array, Matrix, Names, Vector, locate
from rtoloop.hierarchy.options import Period
from rtoloop.layers.control.mpc.economic_weights import economic_weights
from rtoloop.layers.control.mpc.planner import Goal, MovePlanner, Weights
from rtoloop.layers.control.mpc.unit import UnitLayer
from rtoloop.layers.predictive.prediction import Grid
from rtoloop.plants.modelling.model import Model, Point


class Mpc(UnitLayer):
    """Each sample finds the best steady state within the limits, then the moves that lead there.

    Weights multiply scaled deviations and are then squared.
    """

    name = "mpc"
    family = True
    writes = (Move,)

    horizon: Period | None = None
    """How far to predict. By default, the model's settling time."""
    moves: int = Field(default=5, ge=1, le=50)
    """How many moves to plan. They are spread over the first tenth of the horizon."""
    input_weight: NonNegativeFloat = 0.3
    """On an input's distance from its steady target."""
    move_weight: PositiveFloat | dict[str, PositiveFloat] = 3.0
    """On each move: one weight for all inputs, or one by name."""
    zone_weight: PositiveFloat = 10.0
    """The price of one scale of violation for one sample."""
    max_move: dict[str, PositiveFloat] = {}
    """Per sample. By default, from the input's `max_rate`."""
    economic_weights: bool = False
    """Weigh the way to the target by the profit's curvature, in place of `weights` and `input_weight`."""

    def start(self, model: Model) -> None:
        super().start(model)
        given = self.move_weight
        by_input = given if isinstance(given, dict) else dict.fromkeys(self._inputs, given)
        require_known("input", [*by_input, *self.max_move], self._inputs)
        self._rows, self._scale = locate(model.names, self._inputs), model.scale.take(self._inputs)
        moves = np.array([by_input.get(name, 1.0) for name in self._inputs])
        self._economics = (
            economic_weights(model, self._inputs, self._sample) if self.economic_weights else None
        )
        holding = np.full(len(moves), 0.0 if self._economics else self.input_weight)
        self._weights = Weights(holding, moves, self.zone_weight)
        limits = [
            self.max_move.get(name, model.variables[name].max_rate * self._sample)
            for name in self._inputs
        ]
        self._max_move = np.array(limits) / self._scale
        self._sent: Array | None = None
        if (growth := self._prediction.growth) > 1:
            raise InputError(
                f"{model.name} is unstable, and runs away within one period: "
                f'set every = "{format_time(round_period(self.period / growth / 3))}" or less'
            )

    def step(self, inbox: Inbox) -> Move | None:
        if not self._follow(inbox):
            return None
        if self._sent is None and self._economics and not self._economics.exact:
            inbox.note(
                "no convex cost matches the economics exactly, so the weights include a cost on change"
            )
        values, rates = self._present(estimate := inbox[Estimate])
        step, target = self._steady_target(inbox, values, rates)
        plan = values[self._rows] + self._scale * self._mover.solve(values, rates, step, target)
        # From an old estimate, the plan's first moves are already past.
        age = (inbox.now - estimate.time + estimate.lag) // self.period
        inputs = plan[self._grid.moves.searchsorted(age, "right") - 1]
        last, reach = (
            self._sent if age and self._sent is not None else values[self._rows],
            self._max_move * self._scale,
        )
        self._sent = np.minimum(np.maximum(inputs, last - reach), last + reach)
        return Move(Vector(self._inputs, self._sent))

    def _build(self, aim: Goal) -> None:
        super()._build(aim)
        prediction, zones = self._prediction, self._zones
        controlled, weights = aim.controlled, self._weights
        if self._economics:
            multipliers = np.array([self._multipliers.get(name, 0.0) for name in zones.names])
            leaving = np.minimum(
                self._economics.factor * multipliers / abs(zones.weights), self.zone_weight / 2
            )
            controlled, weights = self._economics.controlled, replace(weights, leaving=leaving)
        controlled = stack(controlled, self._selector(prediction.levels))
        self._mover = MovePlanner(
            prediction, zones, controlled, self._grid, weights, self._max_move, self.solver
        )

    def _wanted(self, aim: Goal) -> Names:
        model, steered = self._model, (self._economics or aim).controlled.columns
        used = {
            *aim.controlled.columns,
            *steered,
            *model.measurements,
            *self._zones.variables,
            *self._prediction.levels,
        }
        return tuple(
            name for name in model.names if name in used or model.variables[name].kind != "state"
        )

    def _predict_at(self, point: Point) -> None:
        super()._predict_at(point)
        length = ticks(self.horizon) if self.horizon else self._model.settling_time
        horizon = max(length // self.period, self.moves + 2)
        last_move = min(horizon // 10, int(3 / max(self._prediction.growth, 1e-9)))
        self._grid = Grid.of(horizon, self.moves, max(last_move, self.moves - 1))


def stack(upper: Matrix, lower: Matrix) -> Matrix:
    """The rows of both. A variable that both use gets two columns."""
    rows, columns = upper.rows + lower.rows, upper.columns + lower.columns
    return Matrix(rows, columns, block_diag(upper.array, lower.array))
