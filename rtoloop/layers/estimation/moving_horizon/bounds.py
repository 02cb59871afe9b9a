"""The bounds within which the moving-horizon estimator keeps its variables."""

from collections.abc import Mapping

import numpy as np

from rtoloop.hierarchy.errors import InputError, unknown
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.layers.estimation.error_model import MOST_UNREDUCED_STATES
from rtoloop.plants.modelling.model import Model


class Bounds:
    """The `given` ones, and the physical ranges of the estimated conditions and the internals.

    The last are left to the observer's clipping in a large model, since the slopes of a reduced
    model say little about a trace component.
    """

    def __init__(
        self, model: Model, estimated: Names, given: Mapping[str, tuple[float, float]]
    ) -> None:
        can_move = estimated + model.internals + model.outputs
        is_small = len(model.states) <= MOST_UNREDUCED_STATES
        ranged = estimated + model.internals if is_small else estimated
        self.ranges = {name: model.variables[name].range for name in ranged}
        """The lower and the upper end, by name. Either may be infinite."""
        for name, (low, high) in given.items():
            if name not in can_move:
                error = unknown("estimated condition, state or output", name, can_move)
                raise InputError(f"bounds: {error}")
            lowest, highest = model.variables[name].range
            if not max(low, lowest) < min(high, highest):
                raise InputError(
                    f"the bounds of {name} must be [lower, upper], with lower below upper, and "
                    f"overlap its physical range [{lowest:g}, {highest:g}]"
                )
            self.ranges[name] = max(low, lowest), min(high, highest)

        names, signs, ends = [], [], []
        for name, (low, high) in self.ranges.items():
            for sign, end in ((-1, low), (1, high)):
                if np.isfinite(end):
                    names.append(name)
                    signs.append(sign)
                    ends.append(end)
        self.names = tuple(names)
        """The variable of each finite bound."""
        self.rows = locate(model.names, self.names)
        self.weights = np.array(signs) / model.scale.take(self.names)
        """By how much a bound's excess grows with its variable."""
        self._ends = np.array(ends)

    def excess(self, values: Array) -> Array:
        """By how many scales the model's variables pass each bound. It is negative inside."""
        return self.weights * (values[self.rows] - self._ends)
