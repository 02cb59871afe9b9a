"""The plant's side of the comparison, from measurements alone."""

from itertools import compress

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names, Vector, locate, shared
from rtoloop.layers.estimation.fitting import ParameterEstimator
from rtoloop.layers.rto.modifier.comparison import Comparison, Sample
from rtoloop.layers.rto.steady.window import Window
from rtoloop.plants.analysis.steady import nominal_state, settle
from rtoloop.plants.modelling.model import Point

_CONDITION_FREEDOM = 1e-3
"""Against 1 for a state. Readings move an unknown condition only where no state explains them."""
_WORSE_THAN_MODEL = 2.0
"""A value is not inferred from the readings if wrong conditions spoil that inference this many
times more than they spoil the model. The margin is for errors of structure, which spoil only the
model."""
_ROUNDING = 1e-6
"""Of a value's slopes, as a share of their norm."""
_JUMP = 0.1
"""In scales of a fitted disturbance. A smaller change hardly spoils a probe."""
_SIGNIFICANT = 3
"""In standard errors of the difference between two samples."""
_DRIFT_AS_ERROR = 0.7
"""The share of a reading's drift that counts as an error of its mean. Tuned on Williams-Otto."""
_REDUNDANT = 1e-8
"""A combination of sensors with less than this share of the largest singular value adds nothing."""
_GAUSS_NEWTON_ITERATIONS = 8
_EXPRESSION_DEPTH = 3
"""How deep CasADi compares a sensor's expression with the profit's."""


