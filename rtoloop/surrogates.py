"""Kriging models of plants that have no equations."""

from rtoloop.plants.fitting.kriging import Kriging
from rtoloop.plants.fitting.optimiser import infill
from rtoloop.plants.fitting.outline import Outline
from rtoloop.plants.fitting.sampling import latin_hypercube
from rtoloop.plants.fitting.surrogate import Surrogate

__all__ = ["Kriging", "Outline", "Surrogate", "infill", "latin_hypercube"]
