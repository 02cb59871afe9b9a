"""The base of the three linear MPCs: their options, and the hand-over to the running controller."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Ports
from rtoloop.hierarchy.messages import Measurement, Move
from rtoloop.layers.control.mpc.controller import Controller
from rtoloop.layers.control.mpc.objective import Objective
from rtoloop.layers.control.mpc.options import MpcOptions
from rtoloop.layers.control.mpc.unit import Unit
from rtoloop.plants.modelling.model import Model


class Mpc(MpcOptions):
    """Each sample finds the best steady state within the limits, then the moves that lead there."""

    name = "mpc"
    family = True
    writes = (Move,)

    def ports(self) -> Ports:
        ports = super().ports()
        if self.auto_back_off:
            return replace(ports, may_read=(*ports.may_read, Measurement))
        return ports

    def start(self, model: Model) -> None:
        unit = Unit(model, self)
        self._controller = Controller(unit, self._objective(unit), self)

    def step(self, inbox: Inbox) -> Move | None:
        return self._controller.step(inbox)

    def chosen_defaults(self) -> dict[str, Any]:
        return self._controller.chosen_defaults()

    @abstractmethod
    def _objective(self, unit: Unit) -> Objective:
        """What this MPC's steady target minimises."""
