"""From a `pi` layer's options to its tuned loops."""

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Matrix, Names, shared
from rtoloop.layers.control.pi.loops import (
    Loops,
    TunedLoop,
    held_variable,
    is_limit,
    without_overrides,
)
from rtoloop.layers.control.pi.open_loop import OpenLoop
from rtoloop.layers.control.pi.pairing import pair
from rtoloop.layers.control.pi.selection import default_held
from rtoloop.layers.control.pi.tuning import tune
from rtoloop.plants.analysis.linear import Linear


class Designer:
    """Designs the loops that move `moved` in `system`. The user's own `loops` are only tuned."""

    def __init__(
        self, linear: Linear, system: OpenLoop, moved: Names, loops: Loops, period: float
    ) -> None:
        self.moved = moved
        self._model = linear.point.model
        self._linear = linear
        self._system = system
        self._loops = loops
        self._period = period

        require_known("input", (loop.by for loop in loops.values()), moved)
        require_known("limit", filter(is_limit, loops), self._model.limits)
        taken = [loop.by for loop in without_overrides(loops).values()]
        for name in taken:
            if taken.count(name) > 1:
                raise InputError(f'two loops move {name}: give one of them select = "min" or "max"')

    def for_sensors(self) -> list[TunedLoop]:
        model = self._model
        require_known("sensor", map(held_variable, self._loops), model.measurements + model.inputs)
        loops = self._loops or _paired(
            self._system, default_held(self._linear, self.moved), self.moved
        )
        return tune(self._system, loops, self._period)

    def for_soc(self, H: Matrix, active: Names) -> list[TunedLoop]:
        """By default the loops hold c = H y, and the variables at the `active` limits."""
        model = self._model
        system = self._system.with_combinations(H)
        known = model.measurements + H.rows
        require_known("sensor or SOC variable", map(held_variable, self._loops), known)
        at_limit = tuple(model.limits[name].variable for name in active)
        held = shared(at_limit, model.measurements + model.inputs) + H.rows
        return tune(system, self._loops or _paired(system, held, self.moved), self._period)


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
        inner = _paired(system, wanted or default_held(linear, model.inputs), model.inputs)

    waiting = without_overrides(inner)
    while True:
        level = {
            name: loop
            for name, loop in waiting.items()
            if loop.by in system.inputs and loop.by != name
        }
        if not level:
            break
        system = system.closed(tune(system, level, period))
        waiting = {name: loop for name, loop in waiting.items() if name not in level}
    for name in wanted:
        if name not in system.inputs:
            raise InputError(f"no loop beneath holds {name}: describe those loops in `inner`")
    return system


def _paired(system: OpenLoop, held: Names, inputs: Names) -> Loops:
    """An input among `held` needs no loop, and cannot serve one."""
    sensors = tuple(name for name in held if name not in inputs)
    free = tuple(name for name in inputs if name not in held)
    return pair(system, sensors, free) if sensors else {}
