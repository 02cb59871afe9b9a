"""Where to tune a layer before it has seen the plant."""

from rtoloop.hierarchy.errors import SolveError
from rtoloop.plants.model import Model, Point
from rtoloop.plants.optimum import nominal_optimum
from rtoloop.plants.steady import nominal_state


def design_point(model: Model) -> Point:
    """The nominal optimum, or the nominal steady state of a model that has none."""
    try:
        return nominal_optimum(model)
    except SolveError:
        return nominal_state(model)
