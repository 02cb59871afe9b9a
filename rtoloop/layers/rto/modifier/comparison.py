"""Plant against model at one operating point, from measurements alone.

Both are described by one vector: the profit, then every measured or limited variable and every input. It is a
function of the position: the coordinates (inputs, or a controller's setpoints), each divided by its scale.
"""

from dataclasses import dataclass, replace
from itertools import compress

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, Names, Vector, locate, shared
from rtoloop.layers.estimation.fitting import ParameterEstimator
from rtoloop.layers.rto.steady.window import Window
from rtoloop.plants.analysis.sensitivity import reduced_gains
from rtoloop.plants.analysis.steady import nominal_state, settle
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, Point

_RELUCTANCE = 1e-3
"""Readings move an unknown condition only where no state can account for them."""
_JUMP = 0.1
"""In scales of a fitted disturbance."""
_UNSETTLED = 0.7
"""The share of a reading's drift that counts as an error of its mean."""


@dataclass(frozen=True, eq=False)
class Sample:
    """`point` is the model's steady state at `position`; `model` and `gain` are its values and slopes there."""

    time: int
    position: Array
    context: Array
    """The measured disturbances, in scales."""
    sensors: Names
    plant: Array
    scatter: Array
    """The standard error of `mismatch` that is due to the sensors' noise."""
    noise: Array
    """Its whole error, with that due to a transient."""
    point: Point
    model: Array
    gain: Array
    size: Array
    """How large a slope could be if none of its terms cancelled."""
    jumped: bool
    """The fitted disturbances have just begun to move. If they go on moving, it is the model that is wrong."""

    @property
    def mismatch(self) -> Array:
        return self.plant - self.model


