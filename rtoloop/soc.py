"""Self-optimizing control on plain matrices. Nothing here needs a plant or a scheduler."""

from rtoloop.layers.soc.combinations import exact_local, extended_null_space, null_space
from rtoloop.layers.soc.files import load
from rtoloop.layers.soc.losses import loss
from rtoloop.layers.soc.miqp import select_by_miqp
from rtoloop.layers.soc.problem import SocProblem as Problem
from rtoloop.layers.soc.recycle import with_recycle
from rtoloop.layers.soc.selection import best_subsets

__all__ = [
    "Problem",
    "best_subsets",
    "exact_local",
    "extended_null_space",
    "load",
    "loss",
    "null_space",
    "select_by_miqp",
    "with_recycle",
]
