"""The modified problem's sensitivities, restated as the plant's for the controllers beneath."""

from dataclasses import replace

import numpy as np

from rtoloop.hierarchy.messages import Sensitivities
from rtoloop.hierarchy.named import Array, Matrix, Vector, locate
from rtoloop.layers.rto.modifier.comparison import Comparison


def with_modifiers(
    local: Sensitivities, multipliers: Array, comparison: Comparison, slopes: Array
) -> Sensitivities:
    """With the modifiers' `slopes` in every gain:  G[values] += slopes G[position].

    Where the coordinates are setpoints, the plant's inputs then differ from the model's. T takes
    the columns from the model's to the plant's, so that the gains are G T and the Hessian T' H T.
    The gradient is the one for which the point is stationary, so that a controller does not undo
    a probe.
    """
    variables, columns = local.gain.rows, local.gain.columns
    rows = locate(variables, comparison.variables)
    decisions = len(local.decisions)

    def modified(matrix: Matrix) -> Array:
        of_coordinates = matrix.take(comparison.coordinates, matrix.columns)
        array = matrix.array.copy()
        array[rows] += slopes[1:] / comparison.scale @ of_coordinates
        return array

    G = modified(local.gain)
    T = np.linalg.pinv(G[locate(variables, columns)])
    limits = local.constraint_gain.array @ T
    hessian = T[:decisions, :decisions].T @ local.hessian.array @ T
    F = modified(local.optimal_sensitivity)
    return replace(
        local,
        gain=Matrix(variables, columns, G @ T),
        constraint_gain=Matrix(local.constraint_gain.rows, columns, limits),
        gradient=Vector(local.decisions, -multipliers @ limits[:, :decisions]),
        hessian=Matrix(local.decisions, columns, hessian),
        optimal_sensitivity=Matrix(variables, local.disturbances, F),
    )
