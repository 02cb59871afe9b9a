"""How a form talks to its layer: it yields a request, and is sent the sample that follows."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

from rtoloop.hierarchy.named import Array
from rtoloop.layers.rto.modifier.comparison import Sample
from rtoloop.layers.rto.modifier.problem import Region

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Request:
    """Solve the modified problem around `anchor`, and go there."""

    anchor: Sample
    slopes: Array | None = None
    """Of the mismatch, before filtering. None keeps the present ones."""
    curvature: Array | None = None
    offsets: Array | None = None
    """By default, the anchor's mismatch."""
    regions: tuple[Region, ...] = ()
    """The new position is to lie in one of these."""
    position: Array | None = None
    """Go here instead, to probe."""


Steps = Generator[Request | None, Sample, T]
"""One `yield` for each run of the layer. None leaves the setpoints as they are."""
