"""Kriging models of plants that have no equations."""

from rtoloop.plants.surrogates.kriging import Kriging
from rtoloop.plants.surrogates.optimiser import infill
from rtoloop.plants.surrogates.outline import Outline
from rtoloop.plants.surrogates.sampling import latin_hypercube
from rtoloop.plants.surrogates.surrogate import Surrogate

__all__ = ["Kriging", "Outline", "Surrogate", "infill", "latin_hypercube"]
