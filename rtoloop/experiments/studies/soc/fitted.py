"""Whether fitted models can be trusted at their optimum."""

import warnings
from math import comb

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Names
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.fitting.kriging import Kriging
from rtoloop.plants.fitting.surrogate import Surrogate

_POOR_FIT = 0.02
"""A cross-validation error, as a share of the output's spread, above which the user is warned."""


def quadratic_terms(variables: int) -> int:
    return comb(variables + 2, 2)


def sample_edges(optimum: Optimum) -> Names:
    """The active limits that are only the end of a surrogate's samples."""
    surrogate = _surrogate(optimum)
    stated = surrogate.limits | surrogate.parameters
    edges = []
    for name in optimum.active:
        own_limits = surrogate.inputs.get(optimum.model.limits[name].variable)
        if own_limits and name not in stated and optimum[name] not in own_limits:
            edges.append(name)
    return tuple(edges)


def cross_validation_errors(optimum: Optimum) -> dict[str, float]:
    """Of each model. It warns of poor ones, and refuses an optimum beyond the samples."""
    surrogate = _surrogate(optimum)
    if edges := sample_edges(optimum):
        raise InputError(
            f"the best point lies at the edge of the samples ({', '.join(edges)}), which is no "
            "limit: sample around the optimum, state the limit, or leave out an input that does "
            "not affect the profit"
        )
    profit, wanted = surrogate.models[surrogate.profit], 2 * quadratic_terms(len(surrogate.drivers))
    finds_curvature = (
        profit.trend >= 2 if isinstance(profit, Kriging) else len(profit.sites) >= wanted
    )
    if not finds_curvature:
        warnings.warn(
            f"Juu may be far off: it takes about {wanted} well-spread samples", stacklevel=2
        )
    errors = {name: model.cross_validate().relative for name, model in surrogate.models.items()}
    poor = [f"{name} by {error:.0%}" for name, error in errors.items() if error > _POOR_FIT]
    if poor:
        warnings.warn(
            f"cross-validation misses {', '.join(poor)} of the spread: take more samples",
            stacklevel=2,
        )
    return errors


def _surrogate(optimum: Optimum) -> Surrogate:
    plant = optimum.model.plant
    assert isinstance(plant, Surrogate)
    return plant
