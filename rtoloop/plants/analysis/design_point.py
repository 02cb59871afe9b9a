"""Where to tune a layer before it has seen the plant."""

from rtoloop.hierarchy.errors import SolveError
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.model import Model, Point


def design_point(model: Model) -> Point:
    """The nominal optimum, or the nominal steady state of a model that has none."""
    try:
        return nominal_optimum(model)
    except SolveError:
        return nominal_state(model)
