"""What tells the linear MPCs apart: the cost that their steady target minimises."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Kinds
from rtoloop.hierarchy.named import Array, Matrix
from rtoloop.layers.control.mpc.unit import PlantState
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.layers.predictive.zones import Zones

LEAST_CURVATURE = 1e-9
"""Added to a Hessian that may be singular. It only shortens a step, and moves no solution."""


@dataclass(frozen=True)
class Settled:
    """The steady state that a step of zero would give."""

    values: Array
    """Of every variable."""
    margins: Array
    """To each limit of the zones, in scales."""
    drift: Array
    """Of the inventories, per time unit."""
    centre: Array
    """Every variable at the target so far, which unlike `values` lies near the next one."""
    plant: PlantState
    """The estimate that it was predicted from."""
    now: int


@dataclass(frozen=True)
class SteadyCost:
    """s' H s / 2 + g' s, for a scaled step s of the decisions. H is of order one."""

    hessian: Array
    gradient: Callable[[Settled], Array]


class Objective(ABC):
    kinds: Kinds
    """The messages that make up one revision of the RTO's plan. The first is `Setpoints`."""
    holds_slow_modes = False
    """Whether the cost holds the modes that all but integrate. Otherwise they are pinned."""

    @abstractmethod
    def adopt(self, revision: tuple[Any, ...], inbox: Inbox) -> None:
        """Take up a new revision, which has one message for each of `kinds`."""

    def chosen_defaults(self) -> dict[str, Any]:
        """What it chose for the options that were left open."""
        return {}

    @abstractmethod
    def controlled(self, zones: Zones) -> Matrix:
        """Weighted combinations of variables, which the moves steer to their steady targets."""

    @abstractmethod
    def cost(self, gains: SteadyGains, zones: Zones) -> SteadyCost:
        """The cost under the present revision, where the plant has these gains."""


def stack(upper: Matrix, lower: Matrix) -> Matrix:
    """The rows of both. A variable that both use gets two columns."""
    rows, columns = upper.rows + lower.rows, upper.columns + lower.columns
    return Matrix(rows, columns, block_diag(upper.array, lower.array))


def limit_gains(gains: SteadyGains, zones: Zones) -> Array:
    """By how many scales a scaled step of each decision closes the margin to each limit."""
    return gains.forced.variables[zones.rows] * zones.weights[:, None]


def row_norms(matrix: Array, at_least: float = 1e-300) -> Array:
    """As a column, to divide the rows by."""
    return np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), at_least)
