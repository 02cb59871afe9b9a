"""The variables that a feedback optimiser adjusts, as the model sees them at its optimum."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array, Matrix, Names, Vector, locate
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.sensitivity import sensitivities

_FARTHEST_TOP = 100.0
"""Where the profit is nearly a plane, its top counts as this many scales away."""
_MOST_CONDITION = 1e4
"""No direction counts as flatter than the steepest by more than this factor."""


@dataclass(frozen=True)
class Coordinates:
    """The adjusted variables c. Matrices are per scale of each."""

    names: Names
    scale: Array
    gain: Matrix
    """Of every variable."""
    curvature: Array
    """Of minus the profit, made positive definite."""

    def each(self, option: str, values: float | Mapping[str, float]) -> Array:
        """An option's value for each coordinate."""
        if not isinstance(values, Mapping):
            return np.full(len(self.names), values)
        if set(values) != set(self.names):
            raise InputError(
                f"{option} needs one number, or one for each of {', '.join(self.names)}"
            )
        return Vector.of(values).take(self.names)

    def scaled_gain(self, option: str, values: float | Mapping[str, float]) -> Array:
        """A gain from the gradient to the coordinates, given in the plant's units."""
        return np.diag(self.each(option, values) / self.scale**2)


def variables_as_coordinates(optimum: Optimum, names: Names) -> Coordinates:
    return combinations_as_coordinates(optimum, Matrix(names, names, np.eye(len(names))))


def combinations_as_coordinates(optimum: Optimum, H: Matrix, held: Names = ()) -> Coordinates:
    """For c = H y, while a controller keeps the limits `held`.

    The moves for one scale of each c are the least that solve [dc/du; dheld/du] du = [I; 0].
    """
    model, local = optimum.model, sensitivities(optimum, ())
    count = len(H.rows)
    input_scale = model.scale.take(model.inputs)
    scale = np.linalg.norm(H.array * model.scale.take(H.columns), axis=1)
    gain = local.gain.array * input_scale
    c_by_u = H.array @ gain[locate(model.names, H.columns)] / scale[:, None]
    held_by_u = local.constraint_gain.take(held, model.inputs) * input_scale
    held_by_u = held_by_u / model.scale.take(held)[:, None]
    u_by_c = np.linalg.pinv(np.vstack([c_by_u, held_by_u]), 1e-9)[:, :count]
    if not np.allclose(c_by_u @ u_by_c, np.eye(count), atol=1e-6):
        raise InputError(
            f"the inputs cannot move {', '.join(H.rows)} independently: adjust fewer, or others"
        )

    moves = input_scale[:, None] * u_by_c
    eigenvalues, directions = np.linalg.eigh(moves.T @ local.hessian.array @ moves)
    slope = np.linalg.norm(local.gradient.array @ moves)
    floor = max(abs(eigenvalues).max() / _MOST_CONDITION, slope / _FARTHEST_TOP, 1e-12)
    curvature = directions * np.maximum(abs(eigenvalues), floor) @ directions.T
    return Coordinates(H.rows, scale, Matrix(model.names, H.rows, gain @ u_by_c), curvature)
