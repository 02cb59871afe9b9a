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
from rtoloop.layers.control.pi.loops import TunedLoop, held_variable
from rtoloop.plants.modelling.model import Model

Values = Mapping[str, float]


class PiController:
    """Its outputs are inputs, or in a cascade setpoints. `period` is in the model's time unit."""

    def __init__(
        self,
        model: Model,
        designer: Designer,
        period: float,
        soc: bool,
        cascade: bool,
        max_lead: float,
    ) -> None:
        self._model = model
        self._designer = designer
        self._moved = designer.moved
        self._period = period
        self._soc = soc
        self._is_cascade = cascade
        self._max_lead = max_lead

        self.design = None if soc else designer.for_sensors()
        """The newest. With SOC variables, there is none before their H arrives."""
        self._designed_for: tuple[Matrix, Names] | None = None
        self._in_use: Design | None = None
        self._loops: list[TunedLoop] = []

        self._conditions: Conditions | None = None
        self._limits = _as_dict(model.guess.values.only(model.limits))
        self._setpoints: Vector | None = None
        self._from_above: dict[str, float] = {}
        self._shut_off: Names = ()
        self._first_readings: dict[str, float] = {}
        self._outputs: dict[str, float] = {}
        self._measured_at = -1
        self._setpoint_names: Names = ()

    def step(self, inbox: Inbox) -> Move | Setpoints | None:
        measurement = inbox[Measurement]
        if measurement.time == self._measured_at:
            return None
        self._measured_at = measurement.time

        self._take_setpoints_and_limits(inbox)
        readings = _finite(measurement.inputs) | _finite(measurement.values)
        soc_targets: Values = {}
        if self._soc:
            self._redesign(inbox)
            readings |= _soc_variables(inbox[SocTargets].H, readings)
            soc_targets = inbox[SocTargets].c
        first = self._first_readings = readings | self._first_readings
        if any(name not in first for name in self._moved):
            return None

        # A cascade has no reading of the setpoints beneath it, so it takes them as sent.
        applied = first | self._outputs if self._is_cascade else readings
        if self.design is not None and self.design is not self._in_use:
            self._switch_to(self.design, applied, inbox)
        for name, wanted in self._run_loops(readings, applied, soc_targets).items():
            self._outputs[name] = self._limited(name, wanted, applied[name], readings)

        if self._is_cascade:
            return Setpoints(self._from_above | self._outputs)
        self._report_unused(inbox)
        return Move(self._outputs)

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

    def _run_loops(self, readings: Values, applied: Values, soc_targets: Values) -> Values:
        """The outputs that the loops want. One with no loop follows its setpoint."""
        from_above, first = self._from_above, self._first_readings
        wanted = {name: from_above.get(name, first[name]) for name in self._moved}
        for tuned in self._loops:
            by = tuned.loop.by
            error = _error(tuned, readings, soc_targets, self._limits, from_above, first)
            output = tuned.step(error, applied[by], wanted[by], self._period)
            if by not in self._shut_off:
                wanted[by] = output
        return wanted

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

    def _switch_to(self, design: Design, applied: Values, inbox: Inbox) -> None:
        """Without a bump: loops that go on keep their integrals, and new ones start as applied."""
        resets = {(tuned.name, tuned.loop.by): tuned.reset for tuned in self._loops}
        pairs = {(new.name, new.loop.by) for new in design.loops}
        old = self._in_use
        if old is None or pairs != set(resets) or design.left_out != old.left_out:
            _describe(design, inbox)
        for new in design.loops:
            new.output = applied[new.loop.by]
            new.reset = resets.get((new.name, new.loop.by), new.output)
        # The last loop to run has the last word.
        order = {None: 0, "max": 1, "min": 2}
        self._loops = sorted(design.loops, key=lambda new: order[new.select])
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
        used = (*self._model.inputs, *(tuned.name for tuned in self._loops))
        unused = [name for name in names if name not in used]
        if unused:
            inbox.note(f"this layer has no loop for the setpoint of {', '.join(unused)}", "no loop")

    def _limited(self, name: str, wanted: float, applied: float, readings: Values) -> float:
        """A setpoint stays near its variable, an input keeps its rate, and both their limits."""
        if self._is_cascade:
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


def _describe(design: Design, inbox: Inbox) -> None:
    """Log the loops, and what is left without one."""
    loops = "; ".join(map(str, design.loops))
    inbox.note(loops or "there is no loop: the inputs follow their setpoints", "tuning")
    if design.left_out:
        reasons = [f"{name} has no loop: {why}" for name, why in design.left_out.items()]
        inbox.note("; ".join(reasons), "warning")
    if design.unwatched:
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


def _error(tuned: TunedLoop, readings: Values, *sources: Values) -> float | None:
    """None without a reading. The setpoint is the loop's own, or else the first in `sources`."""
    reading = readings.get(held_variable(tuned.name))
    if reading is None:
        return None
    setpoint = tuned.loop.setpoint
    if setpoint is None:
        setpoint = next(source[tuned.name] for source in sources if tuned.name in source)
    return setpoint - reading


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
