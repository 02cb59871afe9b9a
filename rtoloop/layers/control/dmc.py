"""Dynamic matrix control on step responses (Rodríguez Blanco's thesis, eqs. 5.46-5.48).

With S[k] the tracked variables' response k samples after a step of one scale in each input, the
scaled moves du lead to the prediction

    y[k] = free[k] + sum over j of S[k - j] du[j],    or    y = free + G du

G is the dynamic matrix. The free response is what the past moves still bring, plus the bias between
the last reading and its prediction. With W the weights over the variables' scales,

    minimise  |W (setpoints - y)|^2 + move_weight^2 |du|^2

gives  du = inv(G'W'W G + move_weight^2 I) G'W'W (setpoints - free),  of which du[0] is applied.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from rtoloop.hierarchy.clock import round_period
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Conditions, Measurement, Move, Setpoints
from rtoloop.hierarchy.named import Array, Names, Vector, shared
from rtoloop.layers.control.mpc.tracked import largest_gains
from rtoloop.layers.control.mpc.tracking import TrackingMPC
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.layers.predictive.prediction import Grid, Prediction
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.steady import inventories, nominal_state
from rtoloop.plants.analysis.timescales import controlled_settling_time
from rtoloop.plants.modelling.model import Model

_USUAL_COEFFICIENTS = 40
"""The default period gives a settling time about this many samples, as is usual for DMC."""
_MOST_COEFFICIENTS = 2000


class DMC(Layer):
    """Dynamic matrix control: least squares on step responses, with no estimator.

    It keeps only the inputs' limits.
    """

    name = "dmc"
    reads = (Measurement, Setpoints)
    may_read = (Conditions,)
    writes = (Move,)

    tracked: list[str] | None = None
    """Measured variables or inputs. By default the active limits, then the largest gains."""
    coefficients: int | None = Field(default=None, ge=1, le=_MOST_COEFFICIENTS)
    """The samples of each step response, and of the prediction. By default they span the model's
    settling time."""
    moves: int = Field(default=3, ge=1, le=50)
    """How many moves to plan."""
    weights: dict[str, NonNegativeFloat] = {}
    """On the tracked variables' scaled errors, before squaring. The default is 1."""
    move_weight: PositiveFloat = 3.0
    """On the scaled moves, before squaring."""

    def default_period(self, model: Model) -> int:
        period = controlled_settling_time(model) / _USUAL_COEFFICIENTS
        return max(round_period(period), model.sample_time)

    def start(self, model: Model) -> None:
        linear = linearise(nominal_state(model))
        if inventories(model) or not linear.stable:
            raise InputError(f"the step responses of {model.name} do not settle: use tracking-mpc")
        inputs = model.inputs if self.inputs is None else tuple(self.inputs)
        sample = self.period / model.time_unit
        gains = SteadyGains(linear, inputs, model.states)
        tracked = self._tracked(model, gains)
        require_known("tracked variable", self.weights, tracked)

        samples = np.arange(1, self._coefficients(model) + 1)
        S = Prediction(gains, sample).over(Grid(np.zeros(1, int), samples), tracked).forced
        W = np.array([self.weights.get(name, 1.0) for name in tracked]) / model.scale.take(tracked)
        gain = first_move_gain(S, W, self.moves, self.move_weight)
        self._controller = DmcController(model, inputs, tracked, sample, S, gain)

    def step(self, inbox: Inbox) -> Move:
        return self._controller.step(inbox)

    def chosen_defaults(self) -> Mapping[str, Any]:
        controller = self._controller
        used = {"tracked": list(controller.tracked), "coefficients": len(controller.S)}
        return {option: value for option, value in used.items() if getattr(self, option) is None}

    def _coefficients(self, model: Model) -> int:
        to_settle = math.ceil(controlled_settling_time(model) / self.period)
        count = self.coefficients or max(to_settle, self.moves)
        if count > _MOST_COEFFICIENTS:
            raise InputError(
                f"the step responses take {count:,} samples to settle: lengthen `every`"
            )
        return count

    def _tracked(self, model: Model, gains: SteadyGains) -> Names:
        available = tuple(dict.fromkeys(model.measurements + gains.inputs))
        if self.tracked is None:
            return _default_tracked(model, gains, available)
        require_known("measured variable or input", self.tracked, available)
        if not shared(tuple(self.tracked), gains.affected):
            raise InputError(
                f"{', '.join(gains.inputs)} can move nothing in `tracked`: track something else"
            )
        return tuple(self.tracked)


