"""A nonlinear MPC's options, worked out for one model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtoloop.hierarchy.named import Array, Names
from rtoloop.layers.control.nmpc.mesh import Mesh
from rtoloop.layers.predictive.zones import Zones
from rtoloop.plants.modelling.model import Model


@dataclass(frozen=True, eq=False)
class Setup:
    """What stays the same from sample to sample."""

    model: Model
    inputs: Names
    """Those that the controller moves."""
    period: int
    """In ticks."""
    delay: int
    """The computing time, in ticks."""
    mesh: Mesh
    zones: Zones
    """The limits, without any back-off."""
    zone_weight: float
    move_penalty: Mapping[str, float]
    """As far as the user gave it, in the inputs' own units."""
    max_move: Array
    """In scales per sample."""

    @property
    def sample(self) -> float:
        """The period, in the model's time unit."""
        return self.period / self.model.time_unit

    @cached_property
    def input_scale(self) -> Array:
        return self.model.scale.take(self.inputs)

    @cached_property
    def soft_limits(self) -> Names:
        return self.zones.names[: self.zones.soft]

    def scaled_move_penalty(self, default: float) -> Array:
        """The cost of a move of one scale in each input: as given, or else `default`."""
        penalties = np.full(len(self.inputs), default)
        for i, name in enumerate(self.inputs):
            if name in self.move_penalty:
                penalties[i] = self.move_penalty[name] * self.input_scale[i] ** 2
        return penalties

    def chosen_move_penalty(self, default: float) -> dict[str, dict[str, float]]:
        """For `chosen_defaults`: what `default` comes to, in the inputs' own units."""
        chosen = {
            name: default / self.model.scale[name] ** 2
            for name in self.inputs
            if name not in self.move_penalty
        }
        return {"move_penalty": chosen} if chosen else {}
