"""What a nonlinear MPC minimises."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import casadi as ca

from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.named import Array
from rtoloop.layers.control.nmpc.initial_state import InitialState
from rtoloop.layers.predictive.zones import Zones


@dataclass(frozen=True, eq=False)
class StageCost:
    """The cost at one collocation point."""

    expression: ca.SX
    """In the model's symbols and in `coefficients`."""
    coefficients: ca.SX
    """Symbols that take other values at each point, such as weights and setpoints."""
    move_penalty: Array
    """On the square of each input's scaled move."""


@dataclass(frozen=True, eq=False)
class SampleCost:
    """The objective at one sample."""

    coefficients: Array
    """Their values, by point."""
    limit_worth: Array
    """What the objective would gain in a sample from one scale beyond each soft limit."""


class Objective(ABC):
    @property
    @abstractmethod
    def stage(self) -> StageCost:
        """The stage cost. If `update` replaces it, the program is built again."""

    @abstractmethod
    def update(self, inbox: Inbox, initial: InitialState, zones: Zones) -> SampleCost:
        """The objective of a plan that starts from `initial`."""

    @abstractmethod
    def chosen_defaults(self) -> dict[str, Any]:
        """The weights that it worked out for options that were left open."""
