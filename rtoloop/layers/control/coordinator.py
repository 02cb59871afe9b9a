"""The layer between a plant-wide optimiser and one unit's MPC (Tosukhowong 2006, eqs. 9, 10)."""

from typing import Any

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import ActiveSet, Estimate, Message, Setpoints
from rtoloop.hierarchy.named import Matrix, Names, Vector, shared
from rtoloop.layers.control.mpc.objective import Objective, SteadyCost
from rtoloop.layers.control.mpc.options import TargetOptions
from rtoloop.layers.control.mpc.target import TargetSelector
from rtoloop.layers.control.mpc.tracking import tracking_cost
from rtoloop.layers.control.mpc.unit import Unit
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.layers.predictive.zones import Zones
from rtoloop.plants.modelling.model import Model

_ANCHOR = 1e-3
"""Draws the inputs to their targets where `tracked` leaves them open."""


class Coordinator(TargetOptions):
    """Turns plant-wide targets into the nearest setpoints that one unit can hold within its limits.

    Setpoints of other units pass through, so several coordinators form a chain with no further
    wiring.
    """

    name = "coordinator"
    stage = "coordinate"
    reads = (Estimate, Setpoints)
    may_read = (ActiveSet,)
    writes = (Setpoints,)

    tracked: list[str] | None = None
    """Whose distance from the optimiser's targets to minimise. By default, the unit's inputs and
    inventories."""

    def start(self, model: Model) -> None:
        self._running = RunningCoordinator(Unit(model, self), self)

    def receive(self, message: Message) -> bool:
        return isinstance(message, Setpoints) and self.trigger != "once"

    def step(self, inbox: Inbox) -> Setpoints | None:
        return self._running.step(inbox)

    def chosen_defaults(self) -> dict[str, Any]:
        return {} if self.tracked else {"tracked": list(self._running.tracked)}


class RunningCoordinator:
    """An MPC's steady target, sent on as setpoints."""

    def __init__(self, unit: Unit, options: Coordinator) -> None:
        self.tracked = tuple(options.tracked or unit.decisions)
        require_known("variable", self.tracked, unit.model.variables)
        self._unit = unit
        self._selector = TargetSelector(unit, _NearestToTargets(unit, self.tracked), options)

    def step(self, inbox: Inbox) -> Setpoints | None:
        if not self._selector.follow(inbox):
            return None
        unit, (targets,) = self._unit, self._selector.revision
        local = self._selector.select(inbox, unit.with_offsets(unit.read(inbox[Estimate])))
        own = Vector(unit.model.names, local.values).only(unit.nominal.affected)
        present = Vector.of({**targets.at(inbox.now), **own})
        later = [(time, point) for time, point in targets.trajectory if time > inbox.now]
        trajectory = tuple((time, present.updated(point)) for time, point in later)
        return Setpoints(present, trajectory, revision=targets.revision)


class _NearestToTargets(Objective):
    kinds = (Setpoints,)

    def __init__(self, unit: Unit, wanted: Names) -> None:
        self._unit, self._wanted = unit, wanted
        self._targets = Setpoints({})

    def adopt(self, revision: tuple[Any, ...], inbox: Inbox) -> None:
        (self._targets,) = revision
        given = self._targets.values.names
        if not shared(self._wanted, given):
            raise InputError(
                f"no target for {', '.join(self._wanted)}: "
                f"set `tracked` to some of {', '.join(given)}"
            )

    def controlled(self, zones: Zones) -> Matrix:
        return self._unit.weighted(shared(self._wanted, self._targets.values.names))

    def cost(self, gains: SteadyGains, zones: Zones) -> SteadyCost:
        return tracking_cost(self.controlled(zones), gains, self._targets, _ANCHOR)
