"""Inputs that do not affect the cost at the optimum.

Juu is then singular, and no loss is defined. But nothing is lost by holding such an input, so the
design holds it as it holds an active limit, and chooses measurements for the others.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.messages import Sensitivities
from rtoloop.hierarchy.named import Array, Matrix, Names, locate
from rtoloop.layers.soc.reduction import free_directions
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.sensitivity import second_order

_FLAT = 1e-9
"""A smaller curvature is rounding. Variables are in scales, and the cost in its own scale."""
_INVOLVED = 1e-6
"""A decision takes part in a direction of unit length if its entry is greater."""


def hold_flat_inputs(
    optimum: Optimum, local: Sensitivities, free: Names | None
) -> tuple[Sensitivities, Names]:
    """Sensitivities with a constraint for each input to hold, and those inputs. None is `free`."""
    model, count = optimum.model, len(local.decisions)
    hessian = _lagrangian_hessian(optimum, local)
    scaled = hessian / optimum.problem.cost_scale
    Luu, Lud = scaled[:, :count], scaled[:, count:]
    moves, answers = free_directions(model, local, optimum.active)
    curvatures, directions = np.linalg.eigh(moves.T @ Luu @ moves)
    if (curvatures > _FLAT).all():
        return local, ()

    moves = moves @ directions
    in_scales = moves / model.scale.take(local.decisions)[:, None]
    if curvatures[0] < -_FLAT:
        name = local.decisions[abs(in_scales[:, 0]).argmax()]
        raise InputError(
            f"the profit has no maximum at {name} = {optimum[name]:.6g}, for it rises on both "
            f"sides: declare {name} nearer to its best value"
        )
    is_flat = curvatures <= _FLAT
    flat = in_scales[:, is_flat]
    slopes = moves[:, is_flat].T @ (Lud + Luu @ answers) * model.scale.take(local.disturbances)
    _require_flat_under_disturbances(local, flat, slopes)

    held = _inputs_to_hold(local.decisions, flat, free)
    gain = local.constraint_gain
    unit_rows = np.eye(len(gain.columns))[locate(gain.columns, held)]
    with_held = Matrix(gain.rows + held, gain.columns, np.vstack([gain.array, unit_rows]))
    exact = Matrix(local.hessian.rows, local.hessian.columns, hessian)
    return replace(local, constraint_gain=with_held, hessian=exact), held


def with_held_inputs(measurements: Names, H: Array, held: Names) -> tuple[Names, Array]:
    """The same combinations, and one more for each held input, which is that input alone."""
    names = tuple(dict.fromkeys(measurements + held))
    widened = np.pad(H, ((0, 0), (0, len(names) - len(measurements))))
    return names, np.vstack([widened, np.eye(len(names))[locate(names, held)]])


def _lagrangian_hessian(optimum: Optimum, local: Sensitivities) -> Array:
    """[Luu Lud] = Z' ddL Z, without any curvature that is added for the sake of controllers."""
    *_, ddL = second_order(optimum)
    Z = local.gain.array[: ddL.shape[0]]  # The first variables are w, u and theta.
    return (Z.T @ (ddL @ Z))[: len(local.decisions)]


def _require_flat_under_disturbances(local: Sensitivities, flat: Array, slopes: Array) -> None:
    """`slopes` is Jud along each flat direction. If it is not zero, the optimum is on a tie."""
    if abs(slopes).max(initial=0) <= np.sqrt(_FLAT):
        return
    direction, disturbance = np.unravel_index(abs(slopes).argmax(), slopes.shape)
    name = local.decisions[abs(flat[:, direction]).argmax()]
    raise InputError(
        f"the profit is flat in {name} only at this value of {local.disturbances[disturbance]}, "
        f"and any change of that sends the best {name} far away: design at another value"
    )


def _inputs_to_hold(decisions: Names, flat: Array, free: Names | None) -> Names:
    """One for each flat direction: those that take the greatest part in them."""
    may_be_held = np.array([name not in (free or ()) for name in decisions])
    shares = flat * may_be_held[:, None]
    if np.linalg.matrix_rank(shares, _INVOLVED) < flat.shape[1]:
        name = decisions[np.linalg.norm(flat - shares, axis=1).argmax()]
        raise InputError(f"the profit is flat in {name}, so it is held: leave it out of `inputs`")
    *_, greatest_first = qr(shares.T, pivoting=True)
    return tuple(decisions[i] for i in sorted(greatest_first[: flat.shape[1]]))
