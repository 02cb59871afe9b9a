"""Test signals, to identify a model from.

    u = centre + directions @ levels(t),        each level in {-1, 0, 1}

By default each direction moves one input by its amplitude. An ill-conditioned plant then responds
almost only in its strong direction. With the steady gain, in scales and amplitudes, as
G = U diag(s) V', Tosukhowong (2006, eqs. 23 and 24) moves along column k of V by
`weak_share` s[0] / s[k], so that the weak directions show too.
"""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat

from rtoloop.hierarchy.clock import format_time, round_period, ticks
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Conditions, Measurement, Message, Move, Readings
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.hierarchy.options import Period
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.steady import inventories, nominal_state
from rtoloop.plants.modelling.model import Model

_SWITCHES_TO_SETTLE = 8
"""A PRBS then holds its level for a settling time now and then, which shows the steady gain."""
_REGISTER_BITS = (7, 20)
"""The least and the most. Seven give a sequence of 127 switches."""
_STEPS = (1, -1, 0)
"""Up, down and back."""
_NO_GAIN = 1e-9
"""A direction with this share of the strongest one's gain has none, and is not enlarged."""


class TestSignal(Layer):
    """Steps or a PRBS about the starting inputs. It keeps the readings for `rtoloop identify`."""

    __test__ = False  # pytest would take it for a test, by its name.

    name = "test-signal"
    reads = (Measurement,)
    may_read = (Conditions,)
    writes = (Move, Readings)

    signal: Literal["prbs", "steps"] = "prbs"
    """A pseudo-random binary sequence in all directions at once, or steps up, down and back in one
    after the other."""
    amplitudes: dict[str, PositiveFloat] = {}
    """How far each input moves either way. By default, one scale."""
    hold: Period | None = None
    """The time from one switch to the next. By default, the model's settling time for steps, and an
    eighth of it for a PRBS."""
    directions: Literal["inputs", "singular"] = "inputs"
    """Move each input by itself, or along the singular directions of the model's steady gain."""
    outputs: list[str] | None = None
    """For singular directions: the variables of that gain. By default, all sensors."""
    weak_share: float = Field(default=0.1, gt=0, le=1)
    """For singular directions: how large a response the weak ones get, beside the strongest."""
    seed: NonNegativeInt = 0
    """Where the PRBS starts."""

    def start(self, model: Model) -> None:
        inputs = model.inputs if self.inputs is None else tuple(self.inputs)
        require_known("input in `amplitudes`:", self.amplitudes, inputs)
        amplitudes = [self.amplitudes.get(name, model.scale[name]) for name in inputs]
        directions = np.diag(amplitudes)
        if self.directions == "singular":
            G = _scaled_gain(model, inputs, self.outputs) @ directions
            directions = directions @ singular_directions(G, self.weak_share)
        hold = self._hold(model)
        if self.signal == "steps":
            levels = np.kron(np.eye(len(inputs)), np.array(_STEPS)[:, np.newaxis])
        else:
            levels = prbs(len(inputs), math.ceil(model.settling_time / hold), self.seed)
        self._player = _Player(model, inputs, directions, levels, hold, self.period)

    def step(self, inbox: Inbox) -> list[Message]:
        return self._player.step(inbox)

    def chosen_defaults(self) -> Mapping[str, Any]:
        return {} if self.hold else {"hold": format_time(self._player.hold)}

    def _hold(self, model: Model) -> int:
        if self.hold is None:
            switches = _SWITCHES_TO_SETTLE if self.signal == "prbs" else 1
            usual = round_period(model.settling_time / switches)
            return self.period * max(round(usual / self.period), 1)
        if ticks(self.hold) < self.period:
            raise InputError(
                f'hold = "{self.hold}" is shorter than the period, {self.every}: set `every` too'
            )
        return ticks(self.hold)