class DmcController:
    """`S` is indexed by sample, tracked variable and input. `gain` is that of `first_move_gain`."""

    def __init__(
        self, model: Model, inputs: Names, tracked: Names, sample: float, S: Array, gain: Array
    ) -> None:
        self.tracked = tracked
        self.S = S
        self._model = model
        self._inputs = inputs
        self._gain = gain
        self._scale = model.scale.take(inputs)
        self._max_move = np.array([model.variables[name].max_rate for name in inputs]) * sample
        self._predicted = np.zeros(S.shape[:2])
        """What the past moves bring, from the next sample on."""
        self._bias = np.full(len(tracked), np.nan)
        """NaN until a variable's first reading."""
        self._last_inputs: Array | None = None

    def step(self, inbox: Inbox) -> Move:
        measurement = inbox[Measurement]
        setpoints = inbox[Setpoints].at(inbox.now)
        missing = [name for name in self.tracked if name not in setpoints]
        if missing:
            raise InputError(f"no setpoint for {', '.join(missing)}: set `tracked` to what has one")

        inputs = measurement.inputs.take(self._inputs)
        errors = setpoints.take(self.tracked) - self._free_response(measurement, inputs)
        move = self._scale * (self._gain @ np.nan_to_num(errors).ravel())
        move /= max(1.0, (abs(move) / self._max_move).max())  # Shortened, in the same direction.

        conditions = self._model.guess.values
        if Conditions in inbox:
            conditions = conditions.updated(inbox[Conditions].values)
        low, high = self._model.bounds(self._inputs, conditions)
        return Move(Vector(self._inputs, np.clip(inputs + move, low, high)))

    def _free_response(self, measurement: Measurement, inputs: Array) -> Array:
        """It follows the moves that the plant really got, so that saturation winds nothing up."""
        last_inputs = inputs if self._last_inputs is None else self._last_inputs
        predicted = self._predicted + self.S @ ((inputs - last_inputs) / self._scale)
        self._last_inputs = inputs

        readings = {**measurement.inputs, **measurement.values}
        bias = np.array([readings.get(name, np.nan) for name in self.tracked]) - predicted[0]
        self._bias = np.where(np.isnan(bias), self._bias, bias)
        self._predicted = np.vstack([predicted[1:], predicted[-1:]])
        return self._predicted + self._bias


def first_move_gain(S: Array, W: Array, moves: int, move_weight: float) -> Array:
    """The rows of  inv(G'W'W G + move_weight^2 I) G'W'W  that give du[0]. `W` is by variable."""
    samples, variables, inputs = S.shape
    G = np.zeros((samples, variables, moves, inputs))
    for j in range(min(moves, samples)):
        G[j:, :, j] = S[: samples - j]
    W = np.tile(W, samples)
    WG = W[:, None] * G.reshape(samples * variables, moves * inputs)
    normal = WG.T @ WG + move_weight**2 * np.eye(moves * inputs)
    return np.linalg.solve(normal, WG.T)[:inputs] * W


def _default_tracked(model: Model, gains: SteadyGains, available: Names) -> Names:
    """The plant's own choice for `tracking-mpc` if DMC can use it, or else the default one."""
    tuned = tuple(model.plant.tuning.get(TrackingMPC.name, {}).get("tracked", ()))
    if tuned and set(tuned) <= set(available) and gains.inputs == model.inputs:
        return tuned
    return largest_gains(gains, among=available)
