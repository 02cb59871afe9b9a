"""Decentralised PI control, with cascades and selectors."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

from pydantic import PositiveFloat

from rtoloop.hierarchy.errors import InputError, SolveError, require_known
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
from rtoloop.hierarchy.named import Matrix, Names, Vector, shared
from rtoloop.layers.control.mpc.tracking import default_tracked
from rtoloop.layers.control.pi.loop_design import OpenLoop
from rtoloop.layers.control.pi.loops import Controller, Loops, held_variable
from rtoloop.layers.predictive.prediction import Prediction
from rtoloop.layers.soc.layer import SocDesign
from rtoloop.plants.analysis.design_point import design_point
from rtoloop.plants.analysis.linear import Linear, linearise
from rtoloop.plants.modelling.model import Model


class PI(Layer):
    """PI loops, paired and tuned from the model, with anti-windup, cascades and selectors."""

    name = "pi"
    reads = (Measurement,)
    may_read = (Setpoints, Conditions)
    writes = (Move,)

    loops: Loops | None = None
    """What to hold, and by what: {level = "outflow"}, or {level = {by = "outflow", gain = -2}}. A key is a sensor,
    an SOC variable, or a limit such as "T:max", which makes an override. By default, what `tracking-mpc` would
    track, paired by relative gains. Inputs with no loop follow their setpoints."""
    soc: bool = False
    """Hold the SOC variables c1, c2, ... at their targets. Without `loops`, the active limits are held too."""
    cascade: bool = False
    """Set the setpoints of a controller beneath, in place of the inputs."""
    inner: Loops | None = None
    """In a cascade: the loops beneath, to tune with. By default, those that `pi` would choose."""
    max_lead: PositiveFloat = 2.0
    """In a cascade: how far, in scales, a setpoint may run ahead of a variable that does not follow."""

    def tuned(self, tuning: Mapping[str, Mapping[str, Any]]) -> Self:
        """The plant's loops move inputs, so to a cascade they are the inner ones."""
        own = dict(tuning.get(PI.name, {}))
        if (self.cascade or self.soc) and (loops := own.pop("loops", None)) and self.cascade:
            own["inner"] = loops
        return super().tuned({**tuning, PI.name: own})

    def ports(self) -> Ports:
        reads: Kinds = (Measurement, SocTargets) if self.soc else self.reads
        may_read: Kinds = (*self.may_read, ActiveSet) if self.soc else self.may_read
        return Ports(reads, may_read, (Setpoints,) if self.cascade else self.writes)

    def companions(self) -> list[Layer]:
        return [SocDesign()] if self.soc else []

    def start(self, model: Model) -> None:
        self._model, self._step = model, self.period / model.time_unit
        self._inputs = model.inputs if self.inputs is None else tuple(self.inputs)
        self._linear = linearise(design_point(model))
        self._system = self._beneath() if self.cascade else OpenLoop.of(self._linear)
        self._moved = self._choose_moved()
        self._check(self.loops or {}, self._moved)
        self._controllers: list[Controller] = []
        self._designed: list[Controller] | None = None
        if not self.soc:
            self._designed = self._system.tune(
                self.loops or self._default_loops(self._inputs), self._step
            )
        self._structure: tuple[Matrix, Names] | None = None
        self._above, self._limits = _Unpacker(), _Unpacker()
        self._first: dict[str, float] = {}
        self._outputs: dict[str, float] = {}
        self._nominal_limits, self._seen = model.guess.values.only(model.limits), -1

    def step(self, inbox: Inbox) -> Move | Setpoints | None:
        measurement = inbox[Measurement]
        if measurement.time == self._seen:
            return None
        self._seen = measurement.time
        now = {
            name: value
            for name, value in _items(measurement.inputs, measurement.values)
            if math.isfinite(value)
        }
        above = self._above(inbox[Setpoints].at(inbox.now)) if Setpoints in inbox else {}
        limits = self._limits(
            inbox[Conditions].values if Conditions in inbox else self._nominal_limits
        )
        targets = self._soc_targets(inbox, now) if self.soc else {}
        self._first = now | self._first
        if any(name not in self._first for name in self._moved):
            return None
        applied = self._first | self._outputs if self.cascade else now
        if self._designed is not None:
            self._take_over(self._designed, applied, inbox)
        wanted = {name: above.get(name, self._first[name]) for name in self._moved}
        for controller in self._controllers:
            error, by = (
                _error(controller, now, (targets, limits, above, self._first)),
                controller.loop.by,
            )
            wanted[by] = controller.step(error, applied[by], wanted[by], self._step)
        self._outputs = {
            name: self._limited(name, wanted[name], applied[name], now, limits) for name in wanted
        }
        return Setpoints(above | self._outputs) if self.cascade else Move(self._outputs)

    def _take_over(
        self, designed: list[Controller], applied: Mapping[str, float], inbox: Inbox
    ) -> None:
        """Loops that go on keep their integrals. Overrides come last, and "min" after "max"."""
        resets = {(old.name, old.loop.by): old.reset for old in self._controllers}
        if set(resets) != {(new.name, new.loop.by) for new in designed}:
            inbox.note("; ".join(map(str, designed)), "tuning")
        for new in designed:
            new.reset, new.output = (
                resets.get((new.name, new.loop.by), applied[new.loop.by]),
                applied[new.loop.by],
            )
        self._controllers, self._designed = sorted(designed, key=lambda new: new.select or ""), None

    def _limited(
        self,
        name: str,
        wanted: float,
        applied: float,
        now: Mapping[str, float],
        limits: Mapping[str, float],
    ) -> float:
        variable = self._model.variables[name]
        if self.cascade:
            lead, present = self.max_lead * self._model.scale[name], now.get(name, applied)
            wanted = _clip(wanted, min(present - lead, applied), max(present + lead, applied))
        else:
            wanted = _clip(
                wanted,
                applied - variable.max_rate * self._step,
                applied + variable.max_rate * self._step,
            )
        return _clip(
            wanted, limits.get(f"{name}:min", -math.inf), limits.get(f"{name}:max", math.inf)
        )

    def _soc_targets(self, inbox: Inbox, now: dict[str, float]) -> Mapping[str, float]:
        """Adds the SOC variables to `now`, and designs the loops again when H or the active set changes."""
        targets = inbox[SocTargets]
        H, active = targets.H, inbox[ActiveSet].limits if ActiveSet in inbox else ()
        if self._structure != (H, active):
            self._design_for(H, active)
            self._structure = H, active
        if all(name in now for name in H.columns):
            now.update(
                zip(H.rows, (H.array @ [now[name] for name in H.columns]).tolist(), strict=True)
            )
        return dict(_items(targets.c))

    def _design_for(self, H: Matrix, active: Names) -> None:
        model, system = self._model, self._system.with_combinations(H)
        require_known(
            "sensor or SOC variable",
            map(held_variable, self.loops or ()),
            model.measurements + H.rows,
        )
        bound = tuple(model.limits[name].variable for name in active)
        try:
            free = tuple(name for name in self._moved if name not in bound)
            held = tuple(
                name
                for name in shared(bound, model.measurements + model.inputs)
                if name not in self._moved
            )
            self._designed = system.tune(self.loops or system.pair(held + H.rows, free), self._step)
        except InputError as error:
            raise (SolveError if self._structure else InputError)(
                f"pi cannot hold the SOC variables: {error}"
            ) from None

    def _choose_moved(self) -> Names:
        if not self.cascade:
            return self._inputs
        if self.loops:
            return tuple(dict.fromkeys(loop.by for loop in self.loops.values()))
        if not self.soc:
            raise InputError('a cascade needs `loops`, such as {outer = "inner"}, or soc = true')
        return self._system.moved

    def _check(self, loops: Loops, moved: Names) -> None:
        model = self._model
        require_known("input", (loop.by for loop in loops.values()), moved)
        require_known("limit", (name for name in loops if ":" in name), model.limits)
        if not self.soc:
            require_known("sensor", map(held_variable, loops), model.measurements + model.inputs)
        plain = [loop.by for name, loop in loops.items() if not loop.select and ":" not in name]
        if twice := [name for name in plain if plain.count(name) > 1]:
            raise InputError(f'two loops move {twice[0]}: give one of them select = "min" or "max"')

    def _default_loops(self, inputs: Names, held: Names = ()) -> Loops:
        held = held or _default_held(self._linear, inputs)
        sensors, free = (
            tuple(name for name in a if name not in b) for a, b in ((held, inputs), (inputs, held))
        )
        return OpenLoop.of(self._linear).pair(sensors, free) if sensors else {}

    def _beneath(self) -> OpenLoop:
        """The plant with the inner loops closed, level by level."""
        model, system = self._model, OpenLoop.of(self._linear)
        wanted = tuple(dict.fromkeys(loop.by for loop in (self.loops or {}).values()))
        require_known("sensor or input", wanted, model.measurements + model.inputs)
        inner = self.inner or self._default_loops(model.inputs, wanted)
        require_known("sensor", map(held_variable, inner), model.measurements + model.inputs)
        inner = {name: loop for name, loop in inner.items() if not loop.select and ":" not in name}
        while ready := {
            name: loop
            for name, loop in inner.items()
            if loop.by in system.moved and loop.by != name
        }:
            system = system.closed(
                system.tune(ready, min(self.period, model.sample_time) / model.time_unit)
            )
            inner = {name: loop for name, loop in inner.items() if name not in ready}
        if missing := [name for name in wanted if name not in system.moved]:
            raise InputError(f"no loop beneath holds {missing[0]}: describe those loops in `inner`")
        return system


class _Unpacker:
    """A vector as a dict, which is quicker to look into. The same vector is unpacked once."""

    _vector: Vector | None = None

    def __call__(self, vector: Vector) -> dict[str, float]:
        if vector is not self._vector:
            self._vector, self._values = vector, dict(_items(vector))
        return self._values


def _error(
    controller: Controller, now: Mapping[str, float], sources: Iterable[Mapping[str, float]]
) -> float | None:
    """None without a reading. The first of `sources` that has a setpoint gives it."""
    name, setpoint = controller.name, controller.loop.setpoint
    if (reading := now.get(held_variable(name))) is None:
        return None
    return (
        next(source[name] for source in sources if name in source) if setpoint is None else setpoint
    ) - reading


def _default_held(linear: Linear, inputs: Names) -> Names:
    model = linear.point.model
    tracked = default_tracked(model, Prediction(linear, inputs, model.states, 1.0).steady.forced)
    return shared(tracked, model.measurements + inputs)


def _items(*vectors: Vector) -> list[tuple[str, float]]:
    return [
        pair for vector in vectors for pair in zip(vector.names, vector.array.tolist(), strict=True)
    ]


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
