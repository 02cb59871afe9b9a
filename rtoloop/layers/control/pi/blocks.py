"""Work out the blocks of a diagram, sample by sample."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rtoloop.hierarchy.named import Names
from rtoloop.layers.control.pi.diagram import Block, Diagram
from rtoloop.layers.control.pi.loops import TunedLoop, held_variable
from rtoloop.plants.modelling.model import Model

Values = Mapping[str, float]
_LAST_WORD = {None: 0, "max": 1, "min": 2}
"""The order in which the loops on one block run, by what they select."""


@dataclass(frozen=True)
class Orders:
    """What the operator and the layers above ask for."""

    conditions: Values
    """The prices and limits."""
    setpoints: Values
    soc_targets: Values
    shut_off: Names
    """The inputs that their loops are to let go of."""


class RunningBlocks:
    """`period` is in the model's time unit. In a `cascade`, the outputs are setpoints.

    `biases` are the outputs at zero error of loops without integral action, if these are fixed.
    """

    def __init__(
        self,
        model: Model,
        diagram: Diagram,
        period: float,
        cascade: bool,
        max_lead: float,
        biases: Values,
    ) -> None:
        self._model = model
        self._diagram = diagram
        self._period = period
        self._is_cascade = cascade
        self._max_lead = max_lead
        self._biases = biases
        self._sensors_behind = {name: diagram.sensors_behind(name) for name in diagram.signals}

        self._loops: dict[str, list[TunedLoop]] = {}
        """By the block that they move."""
        self._held_inputs: Values = {}
        """As the plant has them. A meter on an input may read otherwise."""
        self._readings: dict[str, float] = {}
        """Of this sample. Signals count as readings, here and in the next two."""
        self._first: dict[str, float] = {}
        self._latest: dict[str, float] = {}
        self._values: dict[str, float] = {}
        """The last of each block. It is NaN until all that the block needs has been read."""

    def read(self, readings: Values, inputs: Values) -> bool:
        """Begin a sample. Returns whether each output has a value to start from."""
        self._readings = dict(readings)
        self._held_inputs = inputs
        self._latest |= readings
        self._first = self._readings | self._first
        return all(name in self._first for name in self._diagram.moved)

    def use(self, loops: Sequence[TunedLoop]) -> None:
        """Without a bump: loops that go on keep their integrals, and new ones start as applied."""
        resets = {(x.name, by): x.reset for by, running in self._loops.items() for x in running}
        self._loops = {}
        for new in sorted(loops, key=lambda new: _LAST_WORD[new.select]):
            new.output = self._applied(self._diagram.blocks[new.loop.by])
            new.reset = resets.get((new.name, new.loop.by), math.nan)
            self._loops.setdefault(new.loop.by, []).append(new)

    def run(self, orders: Orders) -> dict[str, float]:
        """The outputs for this sample."""
        self._latest |= orders.conditions
        for name, block in self._diagram.blocks.items():
            value = self._values[name] = self._worked_out(block, orders)
            if name in self._sensors_behind and not math.isnan(value):
                self._read_signal(name, value)
        return {name: self._values[name] for name in self._diagram.moved}

    def _worked_out(self, block: Block, orders: Orders) -> float:
        wanted = self._without_loops(block, orders)
        loops = self._loops.get(block.name, ())
        if not loops and block.name not in self._diagram.moved:
            return wanted

        applied = self._applied(block)
        if math.isnan(applied):
            return wanted
        for tuned in loops:
            if math.isnan(tuned.reset):
                self._begin(tuned, block, applied)
            reading = self._readings.get(held_variable(tuned.name), math.nan)
            setpoint = self._setpoint_of(tuned.name, orders)
            output = tuned.step(setpoint, reading, applied, wanted, self._period)
            if block.name not in orders.shut_off:
                wanted = output
        if math.isnan(wanted):
            wanted = applied
        return self._limited(block, wanted, applied, orders.conditions)

    def _without_loops(self, block: Block, orders: Orders) -> float:
        """A formula without a finite value keeps its last."""
        if formula := block.formula:
            can_read = all(name in self._latest for name in formula.names)
            value = formula(self._latest) if can_read else math.nan
            return value if math.isfinite(value) else self._values.get(block.name, math.nan)
        name = block.holds or block.name
        for source in (orders.soc_targets, orders.conditions, orders.setpoints, self._first):
            if name in source:
                return source[name]
        return math.nan if block.start is None else block.start

    def _setpoint_of(self, loop: str, orders: Orders) -> float:
        name = self._diagram.setpoint_name(loop)
        if name in self._values:
            return self._values[name]
        return self._without_loops(Block(name, holds=loop), orders)  # It was paired at run time.

    def _applied(self, block: Block) -> float:
        """Only inputs are read back. Setpoints and signals are taken as they were sent."""
        name = block.name
        if name in self._diagram.moved and not self._is_cascade:
            return self._held_inputs.get(name, self._readings[name])
        last = self._values.get(name, math.nan)
        if not math.isnan(last):
            return last
        if block.start is not None:
            return block.start
        return self._first.get(block.holds or name, math.nan)

    def _begin(self, tuned: TunedLoop, block: Block, applied: float) -> None:
        tuned.reset = tuned.output = applied
        if not tuned.KI and not tuned.select:
            tuned.reset = self._biases.get(block.holds or block.name, applied)

    def _read_signal(self, name: str, value: float) -> None:
        """A signal has a new reading whenever one of the sensors behind it has one."""
        self._latest[name] = value
        self._first.setdefault(name, value)
        sensors = self._sensors_behind[name]
        if not sensors or not sensors.isdisjoint(self._readings):
            self._readings[name] = value

    def _limited(self, block: Block, wanted: float, applied: float, limits: Values) -> float:
        """A setpoint stays near its variable, an input keeps its rate, and both their limits."""
        name = block.holds or block.name
        if name in self._diagram.signals:
            return wanted
        if self._is_cascade or block.holds:
            lead = self._max_lead * self._model.scale[name]
            reading = self._readings.get(name, applied)
            wanted = _clip(wanted, min(reading - lead, applied), max(reading + lead, applied))
        else:
            max_move = self._model.variables[name].max_rate * self._period
            wanted = _clip(wanted, applied - max_move, applied + max_move)
        low = limits.get(f"{name}:min", -math.inf)
        high = limits.get(f"{name}:max", math.inf)
        return _clip(wanted, low, high)


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
