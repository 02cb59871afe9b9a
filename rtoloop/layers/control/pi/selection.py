"""What PI loops hold when the user does not say, and what they leave without a loop."""

import numpy as np
from scipy.linalg import null_space

from rtoloop.hierarchy.named import Array, Names, locate, shared
from rtoloop.layers.control.mpc.tracked import largest_gains
from rtoloop.layers.control.pi.pairing import input_travel
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.plants.analysis.linear import Linear

NO_SENSOR = "no sensor shows it"
NO_INPUT = "no input is left for it"

_NO_GAIN = 1e-6
"""In scales per scale."""
_AT_LIMIT = 1e-4
"""In scales."""


class Selector:
    """Works on the steady gains from the decisions: `inputs`, and the integrating levels."""

    def __init__(self, linear: Linear, inputs: Names) -> None:
        model = linear.point.model
        self._model = model
        self._linear = linear
        self._inputs = inputs
        self._gains = SteadyGains(linear, inputs, model.states)
        self._scaled_gain = self._gains.forced.variables / model.scale.array[:, None]
        self.affected = self._gains.affected
        self._levels = shared(self._gains.levels, self.affected)

    def default_held(self) -> tuple[Names, dict[str, str]]:
        """Sensors and inputs, most important first. Then the variables left out, with the reason.

        The levels come first, and then the variables with the largest gains. One is held only
        if the levels' balances and the variables before it leave it free.
        """
        model = self._model
        tracked = largest_gains(self._gains)
        wanted = self._levels + self._stabilising(tracked) + shared(tracked, self.affected)
        held: list[str] = []
        left_out = {}
        for name in dict.fromkeys(wanted):
            if name in self._levels:
                chosen = self._level_sensor(name, held)
            else:
                chosen = name if name in model.measurements + self._inputs else None

            if chosen is None:
                left_out[name] = NO_SENSOR
            elif self._is_free(chosen, held):
                held.append(chosen)
            elif chosen not in (*held, *self._inputs):
                left_out[chosen] = NO_INPUT
        return self._without_spare_inputs(tuple(held)), left_out

    def drifting(self, held: Names) -> Names:
        """The levels that can drift while `held` stand still, by their sensors' names if any."""
        columns = locate(self._gains.decisions, self._levels)
        seen = self._scaled_gain[np.ix_(locate(self._model.names, held), columns)]
        unseen = null_space(_unit_rows(seen))
        drifts = np.linalg.norm(unseen, axis=1) > _NO_GAIN
        levels = [name for name, can in zip(self._levels, drifts, strict=True) if can]
        return tuple(self._level_sensor(level, []) or level for level in levels)

    def _without_spare_inputs(self, held: Names) -> Names:
        """If the loops would need an input that is likely to saturate, offer them the others too.

        A loop whose input saturates loses its variable. That costs more than moving an input
        that would best be held constant.
        """
        constant = shared(held, self._inputs)
        if not constant or constant == held:
            return held
        travel = input_travel(self._linear.point)
        if all(travel[name] > _AT_LIMIT for name in self._inputs if name not in constant):
            return held
        return tuple(name for name in held if name not in constant or travel[name] <= _AT_LIMIT)

    def _level_sensor(self, level: str, held: list[str]) -> str | None:
        """The level itself if it is measured, or else the sensor that shows it most purely.

        A linear plant's level is such a sensor: an output that adds up several states.
        """
        if level in self._model.measurements:
            return level
        column = self._gains.decisions.index(level)
        purity = {}
        for sensor in self._model.measurements:
            row = self._row(sensor)
            if abs(row[column]) > _NO_GAIN and sensor not in held:
                purity[sensor] = abs(row[column]) / np.linalg.norm(row)
        return max(purity, key=purity.__getitem__, default=None)

    def _stabilising(self, tracked: Names) -> Names:
        """An unstable plant needs feedback, even if its inputs are the best things to hold.

        Then this is the sensor with the largest entry in the unstable pole's output vector.
        """
        model = self._model
        sensors = tuple(name for name in model.measurements if name not in model.inputs)
        if shared(tracked, sensors) or not sensors or self._linear.poles.real.max(initial=0) <= 0:
            return ()
        poles, vectors = np.linalg.eig(self._linear.A)
        C = self._linear.C[locate(model.names, sensors)]
        pole_vector = C @ vectors[:, poles.real.argmax()] / model.scale.take(sensors)
        return (sensors[abs(pole_vector).argmax()],)

    def _is_free(self, name: str, held: list[str]) -> bool:
        """Whether the inputs can still move `name` at steady state."""
        levels = self._gains.levels
        balances = self._gains.forced.drift[locate(levels, self._levels)]
        others = [level for level in levels if level not in self._levels]
        fixed = np.vstack([_normalised(balances), *map(self._row, held + others)])
        free_directions = null_space(_unit_rows(fixed))
        return bool(np.linalg.norm(self._row(name) @ free_directions) > _NO_GAIN)

    def _row(self, name: str) -> Array:
        return self._scaled_gain[self._model.names.index(name)]


def _normalised(rows: Array) -> Array:
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(sizes > 0, sizes, 1)


def _unit_rows(gains: Array) -> Array:
    """The rows that have some gain, at length one."""
    return _normalised(gains[np.linalg.norm(gains, axis=1) > _NO_GAIN])
