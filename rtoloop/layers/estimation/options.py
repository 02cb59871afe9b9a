"""The options that all filters share."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.options import Period


class FilterOptions(Layer):
    trigger: Literal["periodic", "once", "message"] = "message"
    estimate: list[str] | None = None
    """The disturbances and parameters to estimate. By default, the model's disturbances."""
    calibrate: list[str] | None = None
    """Parameters to fit to the first readings, if the model fits them only so. By default all,
    but only if the disturbances would be implausible otherwise. [] fits none."""
    measurements: list[str] | None = None
    """The sensors to use. By default, all."""
    drift_time: Period | None = None
    """How long a disturbance takes to wander by its scale. By default, ten control horizons."""
    sensor_noise: dict[str, PositiveFloat] = {}
    """R: the standard deviation of a reading, by sensor or pattern. By default, as declared."""
    process_noise: dict[str, NonNegativeFloat] = {}
    """Q: the standard deviation that an estimated condition or a state gains in one time unit, by
    name or pattern. By default a condition's follows from `drift_time`, and a state has none."""
    initial_error: dict[str, PositiveFloat] = {}
    """P at the start: a standard deviation, likewise. By default a condition's is its scale, and
    the states are steady."""
    bias_rate: PositiveFloat = 0.05
    """How far an output bias wanders in one sample, in noise levels."""
    jump_significance: float = Field(default=1e-4, ge=0, lt=1)
    """When estimates move one way for longer than this chance allows, the filter lets them jump.
    Zero turns it off."""
    input_noise: NonNegativeFloat = 0.001
    """The uncertainty of an input in each sample, in scales."""
    reduction: NonNegativeFloat = 1e-4
    """Hankel singular values below this share of the largest are residualised. Zero keeps every
    state."""
