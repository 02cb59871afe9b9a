"""Running PI loops: from readings and setpoints to outputs."""

import math
from collections.abc import Mapping

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import (
    ActiveSet,
    Conditions,
    Measurement,
    Move,
    Setpoints,
    SocTargets,
)
from rtoloop.hierarchy.named import Matrix, Names, Vector
from rtoloop.layers.control.pi.design import Design, Designer
from rtoloop.layers.control.pi.diagram import Block
from rtoloop.layers.control.pi.loops import TunedLoop, held_variable
from rtoloop.plants.modelling.model import Model

Values = Mapping[str, float]


class PiController:
    """Its outputs are inputs, or in a cascade setpoints. `period` is in the model's time unit.

    `biases` are the outputs of loops without integral action at zero error, if they are fixed.
    """

    def __init__(
        self,
        model: Model,
        designer: Designer,
        period: float,
        soc: bool,
        cascade: bool,
        max_lead: float,
        biases: Values | None,
    ) -> None:
        self._model = model
        self._designer = designer
        self._moved = designer.moved
        self._period = period
        self._soc = soc
        self._is_cascade = cascade
        self._max_lead = max_lead
        self._biases = biases
        self.diagram = diagram = designer.diagram
        self._sensors_behind = {name: diagram.sensors_behind(name) for name in diagram.signals}

        self.design = None if soc else designer.for_sensors()
        """The newest. With SOC variables, there is none before their H arrives."""
        if self.design is not None and not diagram.loops and diagram.is_flat:
            self.diagram = diagram.with_loops({new.name: new.loop for new in self.design.loops})
        self._designed_for: tuple[Matrix, Names] | None = None
        self._in_use: Design | None = None
        self._loops: dict[str, list[TunedLoop]] = {}
        """By the block that they move."""

        self._conditions: Conditions | None = None
        self._limits = _as_dict(model.guess.values.only(model.limits))
        self._setpoints: Vector | None = None
        self._from_above: dict[str, float] = {}
        self._shut_off: Names = ()
        self._first_readings: dict[str, float] = {}
        self._latest = _as_dict(model.guess.values.only(model.announced))
        """What formulas read: the last value of each sensor, input, price and signal."""
        self._values: dict[str, float] = {}
        """The last of each block."""
        self._held_inputs: dict[str, float] = {}
        """As the plant has them. A meter on an input may read otherwise."""
        self._measured_at = -1
        self._setpoint_names: Names = ()

    def step(self, inbox: Inbox) -> Move | Setpoints | None:
        measurement = inbox[Measurement]
        if measurement.time == self._measured_at:
            return None
        self._measured_at = measurement.time

        self._take_setpoints_and_limits(inbox)
        self._held_inputs = _finite(measurement.inputs)
        readings = self._held_inputs | _finite(measurement.values)
        soc_targets: Values = {}
        if self._soc:
            self._redesign(inbox)
            readings |= _soc_variables(inbox[SocTargets].H, readings)
            soc_targets = inbox[SocTargets].c
        self._latest |= readings
        first = self._first_readings = readings | self._first_readings
        if any(name not in first for name in self._moved):
            return None

        if self.design is not None and self.design is not self._in_use:
            self._switch_to(self.design, readings, inbox)
        for name, block in self.diagram.blocks.items():
            value = self._values[name] = self._run_block(block, readings, soc_targets)
            if name in self._sensors_behind:
                self._note_signal(name, value, readings)

        outputs = {name: self._values[name] for name in self._moved}
        if self._is_cascade:
            return Setpoints(self._from_above | outputs)
        self._report_unused(inbox)
        return Move(outputs)

    def _take_setpoints_and_limits(self, inbox: Inbox) -> None:
        setpoints = inbox[Setpoints].at(inbox.now) if Setpoints in inbox else None
        if setpoints is not None and setpoints is not self._setpoints:
            self._setpoints = setpoints
            self._from_above = _as_dict(setpoints)
            self._shut_off = self._designer.shut_off(setpoints)
        conditions = inbox.get(Conditions)
        if conditions is not None and conditions is not self._conditions:
            self._conditions = conditions
            self._limits = _as_dict(conditions.values)
            self._latest |= self._limits

    def _run_block(self, block: Block, readings: dict[str, float], soc_targets: Values) -> float:
        """Its value in this sample. That is NaN until all that it needs has been read."""
        name = block.name
        wanted = self._own_value(block, soc_targets)
        loops = self._loops.get(name, ())
        if not loops and name not in self._moved:
            return wanted

        applied = self._applied(block, readings)
        if math.isnan(applied):
            return wanted
        for tuned in loops:
            if math.isnan(tuned.reset):
                self._begin(tuned, applied)
            setpoint = self._setpoint_of(tuned.name, soc_targets)
            reading = readings.get(held_variable(tuned.name), math.nan)
            output = tuned.step(setpoint, reading, applied, wanted, self._period)
            if name not in self._shut_off:
                wanted = output
        return self._limited(block, wanted if math.isfinite(wanted) else applied, applied, readings)

    def _own_value(self, block: Block, soc_targets: Values) -> float:
        """What a block is without its loops. A formula that fails keeps its last value."""
        if block.formula:
            try:
                value = block.formula(self._latest)
            except KeyError:
                value = math.nan
            return value if math.isfinite(value) else self._values.get(block.name, math.nan)
        name = block.holds or block.name
        sources = (soc_targets, self._limits) if block.holds else ()
        for source in (*sources, self._from_above, self._first_readings):
            if name in source:
                return source[name]
        return math.nan if block.start is None else block.start

    def _setpoint_of(self, loop: str, soc_targets: Values) -> float:
        name = self.diagram.setpoint_name(loop)
        if name in self._values:
            return self._values[name]
        return self._own_value(Block(name, holds=loop), soc_targets)  # It was paired at run time.

    def _applied(self, block: Block, readings: Values) -> float:
        """Only inputs are read back. Setpoints and signals are taken as they were sent."""
        name = block.name
        if name in self._moved and not self._is_cascade:
            return self._held_inputs.get(name, readings[name])
        if not math.isnan(self._values.get(name, math.nan)):
            return self._values[name]
        if block.start is not None:
            return block.start
        if block.formula:
            return self._own_value(block, {})
        return self._first_readings.get(block.holds or name, math.nan)

    def _begin(self, tuned: TunedLoop, applied: float) -> None:
        """A loop starts without a bump, unless the layers above count on a certain bias."""
        tuned.reset = tuned.output = applied
        if self._biases is not None and not tuned.KI and not tuned.select:
            block = self.diagram.blocks[tuned.loop.by]
            tuned.reset = self._biases.get(block.holds or block.name, applied)

    def _note_signal(self, name: str, value: float, readings: dict[str, float]) -> None:
        """A signal is a new reading whenever one of the sensors behind it has one."""
        if math.isnan(value):
            return
        self._latest[name] = value
        self._first_readings.setdefault(name, value)
        sensors = self._sensors_behind[name]
        if not sensors or not sensors.isdisjoint(readings):
            readings[name] = value

    def _redesign(self, inbox: Inbox) -> None:
        """Design the loops again if H or the active set has changed."""
        H = inbox[SocTargets].H
        active = inbox[ActiveSet].limits if ActiveSet in inbox else ()
        if self._designed_for == (H, active):
            return
        try:
            self.design = self._designer.for_soc(H, active)
        except InputError as error:
            failure = InputError if self.design is None else SolveError
            raise failure(f"pi cannot hold the SOC variables: {error}") from None
        self._designed_for = H, active

    def _switch_to(self, design: Design, readings: Values, inbox: Inbox) -> None:
        """Without a bump: loops that go on keep their integrals, and new ones start as applied."""
        old = self._in_use
        resets = {(tuned.name, tuned.loop.by): tuned.reset for tuned in old.loops} if old else {}
        pairs = {(new.name, new.loop.by) for new in design.loops}
        if old is None or pairs != set(resets) or design.left_out != old.left_out:
            _describe(design, inbox, keeps_limits=self._biases is None)
        self._loops = {}
        order = {None: 0, "max": 1, "min": 2}  # The last loop to run has the last word.
        for new in sorted(design.loops, key=lambda new: order[new.select]):
            new.output = self._applied(self.diagram.blocks[new.loop.by], readings)
            new.reset = resets.get((new.name, new.loop.by), math.nan)
            self._loops.setdefault(new.loop.by, []).append(new)
        self._in_use = design

    def _report_unused(self, inbox: Inbox) -> None:
        """Name the setpoints that nothing here works towards.

        Setpoints that hold all inputs are an operating point, whose other variables follow.
        """
        names = () if self._setpoints is None else self._setpoints.names
        if names == self._setpoint_names:
            return
        self._setpoint_names = names
        if all(name in names for name in self._moved):
            return
        held = self._in_use.held if self._in_use else ()
        used = (*self._model.inputs, *self.diagram.signals, *held)
        unused = [name for name in names if name not in used]
        if unused:
            inbox.note(f"this layer has no loop for the setpoint of {', '.join(unused)}", "no loop")

    def _limited(self, block: Block, wanted: float, applied: float, readings: Values) -> float:
        """A setpoint stays near its variable, an input keeps its rate, and both their limits."""
        name = block.holds or block.name
        if name in self.diagram.signals:
            return wanted
        if self._is_cascade or block.holds:
            lead = self._max_lead * self._model.scale[name]
            reading = readings.get(name, applied)
            wanted = _clip(wanted, min(reading - lead, applied), max(reading + lead, applied))
        else:
            max_move = self._model.variables[name].max_rate * self._period
            wanted = _clip(wanted, applied - max_move, applied + max_move)
        low = self._limits.get(f"{name}:min", -math.inf)
        high = self._limits.get(f"{name}:max", math.inf)
        return _clip(wanted, low, high)


def _as_dict(vector: Vector) -> dict[str, float]:
    """A dict is quicker to look into."""
    return dict(zip(vector.names, vector.array.tolist(), strict=True))


def _describe(design: Design, inbox: Inbox, keeps_limits: bool) -> None:
    """Log the loops, and what is left without one."""
    loops = "; ".join(map(str, design.loops))
    inbox.note(loops or "there is no loop: the inputs follow their setpoints", "tuning")
    if design.left_out:
        reasons = [f"{name} has no loop: {why}" for name, why in design.left_out.items()]
        inbox.note("; ".join(reasons), "warning")
    if design.unwatched and keeps_limits:
        text = f"this layer has no loop that keeps the limits of {', '.join(design.unwatched)}"
        inbox.note(text, "no loop")


def _finite(vector: Vector) -> dict[str, float]:
    pairs = zip(vector.names, vector.array.tolist(), strict=True)
    return {name: value for name, value in pairs if math.isfinite(value)}


def _soc_variables(H: Matrix, readings: Values) -> dict[str, float]:
    """c = H y, unless a reading is missing."""
    if any(name not in readings for name in H.columns):
        return {}
    c = H.array @ [readings[name] for name in H.columns]
    return dict(zip(H.rows, c.tolist(), strict=True))


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
