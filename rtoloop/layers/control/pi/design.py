"""From a `pi` layer's options to its tuned loops."""

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.named import Matrix, Names, Vector, locate, shared
from rtoloop.layers.control.pi.closed_loop import closed_model
from rtoloop.layers.control.pi.diagram import Diagram
from rtoloop.layers.control.pi.loops import (
    Loops,
    TunedLoop,
    held_variable,
    is_limit,
    without_overrides,
)
from rtoloop.layers.control.pi.open_loop import OpenLoop
from rtoloop.layers.control.pi.pairing import pair
from rtoloop.layers.control.pi.selection import NO_INPUT, NO_SENSOR, Selector
from rtoloop.layers.control.pi.tuning import tune
from rtoloop.plants.analysis.design_point import design_point
from rtoloop.plants.analysis.linear import Linear, linearise
from rtoloop.plants.analysis.steady import consistent, nominal_state
from rtoloop.plants.modelling.model import Model

_STANDING_STILL = 1e-6
"""A mode this slow, per settling time, belongs to a vessel through which nothing flows."""
_CLOSED = 1e-6
"""A flow of fewer scales than this is shut off."""


@dataclass
class Design:
    loops: list[TunedLoop]
    left_out: dict[str, str] = field(default_factory=dict)
    """The variables that need a loop and have none, with the reason."""
    unwatched: Names = ()
    """The other variables that have a limit and no loop."""

    @property
    def held(self) -> Names:
        return tuple(held_variable(tuned.name) for tuned in self.loops)


class Designer:
    """Designs the loops for the outputs of `diagram` in `system`. Its own loops are only tuned.

    The `selector` chooses what to hold by default, and finds what is left without a loop.
    """

    def __init__(
        self, system: OpenLoop, diagram: Diagram, period: float, selector: Selector | None
    ) -> None:
        self.diagram = diagram
        self.moved = diagram.moved
        self._model = system.model
        self._system = system
        self._loops = diagram.loops
        self._period = period
        self._selector = selector
        require_known("limit", filter(is_limit, self._loops), self._model.limits)

    def for_sensors(self) -> Design:
        model = self._model
        readable = model.measurements + model.inputs + self.diagram.signals
        require_known("sensor", map(held_variable, self._loops), readable)
        if not self.diagram.is_flat:
            design = Design(self._tuned_from_inside_out())
        elif self._loops or self._selector is None:
            design = Design(tune(self._system, self._loops, self._period))
        else:
            held, left_out = self._selector.default_held()
            design = _default_design(self._system, held, self.moved, self._period)
            design.left_out |= left_out

        if self._selector is not None:
            held = tuple(y for name in design.held for y in self.diagram.sensors_behind(name))
            for level in self._selector.drifting(held):
                reason = design.left_out.get(level, "`loops` leaves it out")
                design.left_out[level] = f"it integrates, and {reason}"
            limited = tuple(dict.fromkeys(limit.variable for limit in model.limits.values()))
            accounted_for = (*held, *design.left_out, *model.inputs)
            affected = shared(limited, self._selector.affected)
            design.unwatched = tuple(name for name in affected if name not in accounted_for)
        return design

    def _tuned_from_inside_out(self) -> list[TunedLoop]:
        """A loop without gains is tuned with the formulas at work, and the inner loops closed."""
        done: list[TunedLoop] = []
        waiting = dict(self._loops)
        while not all(loop.gains for loop in waiting.values()):
            model = closed_model(self._system.point, self.diagram, done)
            system = OpenLoop.of(linearise(consistent(model.guess)))
            level = {name: waiting[name] for name in self._closable(waiting, system)}
            if not level:
                raise InputError(f"SIMC cannot tune {', '.join(waiting)}: give their gains")
            done += tune(system, level, self._period)
            waiting = {name: loop for name, loop in waiting.items() if name not in level}
        return done + tune(self._system, waiting, self._period)

    def _closable(self, waiting: Loops, system: OpenLoop) -> Names:
        """Those that move an input of `system`, and whose way to the plant is closed."""
        effects = np.vstack([system.B, system.D[locate(system.outputs, self._model.inputs)]])
        effective = tuple(compress(system.inputs, np.ravel(effects.any(axis=0))))
        return tuple(name for name, loop in waiting.items() if loop.by in effective)

    def for_soc(self, H: Matrix, active: Names) -> Design:
        """By default the loops hold the variables at the `active` limits, and c = H y."""
        model = self._model
        system = self._system.with_combinations(H)
        known = model.measurements + H.rows
        require_known("sensor or SOC variable", map(held_variable, self._loops), known)
        if self._loops:
            design = Design(tune(system, self._loops, self._period))
            missing = [name for name in H.rows if name not in design.held]
            design.left_out = dict.fromkeys(missing, "`loops` leaves it out")
            return design

        at_limit = tuple(model.limits[name].variable for name in active)
        shown = shared(at_limit, model.measurements + model.inputs)
        design = _default_design(system, shown + H.rows, self.moved, self._period)
        design.left_out |= {name: NO_SENSOR for name in at_limit if name not in shown}
        return design

    def shut_off(self, setpoints: Vector) -> Names:
        """If `setpoints` shut the plant down, the inputs that they close. Default loops let go.

        Without flow a loop has no gain, and it would keep its valve open to chase its setpoint.
        """
        if self._loops:
            return ()
        model = self._model
        inputs = shared(shared(self.moved, model.inputs), setpoints.names)
        closed = tuple(u for u in inputs if abs(setpoints[u]) < _CLOSED * model.scale[u])
        with suppress(SolveError):
            if closed and _is_shut_down(linearise(model.point(setpoints))):
                return closed
        return ()


