"""Where a linearised plant settles, given its states' derivatives and a step of its inputs."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from rtoloop.hierarchy.named import Array, Names, locate, shared
from rtoloop.plants.analysis.linear import Linear
from rtoloop.plants.analysis.settling import dense, sparse_if_large, steady_solver
from rtoloop.plants.analysis.steady import inventories


@dataclass(frozen=True)
class Settling:
    """How far things move until the plant has settled. Each has a column for each cause."""

    states: Array
    variables: Array
    drift: Array
    """Of the inventories, per time unit."""


class SteadyGains:
    """From `inputs`, through `states`, to every variable. Other states count as constant.

    With the present derivatives r and a scaled step s, the states settle where

        r + A dx + B s = 0,    and the variables have then changed by  C dx + D s.

    An inventory does not settle by itself. It is a decision like an input, and its own row of
    the first equation, the drift, is left over. With many states, A and C are sparse.
    """

    def __init__(self, linear: Linear, inputs: Names, states: Names) -> None:
        self.point, self.model = linear.point, linear.point.model
        model = self.model
        self.inputs, self.states = inputs, states
        self.levels = shared(inventories(model), states)
        self.decisions = inputs + self.levels

        columns, scale = locate(linear.drivers, inputs), model.scale.take(inputs)
        self.A, self.B = linear.compact_A, linear.B[:, columns] * scale
        self.C, self.D = linear.compact_C, linear.D[:, columns] * scale
        if states != model.states:
            kept = locate(model.states, states)
            self.A, self.B = sparse_if_large(self.A[kept][:, kept]), self.B[kept]
            self.C = sparse_if_large(self.C[:, kept])

        self._level_rows = locate(states, self.levels)
        self._settle = steady_solver(self.A, self._level_rows)
        self._A_of_levels = dense(self.A[self._level_rows])
        self.forced = self._by_decisions()
        """The settling after a step of one scale in each decision."""

    def free(self, rates: Array) -> Settling:
        """The settling of a plant whose states have these derivatives, with the decisions held."""
        dx = self._settle(rates)
        return Settling(dx, self.C @ dx, rates[self._level_rows] + self._A_of_levels @ dx)

    @cached_property
    def affected(self) -> Names:
        """The variables to which a path leads from the inputs."""
        links = abs(self.A)
        reached = newly_reached = self.B.any(axis=1)
        while newly_reached.any():
            newly_reached = (links @ newly_reached > 0) & ~reached
            reached = reached | newly_reached
        moved = (abs(self.C) @ reached > 0) | self.D.any(axis=1)
        return tuple(compress(self.model.names, np.ravel(moved)))

    def gain(self, variables: Names) -> Array:
        """Of the named variables, from the scaled decisions."""
        return self.forced.variables[locate(self.model.names, variables)]

    def _by_decisions(self) -> Settling:
        """A step acts through the derivatives that it causes, and directly."""
        rows, scale = self._level_rows, self.model.scale.take(self.levels)
        indirect = self.free(np.hstack([self.B, dense(self.A[:, rows]) * scale]))
        states = indirect.states
        states[rows, len(self.inputs) :] = np.diag(scale)
        direct = np.hstack([self.D, dense(self.C[:, rows]) * scale])
        return Settling(states, indirect.variables + direct, indirect.drift)
