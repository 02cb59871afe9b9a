"""The limits that a controller keeps: hard on its inputs, soft on everything else."""

from collections.abc import Mapping

import numpy as np

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.plants.modelling.declaration import Limit
from rtoloop.plants.modelling.model import Model

ON_LIMIT = 1e-3
"""In scales: a target this near a limit lies on it."""
_UNLIMITED = np.array([np.inf])


class Zones:
    """The plant's limits as announced, with `overrides` in their place or beside them.

    Only limits on `inputs` and on the `affected` variables are kept. The soft ones come first.
    Where an override crosses the plant's limit on the other side, the plant's limit wins.
    """

    def __init__(
        self,
        model: Model,
        inputs: Names,
        overrides: Mapping[str, float],
        back_off: Mapping[str, float],
        affected: Names | None = None,
        priorities: Mapping[str, float] | None = None,
    ) -> None:
        limits = dict(model.limits) | {name: _limit(name, model) for name in overrides}
        affected = model.names if affected is None else affected
        on_outputs = [limit for limit in limits.values() if limit.variable not in model.inputs]
        soft = [limit for limit in on_outputs if limit.variable in affected]
        hard = [limit for limit in limits.values() if limit.variable in inputs]
        self.limits = soft + hard
        self.soft = len(soft)
        """How many are soft."""
        self.names = tuple(limit.name for limit in self.limits)
        self.variables = tuple(limit.variable for limit in self.limits)
        self.rows = locate(model.names, self.variables)
        self.priorities = np.array([(priorities or {}).get(limit.name, 1.0) for limit in soft])
        scale = model.scale.take(self.variables)
        self.weights = np.array([limit.sign for limit in self.limits]) / scale
        """Turn a change of each limited variable into scales towards its limit."""
        self._given_back_off = np.array([back_off.get(name, 0.0) for name in self.names]) / scale
        self._back_off = self._given_back_off.copy()

        # An override has no place among the model's variables. Its own variable holds the place.
        announced = [x.variable if x.name in overrides else x.name for x in self.limits]
        self._announced = locate(model.names, tuple(announced))
        replaced = tuple(name for name in self.names if name in overrides)
        self._overridden = locate(self.names, replaced)
        self._overrides = np.array([overrides[name] for name in replaced])
        self._opposed = [
            (self.names.index(name), self.names.index(_opposite(name)))
            for name in replaced
            if _opposite(name) in self.names and _opposite(name) not in overrides
        ]
        for name in overrides:
            if name.endswith(":min") and overrides[name] > overrides.get(_opposite(name), np.inf):
                raise InputError(f"the zone {name} lies above {_opposite(name)}: change one")

        places = {name: place for place, name in enumerate(self.names)}
        nowhere = len(self.names)
        self._lower = np.array([places.get(f"{name}:min", nowhere) for name in inputs], int)
        self._upper = np.array([places.get(f"{name}:max", nowhere) for name in inputs], int)

    def margins(self, values: Array) -> Array:
        """The distance to each limit in scales, negative beyond it. `values` has every variable."""
        bounds = self._bounds(values)
        if self._opposed:
            for zone, limit in self._crossings(bounds):
                bounds[zone] = bounds[limit]
        return (bounds - values[self.rows]) * self.weights - self._back_off

    def back_off_at_least(self, scales: Array) -> None:
        """Stay this far inside each soft limit, or further where the RTO asks for more."""
        self._back_off[: self.soft] = np.maximum(self._given_back_off[: self.soft], scales)

    def input_range(self, margins: Array) -> tuple[Array, Array]:
        """How far each input may go down and up, in scales. Back-offs that cross meet halfway."""
        padded = np.concatenate([margins, _UNLIMITED])
        down, up = -padded[self._lower], padded[self._upper]
        crossed = down > up
        if np.count_nonzero(crossed):
            down[crossed] = up[crossed] = (down[crossed] + up[crossed]) / 2
        return down, up

    def crossed(self, values: Array) -> tuple[str, ...]:
        """A sentence for each zone that lies beyond the plant's limit on the other side."""
        if not self._opposed:
            return ()
        bounds = self._bounds(values)
        return tuple(
            f"the zone {self.names[zone]} = {bounds[zone]:g} crosses the plant's limit "
            f"{self.names[limit]} = {bounds[limit]:g}, which is kept"
            for zone, limit in self._crossings(bounds)
        )

    def _bounds(self, values: Array) -> Array:
        bounds = values[self._announced]
        bounds[self._overridden] = self._overrides
        return bounds

    def _crossings(self, bounds: Array) -> list[tuple[int, int]]:
        return [
            (zone, limit)
            for zone, limit in self._opposed
            if (bounds[limit] - bounds[zone]) * self.weights[zone] > 0
        ]


def _limit(name: str, model: Model) -> Limit:
    variable, _, side = name.rpartition(":")
    if side not in ("min", "max"):
        raise InputError(f'the zone {name!r} needs a side: write "{name}:min" or "{name}:max"')
    require_known("variable", [variable], model.variables)
    return Limit(variable, "min" if side == "min" else "max")


def _opposite(name: str) -> str:
    variable, _, side = name.rpartition(":")
    return f"{variable}:{'max' if side == 'min' else 'min'}"