def linear_model(model: Model) -> Linear:
    """At the nominal optimum. If that is a shutdown, which has no gains, at the declared inputs."""
    linear = linearise(design_point(model))
    return linearise(nominal_state(model)) if _is_shut_down(linear) else linear


def _is_shut_down(linear: Linear) -> bool:
    model = linear.point.model
    rates = abs(linear.poles) * model.settling_time / model.time_unit
    return bool((rates < _STANDING_STILL).any())


def with_inner_loops(linear: Linear, inner: Loops, wanted: Names, period: float) -> OpenLoop:
    """The plant as a cascade sees it: with the loops beneath closed, level by level.

    The cascade is to set the setpoints of `wanted`.
    """
    model = linear.point.model
    system = OpenLoop.of(linear)
    known = model.measurements + model.inputs
    require_known("sensor or input", wanted, known)
    require_known("sensor", map(held_variable, inner), known)
    if not inner:
        held = wanted or Selector(linear, model.inputs).default_held()[0]
        design = _default_design(system, held, model.inputs, period)
        inner = {tuned.name: tuned.loop for tuned in design.loops}

    waiting = without_overrides(inner)
    while level := _innermost(system, waiting):
        system = system.closed(tune(system, level, period))
        waiting = {name: loop for name, loop in waiting.items() if name not in level}
    for name in wanted:
        if name not in system.inputs:
            raise InputError(f"no loop beneath holds {name}: describe those loops in `inner`")
    return system


def _innermost(system: OpenLoop, loops: Loops) -> Loops:
    """Those that move an input of `system`, and so can be closed next."""
    return {
        name: loop for name, loop in loops.items() if loop.by in system.inputs and loop.by != name
    }


def _default_design(system: OpenLoop, held: Names, inputs: Names, period: float) -> Design:
    """Loops on as many of `held` as can be tuned together, from the first on.

    An input among `held` needs no loop, and cannot serve one.
    """
    sensors = tuple(name for name in held if name not in inputs)
    free = tuple(name for name in inputs if name not in held)
    left_out = dict.fromkeys(sensors[len(free) :], NO_INPUT)
    sensors = sensors[: len(free)]
    refusals = []
    while sensors:
        try:
            return Design(tune(system, pair(system, sensors, free), period), left_out)
        except InputError as error:
            refusals.append(error)
        left_out[sensors[-1]] = "no tuning of it is stable beside the other loops"
        sensors = sensors[:-1]
    if refusals:
        raise refusals[0]
    return Design([], left_out)