class Sampler:
    """Turns each window of measurements into a sample, and keeps the model fitted to them."""

    def __init__(self, comparison: Comparison, estimator: ParameterEstimator) -> None:
        model = comparison.model
        self._comparison = comparison
        self._model = model
        self._measured = shared(model.conditions, model.measurements)
        """Conditions that have a sensor. They are taken as read, unless they are to be fitted."""
        if estimator.estimate is None:
            unmeasured = [name for name in model.disturbances if name not in self._measured]
            estimator = estimator.model_copy(update={"estimate": unmeasured})
        self._estimator = estimator
        self.fitted = estimator.unknowns(model)

        freedom = dict.fromkeys(model.conditions, _CONDITION_FREEDOM)
        freedom |= dict.fromkeys(model.announced + model.inputs, 0.0)
        freedom |= dict.fromkeys(model.internals + self._measured, 1.0)
        shares = Vector.of(freedom).take(comparison.arguments)
        self._freedom = shares * model.scale.take(comparison.arguments)
        """How readily each of (w, u, theta) moves to make the sensors show the readings."""
        self._moves_freely = shares > _CONDITION_FREEDOM
        self._unknown = tuple(
            name for name in model.conditions if name not in model.announced + self._measured
        )
        self._misleading: dict[Names, Array] = {}
        """The answers of `_misled_by`."""
        self._profit_meters = tuple(
            name
            for name in model.measurements
            if ca.is_equal(model.symbols([name]), model.profit, _EXPRESSION_DEPTH)
        )
        self.state = nominal_state(model)
        """The model's steady state at the last sample's inputs."""
        self._first = True
        self._calm = False
        """The last fit left the disturbances where they were."""

    def sample(self, time: int, window: Window, announced: Vector) -> Sample:
        comparison, model = self._comparison, self._model
        inputs, readings = window.mean_inputs(), window.mean()
        # An input is known exactly, so its sensor would only add noise to the position.
        readings = readings.only(name for name in readings if name not in model.inputs)
        read_conditions = readings.only(shared(self._measured, readings.names))
        conditions = self._conditions(announced, read_conditions)
        variances = self._variances(window, readings)
        start = model.point({**conditions, **inputs})
        jumped = self._refit(start, readings, standard_errors=np.sqrt(variances[:, 0]))

        plant, by_reading = self._reconstruct(readings)
        position = plant[comparison.coordinate_rows] / comparison.scale
        point = comparison.steady_at(position, self.state)
        gains = comparison.gains(point, read_conditions.names)

        # A reading that places the model, as a coordinate or a condition, has its noise in both.
        placing = comparison.coordinates + read_conditions.names
        slopes = np.hstack([gains.by_position, gains.by_condition])
        for name, slope in zip(placing, slopes.T, strict=True):
            if name in readings:
                by_reading[:, readings.names.index(name)] -= slope / model.scale[name]
        noise_error, total_error = np.sqrt(by_reading**2 @ variances).T

        return Sample(
            time=time,
            position=position,
            disturbances=conditions.take(self._measured) / model.scale.take(self._measured),
            sensors=readings.names,
            plant=plant,
            noise_error=noise_error,
            total_error=total_error,
            point=point,
            model=comparison.values(point),
            gain=gains.by_position,
            gross_slope=gains.gross_slope,
            jumped=jumped,
        )

    def undetermined(self, sample: Sample) -> Names:
        """The values that the sensors do not determine. There the fitted model stands in."""
        names = self._comparison.names
        meters = shared(self._profit_meters, sample.sensors)
        others = tuple(name for name in sample.sensors if name not in meters)
        values, sensors = self._jacobians(sample.point, others)
        values, sensors = values[:, self._moves_freely], sensors[:, self._moves_freely]
        unexplained = values - values @ np.linalg.pinv(sensors) @ sensors
        hidden = np.linalg.norm(unexplained, axis=1) > _ROUNDING * np.linalg.norm(values, axis=1)
        hidden |= self._misled_by(others)
        if meters:
            hidden[locate(names, ("profit", *meters))] = False
        return tuple(compress(names, hidden))

    def _misled_by(self, sensors: Names) -> Array:
        """Which unmeasured values the fitted model knows better than `sensors` do.

        Where a sensor's equation holds a wrong parameter, the states move to explain its reading,
        and a long way if they hardly affect it. Let V and S be the slopes of values and sensors,
        and G the values' steady gains. Errors dp of the conditions then put the inferred values
        off by  (V - V pinv(S) S) dp,  and the model's by  G dp.

        It is judged once, at the nominal state, so that all samples are of one kind.
        """
        if sensors in self._misleading:
            return self._misleading[sensors]
        comparison, nominal = self._comparison, nominal_state(self._model)
        V, S = self._jacobians(nominal, sensors)
        G = comparison.gains(nominal, self._unknown).by_condition
        dp = self._errors_after_fit(G, shared(sensors, comparison.variables))
        unexplained = V - V @ np.linalg.pinv(S, _REDUNDANT) @ S
        by_condition = unexplained[:, locate(comparison.arguments, self._unknown)]
        of_inference = np.linalg.norm(by_condition @ dp, axis=1) / _CONDITION_FREEDOM
        of_model = np.linalg.norm(G @ dp, axis=1)
        allowed = _WORSE_THAN_MODEL * of_model + _ROUNDING * np.linalg.norm(V, axis=1)
        self._misleading[sensors] = (of_inference > allowed) & ~np.isin(comparison.names, sensors)
        return self._misleading[sensors]

    def _errors_after_fit(self, G: Array, sensors: Names) -> Array:
        """For one scale of each unknown condition, a column with the errors of them all.

        The disturbances are fitted to the `sensors`, so they take up what they can of each error.
        """
        Y = G[locate(self._comparison.names, sensors)] / self._model.noise.take(sensors)[:, None]
        is_disturbance = np.array([x in self._model.disturbances for x in self._unknown], bool)
        errors = np.eye(len(self._unknown))
        errors[is_disturbance] -= np.linalg.pinv(Y[:, is_disturbance]) @ Y
        return errors

    def _conditions(self, announced: Vector, readings: Vector) -> Vector:
        """As announced, as read, or else as in the last sample, within their physical ranges."""
        model = self._model
        last = self.state.values.only(self._measured + self.fitted)
        theta = announced.updated(last).updated(readings).array
        return Vector(model.conditions, np.clip(theta, *model.ranges(model.conditions)))

    def _refit(self, start: Point, readings: Vector, standard_errors: Array) -> bool:
        """Move `state` to the inputs of `start`. Says if the disturbances have begun to move."""
        before = self.state
        if self.fitted:
            self.state = self._estimator.fit(start, before, readings).point
        else:
            self.state = settle(start, before)
        was_calm = self._calm
        # A first fit has none to differ from.
        self._calm = self._first or not self._moved(start, before, readings, standard_errors)
        self._first = False
        return was_calm and not self._calm

    def _moved(self, start: Point, before: Point, readings: Vector, standard_errors: Array) -> bool:
        """Whether the fit has moved a disturbance materially, and further than noise would."""
        names = shared(self.fitted, self._model.disturbances)
        change = self.state.values.take(names) - before.values.take(names)
        if abs(change / self._model.scale.take(names)).max(initial=0) < _JUMP:
            return False
        try:
            unchanged = settle(start, before)
        except SolveError:
            return True
        effect = self.state.values.take(readings) - unchanged.values.take(readings)
        return bool((abs(effect) > _SIGNIFICANT * np.sqrt(2) * standard_errors).any())

    def _jacobians(self, point: Point, sensors: Names) -> tuple[Array, Array]:
        """Of the values, and of `sensors` in noise levels, by (w, u, theta) / freedom."""
        of_values, of_sensors = self._comparison.jacobians(point.w, point.u, point.theta)
        rows = locate(self._model.measurements, sensors)
        noise = self._model.noise.take(sensors)
        of_sensors = (of_sensors.toarray() * self._freedom)[rows] / noise[:, None]
        return of_values.toarray() * self._freedom, of_sensors

    def _reconstruct(self, readings: Vector) -> tuple[Array, Array]:
        """The plant's values, and their slopes by the readings.

        A value with a sensor is taken as read. The others are inferred from the readings, or taken
        from the fitted model where the readings mislead.
        """
        comparison = self._comparison
        meters = shared(self._profit_meters, readings.names)
        others = readings.only(name for name in readings if name not in meters)
        plant = comparison.values(self.state)
        slopes = np.zeros((len(plant), len(readings)))

        known = np.isin(comparison.names, readings.names + self._model.inputs)
        inferred = ~known & ~self._misled_by(others.names)
        if inferred.any():
            values, by_reading = self._infer(others)
            plant[inferred] = values[inferred]
            slopes[np.ix_(inferred, locate(readings.names, others.names))] = by_reading[inferred]

        read = shared(comparison.variables, readings.names)
        plant[locate(comparison.names, read)] = readings.take(read)
        slopes[locate(comparison.names, read), locate(readings.names, read)] = 1
        if meters:
            rows = locate(comparison.names, ("profit", *meters))
            average = np.isin(readings.names, meters) / len(meters)
            plant[rows] = average @ readings.array
            slopes[rows] = average
        return plant, slopes

    def _infer(self, readings: Vector) -> tuple[Array, Array]:
        """The values and their slopes by the `readings`, as far as those determine them.

        The model's variables are moved as little as makes its sensors show the readings, whatever
        its balances say.
        """
        comparison, model, point = self._comparison, self._model, self.state
        noise = model.noise.take(readings)
        for _ in range(_GAUSS_NEWTON_ITERATIONS):
            of_values, of_sensors = self._jacobians(point, readings.names)
            inverse = np.linalg.pinv(of_sensors, _REDUNDANT)
            step = inverse @ ((readings.array - point.values.take(readings)) / noise)
            moved = point.values.take(comparison.arguments) + self._freedom * step
            moved = np.clip(moved, *model.ranges(comparison.arguments))
            point = model.point(Vector(comparison.arguments, moved))
            if not np.isfinite(comparison.values(point)).all():
                raise SolveError("the readings lie outside the domain of the model's equations")
            if abs(step).max(initial=0) < 1e-9:
                break
        return comparison.values(point), of_values @ inverse / noise

    def _variances(self, window: Window, readings: Vector) -> Array:
        """For each sensor, the variance of its mean: from noise alone, and with any drift."""
        _, table = window.table()
        variances = []
        for name in readings:
            column = table[:, window.names.index(name)]
            present = column[np.isfinite(column)]
            variances.append(_variances_of_mean(present, self._model.noise[name]))
        return np.reshape(variances, (-1, 2))


def _variances_of_mean(readings: Array, declared_noise: float) -> tuple[float, float]:
    """The noise is taken from second differences, whose variance is 1 + 4 + 1 times its own."""
    count = len(readings)
    if count < 3:
        return declared_noise**2 / count, declared_noise**2 / count
    from_noise = float(np.mean(np.diff(readings, 2) ** 2)) / 6 / count
    drift = (readings[: count // 2].mean() - readings[count // 2 :].mean()) / 2
    return from_noise, max(from_noise, (_DRIFT_AS_ERROR * drift) ** 2 - from_noise)
