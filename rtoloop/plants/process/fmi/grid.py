"""The times at which an FMU can stop: its possible communication points."""

import math
from dataclasses import dataclass
from fractions import Fraction

from rtoloop.hierarchy.clock import SECOND, format_time
from rtoloop.hierarchy.errors import InputError
from rtoloop.plants.process.fmi.description import Description

_ROUNDING = 1e-6
"""A step written as 0.3333333 s means a third. It may differ from what it means by this share."""
_LARGEST_DENOMINATOR = 1000


@dataclass(frozen=True)
class Grid:
    """Point k lies at k * `step` on the FMU's clock, which is k * `spacing` ticks."""

    step: Fraction
    spacing: Fraction
    may_skip: bool
    """Whether one communication step may span several points."""

    def time_of(self, point: int) -> int:
        """In ticks."""
        return math.floor(point * self.spacing)

    def last_point(self, time: int) -> int:
        """The last point that is not after this time, in ticks."""
        return math.ceil((time + 1) / self.spacing) - 1


def declared_grid(description: Description, unit: int) -> Grid | None:
    """None if the FMU needs equal steps and leaves their size open. `unit` is in ticks."""
    step = description.internal_step
    if description.varies_step:
        if step is None or step * unit < 1:
            step = Fraction(1, unit)
    elif step is None:
        step = description.preferred_step
    if step is None:
        return None
    if step * unit < 1:
        raise InputError(
            f"{description.file.name} takes steps of less than a microsecond, which is the "
            "clock's tick: export it with a longer step, or check `time_unit`"
        )
    return Grid(step, _as_meant(step * unit), may_skip=description.varies_step)


def grid_for(description: Description, unit: int, max_step: int) -> Grid:
    """The FMU's own, or else equal steps of `max_step` ticks."""
    grid = declared_grid(description, unit)
    if grid is not None and (grid.may_skip or grid.spacing <= max_step):
        return grid
    if grid is not None and description.internal_step:
        raise InputError(
            f"{description.file.name} takes steps of {format_time(round(grid.spacing))} only, "
            "which is more than `max_step`: raise that, or leave it out"
        )
    return Grid(Fraction(max_step, unit), Fraction(max_step), may_skip=False)


def _as_meant(spacing: Fraction) -> Fraction:
    """The simple fraction of a second that a rounded decimal stands for, in ticks."""
    simple = (spacing / SECOND).limit_denominator(_LARGEST_DENOMINATOR) * SECOND
    return simple if abs(simple - spacing) <= _ROUNDING * spacing else spacing