def prbs(count: int, switches_to_settle: int, seed: int) -> Array:
    """A row for each switch, and `count` columns of 1 and -1.

    They are one maximum-length sequence, shifted by over two settling times from each to the next.
    So they are uncorrelated over any lag that the plant remembers.
    """
    from scipy.signal import max_len_seq  # It is slow to import.

    bits = int(np.clip(math.ceil(math.log2(2 * count * switches_to_settle + 1)), *_REGISTER_BITS))
    sequence = 2.0 * max_len_seq(bits)[0] - 1
    first = np.random.default_rng(seed).integers(len(sequence))
    shifts = first + len(sequence) * np.arange(count) // count
    return np.column_stack([np.roll(sequence, -shift) for shift in shifts])


def singular_directions(G: Array, weak_share: float) -> Array:
    """The columns of V, none shorter than the first."""
    _, found, Vt = np.linalg.svd(G)
    s = np.pad(found, (0, len(Vt) - len(found)))
    has_gain = s > _NO_GAIN * s[0]
    lengths = np.ones(len(s))
    lengths[has_gain] = np.maximum(weak_share * s[0] / s[has_gain], 1)
    return Vt.T * lengths


def _scaled_gain(model: Model, inputs: Names, chosen: list[str] | None) -> Array:
    sensors = tuple(name for name in model.measurements if name not in model.inputs)
    outputs = tuple(chosen) if chosen else sensors
    require_known("variable in `outputs`:", outputs, model.variables)
    if inventories(model) or not outputs:
        raise InputError(f'{model.name} has no steady gain to go by: use directions = "inputs"')
    A, B, C, D = linearise(nominal_state(model)).select(outputs, inputs)
    return (D - C @ np.linalg.solve(A, B)) / model.scale.take(outputs)[:, np.newaxis]


class _Player:
    """It rests for the first `hold`, and then plays the rows of `levels` over and over."""

    def __init__(
        self, model: Model, inputs: Names, directions: Array, levels: Array, hold: int, period: int
    ) -> None:
        self.hold = hold
        self._model = model
        self._inputs = inputs
        self._offsets = levels @ directions.T
        rates = np.array([model.variables[name].max_rate for name in inputs])
        self._max_move = rates * period / model.time_unit
        self._began: int | None = None
        self._targets = self._offsets
        self._last = np.zeros(len(inputs))

    def step(self, inbox: Inbox) -> list[Message]:
        measurement = inbox[Measurement]
        low, high = self._limits(inbox)
        if self._began is None:
            self._began = inbox.now
            self._last = measurement.inputs.take(self._inputs)
            self._targets = self._placed(self._last, low, high, inbox)

        switch = (inbox.now - self._began) // self.hold
        if switch:
            target = np.clip(self._targets[(switch - 1) % len(self._targets)], low, high)
            self._last = np.clip(target, self._last - self._max_move, self._last + self._max_move)
        readings = Readings(measurement.values, measurement.inputs)
        return [Move(Vector(self._inputs, self._last)), readings]

    def _limits(self, inbox: Inbox) -> tuple[Array, Array]:
        conditions = self._model.guess.values
        if Conditions in inbox:
            conditions = conditions.updated(inbox[Conditions].values)
        low, high = self._model.bounds(self._inputs, conditions)
        lowest, highest = self._model.ranges(self._inputs)
        return np.maximum(low, lowest), np.minimum(high, highest)

    def _placed(self, start: Array, low: Array, high: Array, inbox: Inbox) -> Array:
        """The whole signal within the limits. To clip it would spoil its directions."""
        reach = abs(self._offsets).max(axis=0)
        shares = (high - low) / (2 * reach)
        share = min(shares.min(), 1.0)
        if share < 1:
            tightest = self._inputs[shares.argmin()]
            inbox.note(f"the limits of {tightest} shrink the signal to {share:.0%}", "warning")
        centre = np.clip(start, low + share * reach, high - share * reach)
        return centre + share * self._offsets
