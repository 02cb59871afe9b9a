"""Find the steady state that the readings show, on whichever branch it lies.

A fit that solves the steady-state equations at each trial cannot pass a fold, nor leave the branch
on which it began. Here the states w are unknowns beside the conditions, and the equations are
constraints. With z = (w, u, theta), readings y of the sensors h, and their noise levels sigma:

    minimise |(y - h(z)) / sigma|^2 + |weight (z - z0) / scale|^2  subject to residual(z) = 0.

The inputs u are held, or else reconciled like readings. That suits an unstable plant: feedback
holds its readings steady, while its model may have no steady state at exactly the mean inputs.
It also suits one that barely settles.
"""

from collections.abc import Mapping

import casadi as ca
import numpy as np
from scipy.linalg import null_space
from scipy.sparse import csr_array

from rtoloop.hierarchy.named import Array, Names, Vector, locate, shared
from rtoloop.plants.analysis.large import is_large
from rtoloop.plants.analysis.large.matrices import free_directions
from rtoloop.plants.analysis.nlp import ipopt_options, run_ipopt
from rtoloop.plants.analysis.optimum import economic_problem
from rtoloop.plants.analysis.sensitivity import Derivatives, negligible_drift
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.model import Model, Point, per_model

WEAK_PRIOR = 1e-3
"""A weight that keeps what the readings do not determine where it was, and biases nothing else."""
INPUT_ERROR = 0.01
"""In scales: the standard deviation of a reconciled input. It is that of a default sensor."""
_ROUNDING = 1e-12
"""Of the equations' scaled slopes."""


def steady_state_showing(
    readings: Vector,
    start: Point,
    near: Point,
    estimated: Names,
    bounds: Mapping[str, tuple[float, float]],
) -> Point:
    """At the inputs of `start`, with the `estimated` conditions free within `bounds`."""
    return StateSearch(start, near, readings, estimated, bounds).from_readings()


class StateSearch:
    """z0 holds the states of `near`, and the inputs and conditions of `start`.

    The `free` conditions and inputs may leave it. A condition that is `anchored` has weight 1.
    """

    def __init__(
        self,
        start: Point,
        near: Point,
        readings: Vector,
        free: Names,
        bounds: Mapping[str, tuple[float, float]],
        anchored: Names = (),
        resolution: float = 0.0,
    ) -> None:
        self._model = model = start.model
        self._readings = readings
        noise = model.noise_levels(resolution)
        self.sigma = noise.take(readings)
        names = model.internals + model.inputs + model.conditions
        self._scale = model.scale.take(names)
        self._z0 = np.r_[near.w, start.u, start.theta]
        self._free = locate(names, model.internals + free)
        ranges = [bounds.get(name, model.variables[name].range) for name in model.internals + free]
        self._low, self._high = self._z0.copy(), self._z0.copy()
        self._low[self._free], self._high[self._free] = np.reshape(ranges, (-1, 2)).T

        self._weight = np.full(len(names), WEAK_PRIOR)
        self._weight[locate(names, model.inputs)] = 1 / INPUT_ERROR
        self._weight[locate(names, anchored)] = 1
        y = model.noise.updated(readings).array  # An absent reading gets any value, and no weight.
        present = np.isin(model.measurements, readings.names)
        # Inputs that are free can balance each inventory exactly. Otherwise that is a reading.
        self._is_imposed = np.ones(len(model.internals), dtype=bool)
        self._balance_precision = np.zeros(len(inventories(model)))
        if not shared(model.inputs, free):
            self._is_imposed[locate(model.internals, inventories(model))] = False
            self._balance_precision = 1 / negligible_drift(model)
        precision = np.r_[present / noise.array, self._balance_precision]
        self._given = np.r_[y, precision, self._z0, self._weight]

    def from_last_state(self) -> Point:
        return self._steady(self._z0)

    def from_readings(self) -> Point:
        """The states are first moved until the sensors show the readings, whatever the equations
        say. The equations are then imposed from there."""
        low, high = self._z0.copy(), self._z0.copy()
        states = slice(len(self._model.internals))
        low[states], high[states] = self._low[states], self._high[states]
        return self._steady(self._solved(self._z0, low, high, slack=np.inf))

    def leverage(self, point: Point) -> tuple[Array, Array]:
        """The diagonal of the hat matrix: for the readings, and for the inputs that are free."""
        model, free = self._model, self._free
        derivatives = economic_problem(model).derivatives
        local = Derivatives(*derivatives(point.w, point.u, point.theta, (), 0, 0))
        residual = csr_array(local.residual * self._scale)[:, free]
        sensors = local.variables[locate(model.names, self._readings.names)].toarray()
        balances = residual[locate(model.internals, inventories(model))]
        equations = csr_array(residual / economic_problem(model).residual_scale[:, None])
        steady_moves = _null_space(equations[np.flatnonzero(self._is_imposed)])
        slopes = np.vstack(
            [
                (sensors * self._scale)[:, free] @ steady_moves / self.sigma[:, None],
                balances @ steady_moves * self._balance_precision[:, None],
                steady_moves * self._weight[free, None],
            ]
        )
        Q, _ = np.linalg.qr(slopes)
        leverage = (Q**2).sum(axis=1)
        is_input = np.isin(free, locate(model.names, model.inputs))
        return leverage[: len(self._readings)], leverage[-len(free) :][is_input]

    def _steady(self, guess: Array) -> Point:
        model = self._model
        z = self._solved(guess, self._low, self._high, slack=0)
        w, u, theta = np.split(z, np.cumsum([len(model.internals), len(model.inputs)]))
        return Point(model, w, u, theta)

    def _solved(self, guess: Array, low: Array, high: Array, slack: float) -> Array:
        """z within these bounds, with each equation met to within `slack`."""
        scale, slacks = self._scale, np.where(self._is_imposed, slack, np.inf)
        answer = run_ipopt(
            _solver(self._model),
            x0=guess / scale,
            p=self._given,
            lbx=low / scale,
            ubx=high / scale,
            lbg=-slacks,
            ubg=slacks,
        )
        return np.clip(answer["x"] * scale, low, high)


def _null_space(equations: csr_array) -> Array:
    rows, columns = equations.shape
    if is_large(rows):
        return free_directions(equations, _ROUNDING)
    return null_space(equations.toarray()) if rows else np.eye(columns)


@per_model
def _solver(model: Model) -> ca.Function:
    """Its unknown is z / scale, and its parameters are y, 1 / sigma, z0 and the weights."""
    scale = ca.DM(model.scale.take(model.internals + model.inputs + model.conditions))
    z = ca.vertcat(*model.arguments)
    z0, weight = ca.SX.sym("z0", z.numel()), ca.SX.sym("weight", z.numel())
    y = ca.SX.sym("y", len(model.measurements))

    balances = model.residual[locate(model.internals, inventories(model)).tolist(), :]
    errors = ca.vertcat(y - model.symbols(model.measurements), balances)
    precision = ca.SX.sym("precision", errors.numel())
    cost = ca.sumsqr(precision * errors) + ca.sumsqr(weight * (z - z0) / scale)
    scaled = model.residual / ca.DM(economic_problem(model).residual_scale)
    x = ca.SX.sym("x", z.numel())
    cost, equations = ca.substitute([cost, scaled], [z], [x * scale])
    problem = {"x": x, "p": ca.vertcat(y, precision, z0, weight), "f": cost, "g": equations}
    return ca.nlpsol("branch_search", "ipopt", problem, ipopt_options(z.numel()))
