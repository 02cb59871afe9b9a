"""How far the disturbances have moved since the RTO fitted them."""

from contextlib import suppress

import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.messages import Sensitivities
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.layers.control.mpc.objective import Settled
from rtoloop.layers.control.mpc.unit import PlantState, Unit
from rtoloop.layers.estimation.fitting import fit_with_priors
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.plants.analysis.steady import consistent, settle
from rtoloop.plants.modelling.model import Point

_LARGEST_CORRECTION = 0.25
_OTHER_PARAMETERS = 0.01
"""In scales. The first-order term makes up for a smaller difference."""


class DisturbanceShift:
    """dd = (d_estimated - d_rto) + M (offsets - offsets_rto),   M = inv(Gyd' W Gyd + V) Gyd' W

    The offsets are what must be added to the model's steady readings, under the estimator's
    parameters, to give the estimator's own or those at the RTO's optimum. The second term is near
    zero when the two fit the same things to the same sensors, and makes up the difference when
    they do not. W and V weigh by the sensors' noise and by the disturbances' scales.

    Where the RTO has other parameters than the estimator, its disturbances mean something else.
    d_rto is then what the estimator's model needs, to give the readings at the RTO's optimum,
    with the same W and V.

    Where the user names the sensors, dd is instead what explains their readings y at the target
    in the RTO's linear model. That adds  M (y - y_rto - Gy du - Gyd dd),  which is of second
    order. It helps on some plants and harms on others, so it may change dd by a quarter at most.
    """

    def __init__(
        self, unit: Unit, local: Sensitivities, measured: Names | None, gains: SteadyGains
    ) -> None:
        """`gains` are the unit's own, near the RTO's optimum."""
        self._unit = unit
        model, disturbances = unit.model, local.disturbances
        self._fits_readings = measured is not None
        measured = measured or model.measurements
        self._sensors = locate(model.names, measured)
        self._disturbances = locate(model.conditions, disturbances)
        self._parameters = np.setdiff1d(np.arange(len(model.conditions)), self._disturbances)

        biased = [name for name in local.biases if name not in model.inputs]
        unbiased = {name: local.optimum[name] - local.biases[name] for name in biased}
        self._optimum = model.point(local.optimum.updated(unbiased))
        self._readings = local.optimum.only(measured)
        self._names = disturbances
        self._gains = gains
        self._rto_offsets: dict[bytes, Array] = {}

        noise, scale = model.noise.take(measured), model.scale.take(disturbances)
        self._scale = scale
        self._decisions = locate(model.names, local.decisions)
        self._optimal_decisions = local.optimum.take(local.decisions)
        self._Gy = local.gain.take(measured, local.decisions)
        self._Gyd = local.gain.take(measured, disturbances)
        Gyd = self._Gyd * scale / noise[:, None]
        fit = np.linalg.solve(Gyd.T @ Gyd + np.eye(len(scale)), Gyd.T)
        self._M = scale[:, None] * fit / noise

    def __call__(self, settled: Settled, gains: SteadyGains) -> Array:
        dd = self._estimated(settled.plant, gains)
        if not self._fits_readings:
            return dd
        du = settled.centre[self._decisions] - self._optimal_decisions
        dy = settled.centre[self._sensors] - self._readings.array
        correction = self._M @ (dy - self._Gy @ du - self._Gyd @ dd)
        allowed = _LARGEST_CORRECTION * np.linalg.norm(dd / self._scale)
        size = np.linalg.norm(correction / self._scale)
        return dd + (correction if size <= allowed else correction * allowed / size)

    def _estimated(self, plant: PlantState, gains: SteadyGains) -> Array:
        offsets = plant.b[self._sensors]
        if plant.e.any():
            offsets = offsets + gains.free(plant.e).variables[self._sensors]
        theta = plant.point.theta
        if not self._rto_offsets:
            self._refit(theta)
        estimated_shift = (theta - self._optimum.theta)[self._disturbances]
        return estimated_shift + self._M @ (offsets - self._offsets_at_optimum(theta))

    def _refit(self, estimated: Array) -> None:
        start = self._with_parameters(estimated)
        if self._unit.distance(start, self._optimum) > _OTHER_PARAMETERS:
            with suppress(SolveError):
                start = settle(start, near=self._optimum)
                fit = fit_with_priors(start, self._readings, self._names, {}, anchored=self._names)
                self._optimum = fit.point

    def _with_parameters(self, estimated: Array) -> Point:
        """The RTO's optimum, with the estimator's values for all that the RTO did not fit."""
        optimum, theta = self._optimum, estimated.copy()
        theta[self._disturbances] = optimum.theta[self._disturbances]
        return Point(optimum.model, optimum.w, optimum.u, theta)

    def _offsets_at_optimum(self, estimated: Array) -> Array:
        key = estimated[self._parameters].tobytes()
        if key not in self._rto_offsets:
            point = self._with_parameters(estimated)
            with suppress(SolveError):
                point = consistent(point)
            steady = point.values.array + self._gains.free(self._unit.rates(point)).variables
            self._rto_offsets = {key: self._readings.array - steady[self._sensors]}
        return self._rto_offsets[key]
