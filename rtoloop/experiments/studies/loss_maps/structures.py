"""The control structures of a loss map (Graciano et al. 2015, eq. 26)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import null_space

from rtoloop.experiments.studies.loss_maps.continuation import Structure
from rtoloop.experiments.studies.loss_maps.least_squares import LeastSquares
from rtoloop.experiments.studies.loss_maps.release import Release
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.messages import Sensitivities
from rtoloop.hierarchy.named import Matrix, Names
from rtoloop.layers.control.mpc.tracked import least_loss
from rtoloop.layers.control.mpc.tracking import TrackingMPC
from rtoloop.layers.soc.layer import SocDesign
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.sensitivity import sensitivities


def builders(
    nominal: Optimum, over: Names, tracked: Names
) -> dict[str, Callable[[], Structure[Any]]]:
    """By name. One raises `InputError` or `SolveError` if the plant does not allow it."""
    scale = nominal.model.scale.take(tracked)
    identity = np.eye(len(tracked))
    return {
        "classic": partial(LeastSquares, nominal, identity / scale.min(), tracked),
        "classic-scaled": partial(LeastSquares, nominal, identity / scale, tracked),
        "soc": partial(_unprotected_soc, nominal, over),
        "zone-soc": partial(_zone_soc, nominal),
        "release": partial(Release, nominal),
    }


def classic_variables(nominal: Optimum) -> Names:
    """Those that the plant's tuning names for loss maps, or else those of `tracking-mpc`."""
    model = nominal.model
    tuning = model.plant.tuning
    tuned = tuning.get("loss-map", {}).get("tracked") or TrackingMPC().tuned(tuning).tracked
    if tuned:
        require_known("tracked variable", tuned, model.variables)
        return tuple(dict.fromkeys(tuned))
    return least_loss(model, sensitivities(nominal), nominal.active)


def _unprotected_soc(nominal: Optimum, over: Names) -> LeastSquares:
    """Every row of the null space of F, with no regard for the limits on outputs."""
    model = nominal.model
    local = sensitivities(nominal, over)
    measured = _soc_combinations(nominal, local).columns
    scale = model.scale.take(measured)
    F = local.optimal_sensitivity.take(measured, over) / scale[:, None]
    H = null_space(F.T).T

    on_outputs = tuple(name for name, x in model.limits.items() if x.variable not in model.inputs)
    saturated = [name for name in nominal.active if name not in on_outputs]
    if len(H) < len(model.inputs) - len(saturated):
        raise InputError(
            "the null space has fewer rows than there are free inputs: add measurements"
        )
    return LeastSquares(nominal, H / scale, measured, ignored=on_outputs)


def _zone_soc(nominal: Optimum) -> LeastSquares:
    """The active limits are held, and c = H y as nearly as the other limits allow."""
    model = nominal.model
    H = _soc_combinations(nominal, sensitivities(nominal))
    size = np.linalg.norm(H.array * model.scale.take(H.columns)) or 1.0
    return LeastSquares(nominal, H.array / size, H.columns, held=nominal.active)


def _soc_combinations(nominal: Optimum, local: Sensitivities) -> Matrix:
    """H, as `soc-design` makes it under the plant's tuning."""
    design = SocDesign().tuned(nominal.model.plant.tuning)
    design.start(nominal.model)
    return design.design(local, nominal.active).H
