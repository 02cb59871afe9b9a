"""The options that the linear MPCs and the coordinator share."""

from pydantic import Field, NonNegativeFloat, PositiveFloat

from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.options import Period
from rtoloop.layers.predictive.qp import Solver


class TargetOptions(Layer):
    """Of a layer that finds a steady target for its own `inputs` and `states`."""

    weights: dict[str, NonNegativeFloat] = {}
    """On controlled variables, by name. The default is 1."""
    reach: PositiveFloat = 10.0
    """How far, in scales, the steady target may lie from the present inputs."""
    zones: dict[str, float] = {}
    """Limits to keep in place of the plant's or beside them, such as {"Xb:min": 0.96}."""
    priorities: dict[str, PositiveFloat] = {}
    """Factors on the price of violating some limits, which then win in a conflict, such as
    {"Xt:min": 100}."""
    states: list[str] | None = None
    """The states of this layer's unit, as names or patterns like "x1_*". Others count as
    constant."""
    relinearise: bool = True
    """Whether to linearise again as the plant moves, or only at the RTO's first optimum."""
    solver: Solver = "daqp"


class MpcOptions(TargetOptions):
    """Weights multiply scaled deviations, and are then squared."""

    horizon: Period | None = None
    """How far to predict. By default, as long as control takes to settle the plant."""
    target_every: Period | None = None
    """How often to find the steady target again, while the estimated disturbances stay within a
    tenth of their scales. By default every fiftieth of the horizon, and at least every ten
    samples."""
    moves: int = Field(default=5, ge=1, le=50)
    """How many moves to plan. They are spread over the first tenth of the horizon."""
    input_weight: NonNegativeFloat = 1.0
    """On an input's distance from its steady target."""
    move_weight: PositiveFloat | dict[str, PositiveFloat] = 3.0
    """On each move: one weight for all inputs, or one by name, where the others get 1. The
    default is ten times as much while a large model barely settles."""
    zone_weight: PositiveFloat = 10.0
    """The price of one scale of violation for one sample."""
    max_move: dict[str, PositiveFloat] = {}
    """Per sample. By default, from the input's `max_rate`."""
    economic_weights: bool = False
    """Weigh the way to the target by the profit's curvature, in place of `weights` and
    `input_weight`."""
    auto_back_off: NonNegativeFloat = 0.0
    """Stay inside each binding limit by this many standard deviations of its measured scatter."""
    supervise: bool = True
    """Whether to calm down when the inputs oscillate or the predictions fail."""