class Comparison:
    """`inputs` are those that the layer decides, and there is one of `coordinates` for each."""

    def __init__(
        self, model: Model, inputs: Names, coordinates: Names, estimator: ParameterEstimator
    ) -> None:
        self.model, self.inputs, self.coordinates = model, inputs, coordinates
        self.scale = model.scale.take(coordinates)
        self.measured = shared(model.conditions, model.measurements)
        """Conditions that have a sensor. They are taken as read, unless they are listed to be fitted."""
        unmeasured = [name for name in model.disturbances if name not in self.measured]
        self._estimator = estimator.model_copy(
            update={"estimate": unmeasured} if estimator.estimate is None else {}
        )
        self.fitted = self._estimator.unknowns(model)
        watched = (
            model.measurements
            + model.inputs
            + tuple(limit.variable for limit in model.limits.values())
        )
        self.variables = tuple(
            name for name in dict.fromkeys(watched) if name not in model.conditions
        )
        self.names = ("profit", *self.variables)

        self._all = model.internals + model.inputs + model.conditions
        rows, everything = (
            ca.vertcat(model.profit, model.symbols(self.variables)),
            ca.vertcat(*model.arguments),
        )
        jacobians = [
            ca.jacobian(row, everything) for row in (rows, model.symbols(model.measurements))
        ]
        self._jacobians = Kernel.of(model.arguments, matrices=jacobians)
        freedom = dict.fromkeys(model.conditions, _RELUCTANCE) | dict.fromkeys(
            model.announced + model.inputs, 0.0
        )
        freedom |= dict.fromkeys(model.internals + self.measured, 1.0)
        self._freedom = Vector.of(freedom).take(self._all) * model.scale.take(self._all)
        self._profit_sensors = tuple(
            n for n in model.measurements if ca.is_equal(model.symbols([n]), model.profit, 3)
        )
        self._state, self._calm = nominal_state(model), False
        try:
            self.gains(self._state)
        except SolveError as error:
            raise InputError(str(error)) from None

    def sample(self, time: int, window: Window, announced: Vector) -> Sample:
        model, readings, inputs = self.model, window.mean(), window.mean_inputs()
        seen = readings.only(shared(self.measured, readings.names))
        conditions = announced.updated(
            self._state.values.only(self.measured + self.fitted)
        ).updated(seen)
        conditions = Vector(
            model.conditions, np.clip(conditions.array, *model.ranges(model.conditions))
        )
        start = model.point({**conditions, **inputs})
        near = self._state
        self._state = (
            self._estimator.fit(start, near, readings).point if self.fitted else settle(start, near)
        )
        jumped = self._jumped(near)
        plant, by_reading = self._reconstruct(self._state, readings)
        position = plant[locate(self.names, self.coordinates)] / self.scale
        point = self.steady_at(position, self._state)
        gain, by_condition, size = self.gains(point, seen.names)

        # A reading that places the model, as a coordinate or a condition, has its noise in both terms.
        for name, slope in zip(
            self.coordinates + seen.names, np.hstack([gain, by_condition]).T, strict=True
        ):
            if name in readings:
                by_reading[:, readings.names.index(name)] -= slope / model.scale[name]
        table = window.table()[1][:, locate(window.names, readings.names)]
        errors = np.array(
            [
                _errors(x[np.isfinite(x)], model.noise[n])
                for n, x in zip(readings, table.T, strict=True)
            ]
        )
        scatter, noise = np.sqrt(by_reading**2 @ errors).T
        context = conditions.take(self.measured) / model.scale.take(self.measured)
        values = self.values(point)
        return Sample(
            time,
            position,
            context,
            readings.names,
            plant,
            scatter,
            noise,
            point,
            values,
            gain,
            size,
            jumped,
        )

    def values(self, point: Point) -> Array:
        return np.r_[point.profit, point.values.take(self.variables)]

    def position(self, point: Point) -> Array:
        return point.values.take(self.coordinates) / self.scale

    def mismatch(self, sample: Sample, now: Sample) -> Array:
        """An earlier sample's mismatch against the model as it is fitted `now`."""
        if not self.fitted or sample is now:
            return sample.mismatch
        theta = (
            Vector(self.model.conditions, sample.point.theta)
            .updated(now.point.values.only(self.fitted))
            .array
        )
        refitted = settle(replace(sample.point, theta=theta), sample.point)
        return sample.plant - self.values(self.steady_at(sample.position, refitted))

    def steady_at(self, position: Array, near: Point) -> Point:
        """The model's steady state with its coordinates at `position`, by Newton's method on the inputs."""
        owned, rows = locate(self.model.inputs, self.inputs), locate(self.names, self.inputs)
        for _ in range(30):
            if abs(error := position - self.position(near)).max() < 1e-9:
                return near
            step = self.gains(near)[0][rows] @ error
            u = near.u.copy()
            u[owned] += step / max(1.0, abs(step / self.model.scale.take(self.inputs)).max() / 2)
            near = settle(replace(near, u=u), near)
        raise SolveError(
            f"the model cannot reach the measured {', '.join(self.coordinates)}: pick other `setpoints`"
        )

    def gains(self, point: Point, conditions: Names = ()) -> tuple[Array, Array, Array]:
        """Steady slopes per scale: by the position, by `conditions` at a fixed position, and `Sample.size`."""
        model, drivers, count = self.model, self.inputs + conditions, len(self.inputs)
        total = reduced_gains(point, drivers)[0].take(self._all, drivers) * model.scale.take(
            drivers
        )
        partial = self._jacobians(point.w, point.u, point.theta)[0]
        placing = (partial @ total)[locate(self.names, self.coordinates)] / self.scale[:, None]
        if np.linalg.cond(placing[:, :count]) > 1e8 or not placing[:, :count].any():
            raise SolveError(
                f"the inputs cannot set {', '.join(self.coordinates)} one by one: pick other `setpoints`"
            )
        by_position = total[:, :count] @ np.linalg.inv(placing[:, :count])
        by_condition = total[:, count:] - by_position @ placing[:, count:]
        return (
            partial @ by_position,
            partial @ by_condition,
            np.linalg.norm(abs(partial) @ abs(by_position), axis=1),
        )

    def unseen(self, sample: Sample) -> Names:
        """The profit and limited variables that the sensors do not determine. There the model stands in."""
        meters = shared(self._profit_sensors, sample.sensors)
        compared, sensed = self._scaled_jacobians(
            sample.point, tuple(x for x in sample.sensors if x not in meters)
        )
        internal = self._freedom > _RELUCTANCE * self.model.scale.take(self._all)
        compared, sensed = compared[:, internal], sensed[:, internal]
        left = np.linalg.norm(compared - compared @ np.linalg.pinv(sensed) @ sensed, axis=1)
        hidden = left > 1e-6 * np.linalg.norm(compared, axis=1)
        hidden[locate(self.names, ("profit", *meters) if meters else ())] = False
        return tuple(compress(self.names, hidden))

    def _jumped(self, before: Point) -> bool:
        names, was_calm = shared(self.fitted, self.model.disturbances), self._calm
        moves = (
            self._state.values.take(names) - before.values.take(names)
        ) / self.model.scale.take(names)
        # The first fit has no earlier one to differ from.
        self._calm = (before is nominal_state(self.model) and not was_calm) or abs(moves).max(
            initial=0
        ) < _JUMP
        return was_calm and not self._calm

    def _scaled_jacobians(self, point: Point, sensors: Names) -> tuple[Array, Array]:
        compared, sensed = (
            m.toarray() * self._freedom for m in self._jacobians(point.w, point.u, point.theta)
        )
        return compared, sensed[locate(self.model.measurements, sensors)] / self.model.noise.take(
            sensors
        )[:, None]

    def _reconstruct(self, point: Point, readings: Vector) -> tuple[Array, Array]:
        """The plant's values, and their slopes by the readings.

        The model's variables are moved as little as makes its sensors show the readings, whatever its balances say.
        """
        model, meters = self.model, shared(self._profit_sensors, readings.names)
        others = readings.only(name for name in readings if name not in meters)
        noise = model.noise.take(others)
        for _ in range(8):
            compared, sensed = self._scaled_jacobians(point, others.names)
            inverse = np.linalg.pinv(sensed, 1e-8)
            step = inverse @ ((others.array - point.values.take(others)) / noise)
            moved = point.values.take(self._all) + self._freedom * step
            point = model.point(Vector(self._all, np.clip(moved, *model.ranges(self._all))))
            if not np.isfinite(self.values(point)).all():
                raise SolveError("the readings lie outside the domain of the model's equations")
            if abs(step).max() < 1e-9:
                break
        plant = Vector(self.names, self.values(point)).updated(readings).array.copy()
        slopes = np.zeros((len(plant), len(readings)))
        slopes[:, locate(readings.names, others.names)] = compared @ inverse / noise
        if meters:
            rows, shares = (
                locate(self.names, ("profit", *meters)),
                np.isin(readings.names, meters) / len(meters),
            )
            plant[rows], slopes[rows] = shares @ readings.array, shares
        return plant, slopes


def _errors(readings: Array, declared: float) -> tuple[float, float]:
    """The variance of the mean: from the scatter of second differences, and with any drift beyond that scatter."""
    if (count := len(readings)) < 3:
        return declared**2 / count, declared**2 / count
    variance = float(np.mean(np.diff(readings, 2) ** 2)) / 6 / count
    drift = (readings[: count // 2].mean() - readings[count // 2 :].mean()) / 2
    return variance, max(variance, (_UNSETTLED * drift) ** 2 - variance)
