"""Running PI loops: from messages to readings and orders, and the design that is in use."""

import math
from dataclasses import replace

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
from rtoloop.layers.control.pi.blocks import Orders, RunningBlocks, Values
from rtoloop.layers.control.pi.design import Design, Designer
from rtoloop.plants.modelling.model import Model


class PiController:
    """Its outputs are inputs, or in a cascade setpoints. Its `blocks` work them out."""

    def __init__(
        self,
        model: Model,
        designer: Designer,
        design: Design | None,
        blocks: RunningBlocks,
        cascade: bool,
        regulatory: bool,
    ) -> None:
        """Without a `design`, the loops hold SOC variables, and are designed when H arrives."""
        self._model = model
        self._designer = designer
        self._blocks = blocks
        self._soc = design is None
        self._is_cascade = cascade
        self._is_regulatory = regulatory

        self.design = design
        """The newest."""
        self._designed_for: tuple[Matrix, Names] | None = None
        self._in_use: Design | None = None

        self._conditions: Conditions | None = None
        self._setpoints: Vector | None = None
        self._orders = Orders(_as_dict(model.guess.values.only(model.announced)), {}, {}, ())
        self._measured_at = -1
        self._setpoint_names: Names = ()

    def step(self, inbox: Inbox) -> Move | Setpoints | None:
        measurement = inbox[Measurement]
        if measurement.time == self._measured_at:
            return None
        self._measured_at = measurement.time

        self._take_orders(inbox)
        inputs = _finite(measurement.inputs)
        readings = inputs | _finite(measurement.values)
        if self._soc:
            self._redesign(inbox)
            readings |= _soc_variables(inbox[SocTargets].H, readings)
        if not self._blocks.read(readings, inputs):
            return None
        if self.design is not None and self.design is not self._in_use:
            self._switch_to(self.design, inbox)
        outputs = self._blocks.run(self._orders)

        if self._is_cascade:
            return Setpoints({**self._orders.setpoints, **outputs})
        self._report_unused(inbox)
        return Move(outputs)

    def _take_orders(self, inbox: Inbox) -> None:
        orders = self._orders
        setpoints = inbox[Setpoints].at(inbox.now) if Setpoints in inbox else None
        if setpoints is not None and setpoints is not self._setpoints:
            self._setpoints = setpoints
            shut_off = self._designer.shut_off(setpoints)
            orders = replace(orders, setpoints=_as_dict(setpoints), shut_off=shut_off)
        conditions = inbox.get(Conditions)
        if conditions is not None and conditions is not self._conditions:
            self._conditions = conditions
            orders = replace(orders, conditions=_as_dict(conditions.values))
        if self._soc:
            orders = replace(orders, soc_targets=_as_dict(inbox[SocTargets].c))
        self._orders = orders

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

    def _switch_to(self, design: Design, inbox: Inbox) -> None:
        old = self._in_use
        if old is None or _pairs(design) != _pairs(old) or design.left_out != old.left_out:
            _describe(design, inbox, keeps_limits=not self._is_regulatory)
        self._blocks.use(design.loops)
        self._in_use = design

    def _report_unused(self, inbox: Inbox) -> None:
        """Name the setpoints that nothing here works towards.

        Setpoints that hold all inputs are an operating point, whose other variables follow.
        """
        names = () if self._setpoints is None else self._setpoints.names
        if names == self._setpoint_names:
            return
        self._setpoint_names = names
        if all(name in names for name in self._designer.moved):
            return
        held = self._in_use.held if self._in_use else ()
        used = (*self._model.inputs, *self._designer.diagram.signals, *held)
        unused = [name for name in names if name not in used]
        if unused:
            inbox.note(f"this layer has no loop for the setpoint of {', '.join(unused)}", "no loop")


def _pairs(design: Design) -> set[tuple[str, str]]:
    return {(tuned.name, tuned.loop.by) for tuned in design.loops}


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
