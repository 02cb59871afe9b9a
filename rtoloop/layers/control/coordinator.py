"""The coordination layer between a plant-wide optimiser and one unit's MPC (Tosukhowong 2006, eqs. 9, 10)."""

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import ActiveSet, Estimate, Message, Setpoints
from rtoloop.hierarchy.named import Vector, shared
from rtoloop.layers.control.mpc.planner import Goal
from rtoloop.layers.control.mpc.unit import Plan, UnitLayer
from rtoloop.plants.modelling.model import Model

_ANCHOR = 1e-3
"""Draws the inputs to their targets where `tracked` leaves them open."""


class Coordinator(UnitLayer):
    """Turns plant-wide targets into the nearest setpoints that one unit can hold within its limits.

    Setpoints of other units pass through, so several coordinators form a chain with no further wiring.
    """

    name = "coordinator"
    stage = "coordinate"
    reads = (Estimate, Setpoints)
    may_read = (ActiveSet,)
    writes = (Setpoints,)

    tracked: list[str] | None = None
    """Whose distance from the optimiser's targets to minimise. By default, the unit's inputs and inventories."""

    def start(self, model: Model) -> None:
        super().start(model)
        require_known("variable", self.tracked or (), model.variables)

    def receive(self, message: Message) -> bool:
        return isinstance(message, Setpoints) and self.trigger != "once"

    def _goal(self, plan: Plan) -> Goal:
        targets: Setpoints = plan[Setpoints]
        wanted = tuple(self.tracked or self._prediction.decisions)
        if not (tracked := shared(wanted, targets.values.names)):
            raise InputError(
                f"no target for {', '.join(wanted)}: set `tracked` to some of {', '.join(targets.values)}"
            )
        return self._tracking_goal(targets, tracked, _ANCHOR)

    def step(self, inbox: Inbox) -> Setpoints | None:
        if not self._follow(inbox):
            return None
        targets: Setpoints = self._revision[0]
        _, settled = self._steady_target(inbox, *self._present(inbox[Estimate]))
        own = Vector(self._model.names, settled).only(self._prediction.affected)
        present = Vector.of({**targets.at(inbox.now), **own})
        later = tuple(
            (time, present.updated(point)) for time, point in targets.trajectory if time > inbox.now
        )
        return Setpoints(present, later, revision=targets.revision)
