"""How a table is trained. The defaults are those of Tosukhowong (2006), section 5.3.5."""

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from rtoloop.hierarchy.options import Options, Period


class TrainingOptions(Options):
    """The cost that `adp` is to minimise, and how its cost-to-go is learnt."""

    every: Period | None = None
    """The controller's period. By default, the longest of those in the runs."""
    inputs: list[str] | None = Field(default=None, min_length=1)
    """Those that the controller moves. By default, all."""
    penalties: dict[str, PositiveFloat] = {}
    """What to track. Each step costs this times the squared error at its end, in the variable's
    own unit. By default nothing is tracked, and a step costs its economic loss."""
    move_penalty: NonNegativeFloat | dict[str, NonNegativeFloat] = {}
    """A move costs this times its square, in the input's own unit. By default, from the scales."""
    zone_weight: PositiveFloat = 10.0
    """The price of one scale of violation, as a multiple of what a scale is worth to the cost."""
    discount: float | None = Field(default=None, gt=0, le=1)
    """What a cost counts one step later. By default, such as to look one settling time ahead."""
    walk: dict[str, PositiveFloat] = {}
    """The conditions that are random walks, each with its standard deviation over one period."""
    draws: int = Field(default=30, ge=2, le=1000)
    """Of the walks, for each expectation."""
    points: int = Field(default=1000, ge=10)
    """The most that the table holds. Of more samples, those furthest apart are kept."""
    neighbours: PositiveInt = 4
    """How many points the cost-to-go is interpolated from."""
    trend: bool = True
    """Whether to interpolate around a fitted quadratic in the errors. The thesis does not."""
    actions: PositiveInt = 10
    """How many neighbours lend their actions to a point."""
    tolerance: PositiveFloat | None = None
    """Training ends when a sweep changes no cost-to-go by more than this. By default, 0.2 % of
    the largest at the start."""
    sweeps: PositiveInt = 20
    """The most sweeps."""
