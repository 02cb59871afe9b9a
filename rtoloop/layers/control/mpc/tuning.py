"""From an MPC's options to the horizon, weights and move limits of its QP."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import require_known
from rtoloop.hierarchy.named import Matrix
from rtoloop.layers.control.mpc.economic_weights import economic_weights
from rtoloop.layers.control.mpc.moves import Weights
from rtoloop.layers.control.mpc.objective import stack
from rtoloop.layers.control.mpc.options import MpcOptions
from rtoloop.layers.control.mpc.unit import Unit
from rtoloop.layers.predictive.prediction import Grid
from rtoloop.layers.predictive.zones import Zones
from rtoloop.plants.analysis.slow_modes import barely_settles
from rtoloop.plants.analysis.timescales import control_horizon
from rtoloop.plants.modelling.model import Point

_UNATTENDED_GROWTH = 3.0
"""The last move comes before an unstable mode has grown by e to this power."""
_CALMING = 10.0
"""Where long BTX columns barely settle, their gains are 50 times the nominal ones. With the usual
weight on moves the loop then swings ever wider, even on an exact model."""


class Tuning:
    def __init__(self, unit: Unit, options: MpcOptions) -> None:
        self._unit, self._options = unit, options
        model, inputs = unit.model, unit.inputs
        self.sample = options.period / model.time_unit
        """In the model's time unit."""
        length = ticks(options.horizon) if options.horizon else control_horizon(model)
        self.horizon = max(length // options.period, options.moves + 2)
        """In samples."""

        by_input = options.move_weight
        if not isinstance(by_input, dict):
            by_input = dict.fromkeys(inputs, by_input)
        require_known("input", [*by_input, *options.max_move], inputs)
        self._move_weights = np.array([by_input.get(name, 1.0) for name in inputs])
        by_rate = {name: model.variables[name].max_rate * self.sample for name in inputs}
        self.max_move = np.array([(by_rate | options.max_move)[name] for name in inputs])
        self.economics = None
        if options.economic_weights:
            self.economics = economic_weights(model, inputs, self.sample)

    def grid(self, growth: float) -> Grid:
        """For a plant whose most unstable mode grows by e to the power `growth` in a sample."""
        moves = self._options.moves
        last_move = self.horizon // 10
        if growth * last_move > _UNATTENDED_GROWTH:
            last_move = int(_UNATTENDED_GROWTH / growth)
        return Grid.of(self.horizon, moves, max(last_move, moves - 1))

    def calmed(self, weights: Weights, point: Point) -> Weights:
        """With dearer moves by default, if the plant barely settles at this point."""
        if "move_weight" in self._options.given() or not barely_settles(point):
            return weights
        return replace(weights, moves=_CALMING * weights.moves)

    def weights(
        self, controlled: Matrix, zones: Zones, multipliers: Mapping[str, float]
    ) -> Weights:
        """The inventories are always among the controlled variables."""
        unit, options = self._unit, self._options
        levels = unit.weighted(unit.levels)
        if self.economics is None:
            inputs = np.full(len(unit.inputs), options.input_weight)
            return Weights(
                stack(controlled, levels), inputs, self._move_weights, options.zone_weight
            )

        prices = np.array([multipliers.get(name, 0.0) for name in zones.names])
        leaving = self.economics.factor * prices / abs(zones.weights)
        return Weights(
            stack(self.economics.controlled, levels),
            np.zeros(len(unit.inputs)),
            self._move_weights,
            options.zone_weight,
            leaving=np.minimum(leaving, options.zone_weight / 2),  # Less than a violation costs.
        )
