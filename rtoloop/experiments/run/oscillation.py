"""Find the inputs that a strategy swings back and forth for no reason."""

from collections.abc import Iterable

import numpy as np

from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.run.trajectory import Trajectory
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.named import Array

_SWING = 1.5
"""In scales of the input. Noise moves an input by far less."""
_FEWEST_SWINGS = 20
"""Ten cycles, which no damped response has."""
_SWING_OF_A_CONDITION = 0.1
"""As a share of the range that it covers in the run."""
_SWINGS_FOR_EACH_CAUSE = 2
"""An input may overshoot and come back."""
_DITHER_OPTIONS = {"amplitude", "amplitudes", "dither", "probe"}
"""A layer that has an option of such a name excites the plant on purpose."""


def oscillations(
    scenario: Scenario, layers: Iterable[Layer], trajectory: Trajectory
) -> dict[str, int]:
    """The count of swings, for each input that has more than disturbances and dither explain."""
    plant = scenario.plant
    counts = {
        name: count_swings(values, _SWING * plant.scale[name])
        for name, values in zip(plant.inputs, trajectory.inputs.T, strict=True)
    }
    restless = {name: count for name, count in counts.items() if count >= _FEWEST_SWINGS}
    if not restless:
        return {}
    causes = _swings_of_conditions(trajectory)
    for layer in layers:
        if _DITHER_OPTIONS & type(layer).model_fields.keys():
            causes += scenario.duration // layer.period
    explained = _SWINGS_FOR_EACH_CAUSE * causes
    return {name: count for name, count in restless.items() if count > explained}


def count_swings(values: Array, size: float) -> int:
    """How many times the values travel more than `size`, each time against the last direction."""
    if not np.ptp(values) > size:
        return 0
    count = 0
    direction = ""
    low = high = float(values[0])
    for value in values.tolist():
        low, high = min(low, value), max(high, value)
        if direction != "up" and value - low > size:
            count += 1
            direction, high = "up", value
        elif direction != "down" and high - value > size:
            count += 1
            direction, low = "down", value
    return count


def _swings_of_conditions(trajectory: Trajectory) -> int:
    """Conditions that change at the same time count once."""
    conditions = np.array(list(trajectory.conditions.values()))
    swings = 0
    for values in conditions.T:
        swings += count_swings(values, _SWING_OF_A_CONDITION * np.ptp(values))
    return min(swings, len(conditions) - 1)
