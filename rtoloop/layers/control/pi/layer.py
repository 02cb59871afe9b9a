"""The options of decentralised PI control."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import PositiveFloat

from rtoloop.hierarchy.clock import round_period
from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Kinds, Layer, Ports
from rtoloop.hierarchy.messages import (
    ActiveSet,
    Conditions,
    Measurement,
    Move,
    Setpoints,
    SocTargets,
)
from rtoloop.hierarchy.named import Names
from rtoloop.layers.control.pi.controller import PiController
from rtoloop.layers.control.pi.design import Designer, linear_model, with_inner_loops
from rtoloop.layers.control.pi.loops import Loops
from rtoloop.layers.control.pi.open_loop import OpenLoop
from rtoloop.layers.control.pi.selection import Selector
from rtoloop.layers.soc.layer import SocDesign
from rtoloop.plants.analysis.linear import Linear
from rtoloop.plants.modelling.model import Model

_SAMPLES_PER_GROWTH = 10
"""By default an unstable mode's time constant holds at least this many periods."""


class PI(Layer):
    """PI loops, paired and tuned from the model, with anti-windup, cascades and selectors."""

    name = "pi"
    reads = (Measurement,)
    may_read = (Setpoints, Conditions)
    writes = (Move,)

    loops: Loops | None = None
    """What to hold, and by what: {level = "outflow"}, or {level = {by = "outflow", gain = -2}}. A
    key is a sensor, an SOC variable, or a limit such as "T:max", which makes an override. By
    default, levels, active limits and the largest gains, paired by relative gains. Inputs with no
    loop follow their setpoints."""
    soc: bool = False
    """Hold the SOC variables c1, c2, ... at their targets. Without `loops`, the active limits are
    held too."""
    cascade: bool = False
    """Set the setpoints of a controller beneath, in place of the inputs."""
    inner: Loops | None = None
    """In a cascade: the loops beneath, to tune with. By default, those that `pi` would choose."""
    max_lead: PositiveFloat = 2.0
    """In a cascade: how far, in scales, a setpoint may run ahead of a variable that does not
    follow."""

    def tuned(self, tuning: Mapping[str, Mapping[str, Any]]) -> Self:
        """The plant's loops hold sensors by inputs, so to a cascade they are the inner ones."""
        own = dict(tuning.get(PI.name, {}))
        if self.cascade and own.get("loops"):
            own["inner"] = own["loops"]
        if self.cascade or self.soc:
            own.pop("loops", None)
        return super().tuned({**tuning, PI.name: own})

    def ports(self) -> Ports:
        writes: Kinds = (Setpoints,) if self.cascade else self.writes
        if self.soc:
            return Ports((*self.reads, SocTargets), (*self.may_read, ActiveSet), writes)
        return Ports(self.reads, self.may_read, writes)

    def companions(self) -> list[Layer]:
        return [SocDesign()] if self.soc else []

    def default_period(self, model: Model) -> int:
        growth = linear_model(model).poles.real.max(initial=0)
        if growth <= 0 or model.plant.sample_time:
            return model.sample_time
        return min(model.sample_time, round_period(model.time_unit / growth / _SAMPLES_PER_GROWTH))

    def start(self, model: Model) -> None:
        linear = linear_model(model)
        if self.cascade:
            system, moved = self._cascade(linear)
        else:
            system = OpenLoop.of(linear)
            moved = model.inputs if self.inputs is None else tuple(self.inputs)
        period = self.period / model.time_unit
        designer = Designer(system, moved, self.loops or {}, period, self._selector(linear, moved))
        self._controller = PiController(
            model, designer, period, self.soc, self.cascade, self.max_lead
        )

    def step(self, inbox: Inbox) -> Move | Setpoints | None:
        return self._controller.step(inbox)

    def chosen_defaults(self) -> Mapping[str, Any]:
        """The pairs and gains that were not given. With `soc` they come later, as events."""
        design = self._controller.design
        if design is None:
            return {}
        chosen = {
            tuned.name: {"by": tuned.loop.by, "gain": tuned.Kp, "integral_gain": tuned.KI}
            for tuned in design.loops
            if not tuned.loop.gains
        }
        return {"loops": chosen} if chosen or not self.loops else {}

    def _selector(self, linear: Linear, inputs: Names) -> Selector | None:
        """A cascade leaves levels and limits to the layer beneath, and `soc` to the RTO."""
        if self.cascade or self.soc:
            return None
        try:
            return Selector(linear, inputs)
        except SolveError:
            if self.loops:  # They need no steady gains.
                return None
            raise

    def _cascade(self, linear: Linear) -> tuple[OpenLoop, Names]:
        """The plant with the inner loops closed, and the setpoints that this layer moves."""
        if not self.loops and not self.soc:
            raise InputError('a cascade needs `loops`, such as {outer = "inner"}, or soc = true')
        model = linear.point.model
        moved = tuple(dict.fromkeys(loop.by for loop in (self.loops or {}).values()))
        inner_period = min(self.period, model.sample_time) / model.time_unit
        system = with_inner_loops(linear, self.inner or {}, moved, inner_period)
        return system, moved or system.inputs
