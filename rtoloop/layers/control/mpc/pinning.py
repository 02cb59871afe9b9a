"""Holds the target's slow modes, where a plant barely settles."""

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.control.mpc.objective import Settled, SteadyCost
from rtoloop.layers.control.mpc.unit import Unit
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.plants.modelling.model import Point


def pinned(cost: SteadyCost, unit: Unit, gains: SteadyGains, optimum: Point) -> SteadyCost:
    """Adds  |U'(x - x_optimum)|^2 / 2  to the cost, with x in scales.

    U holds the directions in which the decisions move x more than they move any at the nominal
    state. Such a mode all but integrates. Like an inventory, it would drift unless it were held.
    """
    scale = unit.state_scale
    G = gains.forced.states / scale[:, None]
    U, sizes, _ = np.linalg.svd(G, full_matrices=False)
    U = U[:, sizes > np.linalg.norm(unit.nominal.forced.states / scale[:, None], 2)]
    slopes, held_at = U.T @ G, optimum.w[unit.state_rows]

    def gradient(settled: Settled) -> Array:
        away = U.T @ ((settled.values[unit.state_rows] - held_at) / scale)
        return cost.gradient(settled) + slopes.T @ away

    return SteadyCost(cost.hessian + slopes.T @ slopes, gradient)
