"""The options of decentralised PI control."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import PositiveFloat, model_validator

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
from rtoloop.layers.control.pi.blocks import RunningBlocks
from rtoloop.layers.control.pi.closed_loop import closed_model
from rtoloop.layers.control.pi.controller import PiController
from rtoloop.layers.control.pi.design import Design, Designer, linear_model, with_inner_loops
from rtoloop.layers.control.pi.diagram import Diagram
from rtoloop.layers.control.pi.loops import Loops, TunedLoop
from rtoloop.layers.control.pi.open_loop import OpenLoop
from rtoloop.layers.control.pi.selection import Selector
from rtoloop.layers.soc.layer import SocDesign
from rtoloop.plants.analysis.linear import Linear
from rtoloop.plants.modelling.model import Model, per_model

_SAMPLES_PER_GROWTH = 10
"""By default an unstable mode's time constant holds at least this many periods."""


class PI(Layer):
    """PI loops, paired and tuned from the model, with cascades, ratios and selectors."""

    name = "pi"
    reads = (Measurement,)
    may_read = (Setpoints, Conditions)
    writes = (Move,)

    loops: Loops | None = None
    """What to hold, and by what: {level = "outflow"}, or {level = {by = "outflow", gain = -2}}. A
    key is a sensor, an SOC variable, or a limit such as "T:max", which makes an override. By
    default, levels, active limits and the largest gains, paired by relative gains. Inputs with no
    loop follow their setpoints."""
    signals: dict[str, float] = {}
    """Values of the layer's own, such as a ratio or a trim, each with its first value. A loop or
    the layer above may move them, and formulas read them."""
    formulas: dict[str, float | str] = {}
    """Inputs and further signals that are worked out in each sample, from sensors, inputs, prices
    and signals: {air = "ratio * fuel"}. A loop may hold such a signal."""
    regulatory: bool = False
    """Let all other layers stand on these loops. Their model is then the plant with the loops
    closed: they move the setpoints, and the valves are limits to them."""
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

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.regulatory and (self.soc or self.cascade or self.inputs is not None):
            raise InputError(
                "regulatory loops are the lowest layer, and have all inputs: "
                "leave out `soc`, `cascade` and `inputs`"
            )
        return self

    def tuned(self, tuning: Mapping[str, Mapping[str, Any]]) -> Self:
        """The plant's loops hold sensors by inputs, so to a cascade they are the inner ones."""
        own = dict(tuning.get(PI.name, {}))
        if self.cascade and own.get("loops"):
            own["inner"] = own["loops"]
        if self.cascade or self.soc or "loops" in self.model_fields_set:
            for option in ("loops", "signals", "formulas"):  # They belong together.
                own.pop(option, None)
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
        diagram = Diagram(model, moved, self.loops or {}, self.signals, self.formulas)
        if (self.soc or self.cascade) and not diagram.is_flat:
            raise InputError(
                "with `soc` or `cascade`, each loop must go straight from its variable to an "
                "output: move the signals, formulas and inner loops to a pi beneath"
            )
        designer = Designer(system, diagram, period, self._selector(linear, moved))
        design = None if self.soc else designer.for_sensors()
        if design is not None and not diagram.loops:
            diagram = diagram.with_loops({tuned.name: tuned.loop for tuned in design.loops})
        self._diagram = diagram
        biases = linear.point.values if self.regulatory else {}
        blocks = RunningBlocks(model, diagram, period, self.cascade, self.max_lead, biases)
        self._controller = PiController(
            model, designer, design, blocks, self.cascade, self.regulatory
        )

    def closed(self, model: Model, sample_time: str) -> Model:
        """This model with the started loops closed."""
        design, diagram = self._controller.design, self._diagram
        assert design is not None
        if all(block.formula or _is_moved(name, design) for name, block in diagram.blocks.items()):
            raise InputError(
                "the loops leave nothing for the layers above to move: remove a `setpoint`"
            )
        known = _closed_models(model)
        key = repr((design.loops, self.signals, self.formulas, sample_time))
        if key not in known:
            known.clear()
            known[key] = closed_model(linear_model(model).point, diagram, design.loops, sample_time)
        return known[key]

    def step(self, inbox: Inbox) -> Move | Setpoints | None:
        return self._controller.step(inbox)

    def chosen_defaults(self) -> Mapping[str, Any]:
        """The pairs and gains that were not given. With `soc` they come later, as events."""
        design = self._controller.design
        if design is None:
            return {}
        chosen = {
            tuned.name: {"by": self._by(tuned), "gain": tuned.Kp, "integral_gain": tuned.KI}
            for tuned in design.loops
            if not tuned.loop.gains
        }
        return {"loops": chosen} if chosen or not self.loops else {}

    def _by(self, tuned: TunedLoop) -> str:
        """What a loop moves, as the user would write it."""
        return self._diagram.blocks[tuned.loop.by].holds or tuned.loop.by

    def _selector(self, linear: Linear, inputs: Names) -> Selector | None:
        """A cascade leaves levels and limits to the layer beneath, and `soc` to the RTO."""
        if self.cascade or self.soc:
            return None
        try:
            return Selector(linear, inputs)
        except SolveError:
            if self.loops or self.formulas:  # They need no steady gains.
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


def _is_moved(block: str, design: Design) -> bool:
    return any(tuned.loop.by == block and not tuned.select for tuned in design.loops)


@per_model
def _closed_models(model: Model) -> dict[str, Model]:
    """The last one, by its loops, so that strategies on the same loops share it and its solvers."""
    return {}
