"""Where a linearised plant settles, given its states' derivatives and a step of its inputs."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from rtoloop.hierarchy.named import Array, Names, locate, shared
from rtoloop.plants.analysis.linear import Linear, steady_response
from rtoloop.plants.analysis.steady import inventories


@dataclass(frozen=True)
class Response:
    """A change from the present:  `free` @ derivatives + `forced` @ scaled moves."""

    free: Array
    forced: Array

    def __call__(self, derivatives: Array, moves: Array) -> Array:
        return self.free @ derivatives + self.forced @ moves


class SteadyGains:
    """From `inputs`, through `states`, to every variable. Other states count as constant.

    With the present derivatives r and a scaled step s, the states settle where

        r + A dx + B s = 0,    and the variables have then changed by  C dx + D s.

    An inventory does not settle by itself. It is a decision like an input, and its own row of
    the first equation, the drift, is left over.
    """

    def __init__(self, linear: Linear, inputs: Names, states: Names) -> None:
        self.point, self.model = linear.point, linear.point.model
        model = self.model
        self.inputs, self.states = inputs, states
        self.levels = shared(inventories(model), states)
        self.decisions = inputs + self.levels

        A, B, C, D = linear.select(model.names, inputs)
        kept, scale = locate(model.states, states), model.scale.take(inputs)
        self.A, self.B = A[np.ix_(kept, kept)], B[kept] * scale
        self.C, self.D = C[:, kept], D * scale

        forcing = np.hstack([np.eye(len(states)), self.B])
        settled, drift = steady_response(self.A, forcing, locate(states, self.levels))
        self.of_states = self._response(settled)
        self.of_drift = self._response(drift)
        direct = np.pad(self.D, ((0, 0), (0, len(self.levels))))
        self.of_variables = Response(
            self.C @ self.of_states.free, self.C @ self.of_states.forced + direct
        )

    @cached_property
    def affected(self) -> Names:
        """The variables to which a path leads from the inputs."""
        reached = newly_reached = self.B.any(axis=1)
        while newly_reached.any():
            newly_reached = self.A[:, newly_reached].any(axis=1) & ~reached
            reached = reached | newly_reached
        moved = self.C[:, reached].any(axis=1) | self.D.any(axis=1)
        return tuple(compress(self.model.names, np.ravel(moved)))

    def gain(self, variables: Names) -> Array:
        """Of the named variables, from the scaled decisions."""
        return self.of_variables.forced[locate(self.model.names, variables)]

    def _response(self, by_all: Array) -> Response:
        """From columns for (derivatives, scaled inputs, unscaled inventories)."""
        free, forced = np.hsplit(by_all, [len(self.states)])
        sizes = np.r_[np.ones(len(self.inputs)), self.model.scale.take(self.levels)]
        return Response(np.ascontiguousarray(free), forced * sizes)
