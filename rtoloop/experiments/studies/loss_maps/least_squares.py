"""Structures that hold combinations of variables as nearly as the limits allow."""

import casadi as ca
import numpy as np
from scipy.linalg import null_space

from rtoloop.experiments.studies.loss_maps.continuation import Structure
from rtoloop.hierarchy.named import Array, Matrix, Names, locate
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.optimum import Amendment, Optimum, SteadyProblem
from rtoloop.plants.analysis.sensitivity import reduced_gains
from rtoloop.plants.analysis.steady import inventories

_HOLD_PRICE = 1e3
"""On each scale by which a held limit is left. It outweighs any error."""
_NO_ERROR = 1e-6
_VANISHED = 1e-5
"""A gain has vanished at this share of its nominal size, and a pole at this per settling time."""


class LeastSquares(Structure[Optimum]):
    """The steady state that solves

        minimise    |H (y - y_nominal)|^2  +  _HOLD_PRICE (distance from the `held` limits)
        subject to  all limits but the `ignored` ones

    `H` has a column for each of the variables `y`.
    """

    def __init__(
        self, nominal: Optimum, H: Array, y: Names, held: Names = (), ignored: Names = ()
    ) -> None:
        model = nominal.model
        excess = model.excess / ca.DM(model.scale.take(model.limits))
        from_limits = -ca.dot(ca.DM([float(name in held) for name in model.limits]), excess)
        unknowns = model.internals + model.inputs
        from_nominal = _deviation(nominal, unknowns) / ca.DM(model.scale.take(unknowns))
        pull = ca.SX.sym("pull")
        cost = ca.sumsqr(ca.DM(H) @ _deviation(nominal, y))
        cost += _HOLD_PRICE * from_limits + pull * ca.sumsqr(from_nominal)

        # An ignored limit gets a constant excess of minus one scale.
        relief = ca.SX.zeros(len(model.limits))
        for i, name in enumerate(model.limits):
            if name in ignored:
                relief[i] = -model.excess[i] - model.scale[name]
        profit = -model.profit - nominal.problem.cost_scale * cost
        self._problem = SteadyProblem(model, Amendment(pull, profit, relief))

        # The first search starts from the declared values. The pull leads it to the right branch.
        drawn = self._problem.solve(nominal.theta, parameters=[1.0])
        self._nominal = self.solve_near(nominal.theta, drawn)

        at_limit = tuple(model.limits[name].variable for name in held)
        self._controlled = np.zeros((len(H) + len(held), len(model.names)))
        """Times all variables, it gives what is held: H y, and those at the `held` limits."""
        self._controlled[: len(H), locate(model.names, y)] = H
        for row, name in enumerate(at_limit, len(H)):
            self._controlled[row, model.names.index(name)] = 1 / model.scale[name]
        self._decisions = model.inputs + inventories(model)
        self._nominal_gain = self._scaled_gain(reduced_gains(nominal, self._decisions)[0])

    @property
    def nominal(self) -> Optimum:
        return self._nominal

    def solve_near(self, theta: Array, near: Optimum) -> Optimum:
        return self._problem.solve(theta, parameters=[0.0], near=near)

    def rests_at(self, point: Optimum) -> bool:
        """Past the end of its branch, the least error lies on the fold. No controller stays there.

        There the plant has a pole at zero, or else the gain from the free inputs has lost rank.
        """
        model = point.model
        errors = self._controlled @ (point.values.array - self._nominal.values.array)
        if abs(errors).max(initial=0) < _NO_ERROR:
            return True
        slowest = abs(linearise(point).poles).min(initial=np.inf)
        if slowest * model.settling_time / model.time_unit < _VANISHED:
            return False

        gain, g_gain, _ = reduced_gains(point, self._decisions)
        binding = point.active + g_gain.rows[len(model.limits) :]
        normals = g_gain.take(binding, self._decisions) * model.scale.take(self._decisions)
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        free = null_space(normals / np.where(lengths > 0, lengths, 1))
        now = np.linalg.svd(self._scaled_gain(gain) @ free, compute_uv=False)
        usual = np.linalg.svd(self._nominal_gain @ free, compute_uv=False)
        significant = usual > _VANISHED * np.linalg.norm(self._nominal_gain)
        return bool((now >= _VANISHED * usual)[significant].all())

    def _scaled_gain(self, gain: Matrix) -> Array:
        """Of what is held, by the scaled decisions."""
        return self._controlled @ gain.array * self._nominal.model.scale.take(self._decisions)


def _deviation(nominal: Optimum, names: Names) -> ca.SX:
    return nominal.model.symbols(names) - nominal.values.take(names)
