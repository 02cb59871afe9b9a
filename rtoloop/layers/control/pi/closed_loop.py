"""The plant with its loops closed, which is the model of the layers that stand on them.

A loop with the setpoint r and the reading y adds its integral i as a state, and with derivative
action also the filtered reading f:

    output = i + Kp (r - y) - KD (y - f) / Tf,     di/dt = KI (r - y),     df/dt = (y - f) / Tf

The new inputs are the setpoints, signals and plant inputs that nothing in the layer sets. An input
that it does set becomes a measured output, and keeps its limits. The loops are continuous here and
never saturate, and overrides are left out: the layers above are there to keep those limits.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rtoloop.hierarchy.errors import InputError
from rtoloop.layers.control.pi.diagram import Block, Diagram
from rtoloop.layers.control.pi.formula import Formula
from rtoloop.layers.control.pi.loops import TunedLoop
from rtoloop.plants.analysis.models import new_model
from rtoloop.plants.modelling.declaration import Declaration
from rtoloop.plants.modelling.feedback import drive, start_from
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.variables import Expression, default_scale

ON_LOOPS = "on-loops"
"""In a plant's `tuning`: a further tuning, which wins for the layers that stand on loops."""
_BY_INPUT = ("max_move", "move_weight", "move_penalty")
"""The layers' options that are tables by input."""
_INTEGRAL = "_loop_integral"
_INTEGRAL_ERROR = 0.3
"""In scales, in one sample: about the most that a loop, tuned to three periods, moves in one."""
_SCALES_PER_WANDER = 100
"""The integral gathers noise too. That counts as 1 % of the scale, a sensor's default."""


class ClosedLoop(Plant):
    """`closed_model` builds one. Its time unit, sample time and tuning are set for the instance."""

    point: Any
    """A steady state of the open plant, from which all guesses come."""
    diagram: Any
    loops: Any
    """Those that are closed, with their gains."""

    def declare(self, m: Declaration) -> None:
        self.point.model.plant.declare(m)
        _Closing(m, self.point, self.diagram, self.loops).declare()

    def __repr__(self) -> str:
        return f"{self.point.model.plant!r} with its loops closed"


def closed_model(
    point: Point, diagram: Diagram, loops: Sequence[TunedLoop], sample_time: str | None = None
) -> Model:
    """The model of `point`, with `loops` and the formulas of `diagram` at work."""
    model = point.model
    closed = [tuned for tuned in loops if not tuned.select]
    plant = ClosedLoop(
        point=point,
        diagram=diagram,
        loops=closed,
        tolerance=model.plant.tolerance,
        optimum_starts=0,  # The point is the best of the open plant's optima already.
    )
    vars(plant).update(
        name=f"{model.name} with its loops closed",
        time_unit=model.plant.time_unit,
        sample_time=sample_time,
        estimator=model.plant.estimator,
    )
    closed_loop = new_model(plant)
    vars(closed_loop.plant)["tuning"] = _tuning_on_loops(model.plant.tuning, closed_loop)
    return closed_loop


def _tuning_on_loops(tuning: Mapping[str, Mapping[str, Any]], model: Model) -> dict[str, Any]:
    """The plant's tuning without its own loops, and with tables cut to the model's inputs."""
    merged = {layer: dict(options) for layer, options in tuning.items() if layer != "pi"}
    filters = merged.setdefault("filter", {})
    filters["process_noise"] = {**_doubt_in_integrals(model), **filters.get("process_noise", {})}
    for layer, options in merged.pop(ON_LOOPS, {}).items():
        merged.setdefault(layer, {}).update(options)
    for options in merged.values():
        for option in _BY_INPUT:
            if isinstance(table := options.get(option), Mapping):
                options[option] = {name: x for name, x in table.items() if name in model.inputs}
    return merged


def _doubt_in_integrals(model: Model) -> dict[str, float]:
    """Real loops are sampled, late, noisy and limited, so their outputs differ from the model's.

    With this process noise, a filter puts that down to their integrals, and not to the plant.
    """
    samples = model.time_unit / model.sample_time
    integrals = [name for name in model.states if name.endswith(_INTEGRAL)]
    return {name: _INTEGRAL_ERROR * model.scale[name] * math.sqrt(samples) for name in integrals}


@dataclass(frozen=True)
class _Signal:
    expression: Expression
    value: float
    """At the steady state."""
    scale: float
    unit: str = ""
    noise: float = 0.0
    """The standard deviation that the sensors' noise gives it at once."""


