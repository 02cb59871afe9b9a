"""The limits that a controller keeps: hard on its inputs, soft on everything else."""

from collections.abc import Mapping

import numpy as np

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Array, Names, locate, shared
from rtoloop.plants.modelling.declaration import Limit
from rtoloop.plants.modelling.model import Model

_UNLIMITED = np.array([np.inf])


class Zones:
    """The limits on the `affected` variables as announced, with `overrides` in their place. Distances are in scales."""

    def __init__(
        self,
        model: Model,
        inputs: Names,
        overrides: Mapping[str, float],
        back_off: Mapping[str, float],
        affected: Names | None = None,
        priorities: Mapping[str, float] | None = None,
    ) -> None:
        limits = dict(model.limits)
        for name in overrides:
            variable, _, side = name.rpartition(":")
            if side not in ("min", "max"):
                raise InputError(
                    f'the zone {name!r} needs a side: write "{name}:min" or "{name}:max"'
                )
            require_known("variable", [variable], model.variables)
            limits[name] = Limit(variable, "min" if side == "min" else "max")
        affected = model.names if affected is None else affected
        soft = [
            x for x in limits.values() if x.variable not in model.inputs and x.variable in affected
        ]
        hard = [x for x in limits.values() if x.variable in inputs]
        self.limits, self.soft = soft + hard, len(soft)
        """The first `soft` of them are soft."""
        self.names = tuple(x.name for x in self.limits)
        self.priorities = np.array([(priorities or {}).get(limit.name, 1.0) for limit in soft])
        self.variables = tuple(x.variable for x in self.limits)
        self.rows = locate(model.names, self.variables)
        scale = model.scale.take(self.variables)
        self.weights = np.array([x.sign for x in self.limits]) / scale
        """Turn a change of each limited variable into scales towards its limit."""
        self._announced = locate(
            model.names, tuple(x.variable if x.name in overrides else x.name for x in self.limits)
        )
        replaced = shared(self.names, tuple(overrides))
        self._overridden, self._fixed = (
            locate(self.names, replaced),
            np.array([overrides[name] for name in replaced]),
        )
        self._margins = np.array([back_off.get(name, 0.0) for name in self.names]) / scale
        nowhere = len(self.limits)
        self._ends = np.array(
            [
                [
                    self.names.index(n) if (n := f"{u}:{side}") in self.names else nowhere
                    for u in inputs
                ]
                for side in ("min", "max")
            ]
        )

    def room(self, values: Array) -> Array:
        """The distance to each limit, negative beyond it. `values` holds every variable."""
        bounds = values[self._announced]
        bounds[self._overridden] = self._fixed
        return (bounds - values[self.rows]) * self.weights - self._margins

    def input_range(self, room: Array) -> tuple[Array, Array]:
        """How far each input may go down and up."""
        ends = np.concatenate([room, _UNLIMITED])[self._ends]
        return -ends[0], ends[1]
