"""Fitted models of steady states: of plants that have no equations, and of parts of a flowsheet."""

from rtoloop.experiments.studies.soc.for_surrogates import soc_variables
from rtoloop.plants.fitting.flowsheets.blocks import Block, SurrogateBlock
from rtoloop.plants.fitting.flowsheets.flowsheet import Flowsheet
from rtoloop.plants.fitting.flowsheets.rigorous import RigorousBlock
from rtoloop.plants.fitting.flowsheets.streams import Stream
from rtoloop.plants.fitting.kriging import Kriging
from rtoloop.plants.fitting.network import Network
from rtoloop.plants.fitting.optimiser import infill
from rtoloop.plants.fitting.outline import Outline
from rtoloop.plants.fitting.pls import PlsReduced, pls
from rtoloop.plants.fitting.regressor import Regressor
from rtoloop.plants.fitting.sampler import sample, sample_until_settled
from rtoloop.plants.fitting.sampling import latin_hypercube
from rtoloop.plants.fitting.spline import Spline
from rtoloop.plants.fitting.surrogate import Surrogate

__all__ = [
    "Block",
    "Flowsheet",
    "Kriging",
    "Network",
    "Outline",
    "PlsReduced",
    "Regressor",
    "RigorousBlock",
    "Spline",
    "Stream",
    "Surrogate",
    "SurrogateBlock",
    "infill",
    "latin_hypercube",
    "pls",
    "sample",
    "sample_until_settled",
    "soc_variables",
]