class _Closing:
    """Declares the blocks of a diagram in their order, after the plant's own equations."""

    def __init__(
        self, m: Declaration, point: Point, diagram: Diagram, loops: Sequence[TunedLoop]
    ) -> None:
        model = point.model
        self._m = m
        self._model = model
        self._diagram = diagram
        self._loop_that_moves = {tuned.loop.by: tuned for tuned in loops}
        self._closed = {tuned.name for tuned in loops}
        self._signals: dict[str, _Signal] = {}
        for name, expression in start_from(m, point).items():
            unit, noise = model.variables[name].unit, model.noise.get(name, 0.0)
            self._signals[name] = _Signal(expression, point[name], model.scale[name], unit, noise)

    def declare(self) -> None:
        m, laws = self._m, {}
        for name, block in self._diagram.blocks.items():
            if block.holds and block.holds not in self._closed:
                continue
            signal = self._worked_out(block)
            if name not in self._model.inputs:
                self._signals[name] = self._declared(block, signal)
            elif signal is not None:
                laws[name] = signal.expression
                is_constant = block.formula is not None and not block.formula.names
                if not is_constant and name not in self._model.measurements:
                    wander = self._model.scale[name] / _SCALES_PER_WANDER
                    m.measure(name, noise=math.hypot(signal.noise, wander))
        drive(m, laws)

    def _worked_out(self, block: Block) -> _Signal | None:
        """None for a block that the layers above set."""
        if block.formula:
            return self._by_formula(block.formula)
        if block.name in self._loop_that_moves:
            return self._by_loop(self._loop_that_moves[block.name], self._at_rest(block))
        return None

    def _declared(self, block: Block, signal: _Signal | None) -> _Signal:
        """A setpoint or a signal, as an output if it is worked out, and else as an input."""
        m, name = self._m, block.name
        if signal is None:
            rest = self._at_rest(block)
            symbol = m.input(name, rest.value, rest.unit, scale=rest.scale)
            return _Signal(symbol, rest.value, rest.scale, rest.unit)
        like = self._signals[block.holds] if block.holds else signal
        m.output(name, signal.expression, like.unit, scale=like.scale)
        return signal

    def _at_rest(self, block: Block) -> _Signal:
        """The value, scale and unit of a block without a formula."""
        if block.start is None:
            return self._signals[block.holds or block.name]
        tuned = self._loop_that_moves.get(block.name)
        bounds = (tuned.loop.min, tuned.loop.max) if tuned else ()
        return _Signal(block.start, block.start, default_scale(block.start, *bounds))

    def _by_formula(self, formula: Formula) -> _Signal:
        read = {name: self._signals[name] for name in formula.names}
        values = {name: signal.value for name, signal in read.items()}
        value = formula(values)
        if not math.isfinite(value):
            raise InputError(f"the formula {formula.text!r} has no value at the design point")
        errors = [formula(values | {name: x.value + x.noise}) - value for name, x in read.items()]
        expression = formula({name: signal.expression for name, signal in read.items()})
        return _Signal(expression, value, default_scale(value), noise=math.hypot(*errors))

    def _by_loop(self, tuned: TunedLoop, rest: _Signal) -> _Signal:
        m, name = self._m, tuned.name
        y, r = self._signals[name], self._signals[self._diagram.setpoint_name(name)]
        error = r.expression - y.expression
        integral = rest.value
        if tuned.KI:
            integral = m.state(name + _INTEGRAL, rest.value, rest.unit, scale=rest.scale)
            m.derivative(integral, tuned.KI * error)
        output = integral + tuned.Kp * error

        gain_on_noise = tuned.Kp
        if tuned.KD:
            f = m.state(f"{name}_loop_filter", y.value, y.unit, scale=y.scale)
            slope = (y.expression - f) / tuned.Tf
            m.derivative(f, slope)
            output -= tuned.KD * slope
            gain_on_noise += tuned.KD / tuned.Tf

        if tuned.loop.min is not None or tuned.loop.max is not None:
            m.output(f"{name}_loop_output", output, rest.unit, scale=rest.scale)
            m.limit(f"{name}_loop_output", min=tuned.loop.min, max=tuned.loop.max)
        noise = math.hypot(gain_on_noise * y.noise, tuned.Kp * r.noise)
        return _Signal(output, rest.value, rest.scale, rest.unit, noise)
