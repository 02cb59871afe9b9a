"""Dynamic matrix control on step responses (Rodríguez Blanco's thesis, eqs. 5.46-5.48)."""

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from rtoloop.hierarchy.clock import round_period
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Conditions, Measurement, Move, Setpoints
from rtoloop.hierarchy.named import Array, Names, Vector, shared
from rtoloop.layers.control.mpc.tracking import TrackingMPC, default_tracked
from rtoloop.layers.predictive.prediction import Grid, Prediction
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.steady import inventories, nominal_state
from rtoloop.plants.modelling.model import Model

_MOST_COEFFICIENTS = 2000


class DMC(Layer):
    """Dynamic matrix control: least squares on step responses, with no estimator. It keeps only the inputs' limits."""

    name = "dmc"
    reads = (Measurement, Setpoints)
    may_read = (Conditions,)
    writes = (Move,)

    tracked: list[str] | None = None
    """Measured variables or inputs. By default, chosen as for `tracking-mpc`, among those."""
    coefficients: int | None = Field(default=None, ge=1, le=_MOST_COEFFICIENTS)
    """The samples of each step response, and of the prediction. By default they span the model's settling time."""
    moves: int = Field(default=3, ge=1, le=50)
    """How many moves to plan."""
    weights: dict[str, NonNegativeFloat] = {}
    """On the tracked variables' scaled errors, before squaring. The default is 1."""
    move_weight: PositiveFloat = 3.0
    """On the scaled moves, before squaring."""

    def default_period(self, model: Model) -> int:
        return max(round_period(model.settling_time / 40), model.sample_time)

    def start(self, model: Model) -> None:
        linear = linearise(nominal_state(model))
        if inventories(model) or not linear.stable:
            raise InputError(f"the step responses of {model.name} do not settle: use tracking-mpc")
        self._model, self._inputs = (
            model,
            model.inputs if self.inputs is None else tuple(self.inputs),
        )
        prediction = Prediction(linear, self._inputs, model.states, self.period / model.time_unit)
        self._tracked = self._choose(prediction)
        require_known("tracked variable", self.weights, self._tracked)
        count = self.coefficients or max(-(-model.settling_time // self.period), self.moves)
        if count > _MOST_COEFFICIENTS:
            raise InputError(
                f"the step responses take {count:,} samples to settle: lengthen `every`"
            )

        self._scale = model.scale.take(self._inputs)
        self._steps = prediction.over(
            Grid(np.zeros(1, int), np.arange(1, count + 1)), self._tracked
        ).forced
        """By sample, tracked variable and scaled input."""
        weights = np.array(
            [self.weights.get(name, 1.0) for name in self._tracked]
        ) / model.scale.take(self._tracked)
        self._gain = _first_move(self._steps, weights, self.moves, self.move_weight)
        rates = [model.variables[name].max_rate for name in self._inputs]
        self._max_move = np.array(rates) * self.period / model.time_unit
        self._predicted = np.zeros((count, len(self._tracked)))
        self._bias = np.full(len(self._tracked), np.nan)
        self._held: Array | None = None

    def step(self, inbox: Inbox) -> Move:
        measurement, setpoints = inbox[Measurement], inbox[Setpoints].at(inbox.now)
        if missing := [name for name in self._tracked if name not in setpoints]:
            raise InputError(f"no setpoint for {', '.join(missing)}: set `tracked` to what has one")
        inputs = measurement.inputs.take(self._inputs)
        errors = setpoints.take(self._tracked) - self._free_response(measurement, inputs)
        move = self._scale * (self._gain @ np.nan_to_num(errors).ravel())
        move /= max(1.0, (abs(move) / self._max_move).max())
        conditions = self._model.guess.values.updated(
            inbox[Conditions].values if Conditions in inbox else {}
        )
        return Move(
            Vector(
                self._inputs, np.clip(inputs + move, *self._model.bounds(self._inputs, conditions))
            )
        )

    def _choose(self, prediction: Prediction) -> Names:
        model = self._model
        available = tuple(dict.fromkeys(model.measurements + self._inputs))
        if self.tracked is None:
            usual = tuple(model.plant.tuning.get(TrackingMPC.name, {}).get("tracked", ()))
            if usual and set(usual) <= set(available) and self._inputs == model.inputs:
                return usual
            return default_tracked(
                model, prediction.steady.forced * np.isin(model.names, available)[:, None]
            )
        require_known("measured variable or input", self.tracked, available)
        if not shared(tuple(self.tracked), prediction.affected):
            raise InputError(
                f"{', '.join(self._inputs)} can move nothing in `tracked`: track something else"
            )
        return tuple(self.tracked)

    def _free_response(self, measurement: Measurement, inputs: Array) -> Array:
        """Without further moves. It follows the moves that the plant got, so that saturation winds nothing up."""
        applied = inputs - (inputs if self._held is None else self._held)
        predicted, self._held = self._predicted + self._steps @ (applied / self._scale), inputs
        readings = {**measurement.inputs, **measurement.values}
        bias = np.array([readings.get(name, np.nan) for name in self._tracked]) - predicted[0]
        self._bias = np.where(np.isnan(bias), self._bias, bias)
        self._predicted = np.vstack([predicted[1:], predicted[-1:]])
        return self._predicted + self._bias


def _first_move(steps: Array, weights: Array, moves: int, move_weight: float) -> Array:
    """The first rows of (G'G + nu I)^-1 G', with G the weighted dynamic matrix."""
    count, _, inputs = steps.shape
    delayed = [np.pad(steps, ((lag, 0), (0, 0), (0, 0)))[:count] for lag in range(moves)]
    weights = np.tile(weights, count)
    G = np.concatenate(delayed, axis=2).reshape(len(weights), -1) * weights[:, None]
    return np.linalg.solve(G.T @ G + move_weight**2 * np.eye(G.shape[1]), G.T)[:inputs] * weights
