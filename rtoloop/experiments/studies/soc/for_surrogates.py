"""Self-optimizing variables in which to sample a surrogate (Straus 2018, section 13.3.2)."""

from collections.abc import Mapping, Sequence

import numpy as np

from rtoloop.experiments.spec.declared_plants import PlantLike, declared_plant
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.layers.soc.problem import SocProblem
from rtoloop.layers.soc.selection import best_subsets
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.sensitivity import sensitivities
from rtoloop.plants.fitting.sampler import Bounds, box_of
from rtoloop.plants.fitting.samples import listed

_ERROR = 1e-4
"""Wn, in scales. A model has no noise, but H needs some to be unique. The source has 0.001 K for
temperatures whose scale is 10 K."""


def soc_variables(
    plant: PlantLike, bounds: Bounds, candidates: Mapping[str, Sequence[str]], size: int = 2
) -> dict[str, dict[str, float]]:
    """For each input, the combination of `size` of its `candidates` that loses least when held.

    `bounds` are those of the conditions to be sampled. Wd is each one's largest distance from its
    nominal value. Each input is designed alone, with the optimal sensitivity F of the whole plant,
    so H is block-diagonal. Its rows are named c_INPUT, and their largest weight is one. They are
    what a `RigorousBlock` takes as `controlled`.
    """
    model = model_of(declared_plant(plant))
    box, conditions = box_of(bounds), tuple(bounds)
    require_known("disturbance, parameter or price", conditions, model.conditions)
    require_known("input", candidates, model.inputs)
    optimum = nominal_optimum(model)
    local = sensitivities(optimum, conditions)
    Wd = abs(box.T - optimum.values.take(conditions)).max(axis=0)

    combinations = {}
    for name in candidates:
        if {f"{name}:min", f"{name}:max"} & set(optimum.active):
            raise InputError(f"{name} is on a limit at the optimum: leave it out, to keep it there")
        measured = listed(candidates[name])
        Gy, Juu = local.gain.take(measured, [name]), local.hessian.take([name], [name])
        F = local.optimal_sensitivity.take(measured, conditions)
        Wn = _ERROR * model.scale.take(measured)
        Jud = np.zeros((1, len(conditions)))  # So that Gyd stands for F.
        problem = SocProblem(Gy, F, Juu, Jud, Wd, Wn, measured)
        (best,) = best_subsets(problem, size, criterion="average").candidates
        (h,) = best.H
        weights = h / h[abs(h).argmax()]
        combinations[f"c_{name}"] = dict(zip(best.measurements, weights.tolist(), strict=True))
    return combinations
