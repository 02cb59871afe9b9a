"""What plant and model are compared in, and the model's side of that comparison.

Both are described by one vector of *values*: the profit, then every measured or limited variable
and every input. It is a function of the *position*: the coordinates (inputs, or a controller's
setpoints), each divided by its scale.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.plants.analysis.sensitivity import reduced_gains
from rtoloop.plants.analysis.steady import nominal_state, settle
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, Point

_NEWTON_ITERATIONS = 30
_NEWTON_TOLERANCE = 1e-9
"""In scales of the coordinates."""
_LONGEST_NEWTON_STEP = 2.0
"""In scales of the inputs, so that the steady state can follow its branch."""
_SINGULAR = 1e8
"""A condition number at which half of the digits are lost."""
_DIFFERENCE_STEP = 1e-4
"""In scales: about the square root of the accuracy of a steady state."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Plant and model at one position, from one window of measurements."""

    time: int
    position: Array
    disturbances: Array
    """The measured ones, in scales."""
    sensors: Names
    """Those that gave a reading."""
    plant: Array
    """The plant's values."""
    noise_error: Array
    """The standard error of `mismatch` that is due to the sensors' noise."""
    total_error: Array
    """The same, with that due to a transient."""
    point: Point
    """The model's steady state at `position`."""
    model: Array
    """The model's values."""
    gain: Array
    """Their slopes by the position."""
    gross_slope: Array
    """How large each value's slope could be if none of its terms cancelled."""
    jumped: bool
    """The fitted disturbances have just begun to move. If they go on moving, it is the model
    that is wrong."""

    @property
    def mismatch(self) -> Array:
        return self.plant - self.model


@dataclass(frozen=True, eq=False)
class Gains:
    """Steady slopes of the model's values, per scale."""

    by_position: Array
    by_condition: Array
    """At a fixed position."""
    gross_slope: Array


class Comparison:
    """`inputs` are those that the layer decides, and there is one of `coordinates` for each."""

    def __init__(self, model: Model, inputs: Names, coordinates: Names) -> None:
        self.model = model
        self.inputs = inputs
        self.coordinates = coordinates
        self.scale = model.scale.take(coordinates)
        limited = tuple(limit.variable for limit in model.limits.values())
        watched = dict.fromkeys(model.measurements + model.inputs + limited)
        self.variables = tuple(name for name in watched if name not in model.conditions)
        self.names = ("profit", *self.variables)
        """Of the values."""
        self.arguments = model.internals + model.inputs + model.conditions
        """The names of (w, u, theta)."""
        self.input_rows = locate(self.names, inputs)
        self.coordinate_rows = locate(self.names, coordinates)
        self.limit_rows = locate(self.names, limited)

        arguments = ca.vertcat(*model.arguments)
        values = ca.vertcat(model.profit, model.symbols(self.variables))
        sensors = model.symbols(model.measurements)
        jacobians = [ca.jacobian(values, arguments), ca.jacobian(sensors, arguments)]
        self.jacobians = Kernel.of(model.arguments, matrices=jacobians)
        """Of the values and of the sensors, by (w, u, theta)."""
        try:
            self.gains(nominal_state(model))
        except SolveError as error:
            raise InputError(str(error)) from None

    def values(self, point: Point) -> Array:
        return np.r_[point.profit, point.values.take(self.variables)]

    def position(self, point: Point) -> Array:
        return point.values.take(self.coordinates) / self.scale

    def steady_at(self, position: Array, near: Point) -> Point:
        """The model's steady state at `position`, by Newton's method on the inputs."""
        owned = locate(self.model.inputs, self.inputs)
        input_scale = self.model.scale.take(self.inputs)
        for _ in range(_NEWTON_ITERATIONS):
            error = position - self.position(near)
            if abs(error).max() < _NEWTON_TOLERANCE:
                return near
            step = self.gains(near).by_position[self.input_rows] @ error
            length = abs(step / input_scale).max()
            u = near.u.copy()
            u[owned] += step / max(1.0, length / _LONGEST_NEWTON_STEP)
            near = settle(replace(near, u=u), near)
        raise SolveError(
            f"the model cannot reach the measured {', '.join(self.coordinates)}: "
            "pick other `setpoints`"
        )

    def gains(self, point: Point, conditions: Names = ()) -> Gains:
        """With z = (w, u, theta), c the position and d the `conditions`:

        dz/dc = dz/du inv(dc/du),  and at a fixed position  dz/dd - dz/dc dc/dd.
        """
        drivers, count = self.inputs + conditions, len(self.inputs)
        steady_gain = reduced_gains(point, drivers)[0].take(self.arguments, drivers)
        z_by_driver = steady_gain * self.model.scale.take(drivers)
        values_by_z = self.jacobians(point.w, point.u, point.theta)[0]
        c_by_driver = (values_by_z @ z_by_driver)[self.coordinate_rows] / self.scale[:, None]
        c_by_u, c_by_d = c_by_driver[:, :count], c_by_driver[:, count:]
        if not c_by_u.any() or np.linalg.cond(c_by_u) > _SINGULAR:
            raise SolveError(
                f"the inputs cannot set {', '.join(self.coordinates)} one by one: "
                "pick other `setpoints`"
            )
        z_by_c = z_by_driver[:, :count] @ np.linalg.inv(c_by_u)
        z_by_d = z_by_driver[:, count:] - z_by_c @ c_by_d
        return Gains(
            by_position=values_by_z @ z_by_c,
            by_condition=values_by_z @ z_by_d,
            gross_slope=np.linalg.norm(abs(values_by_z) @ abs(z_by_c), axis=1),
        )

    def cross_derivatives(self, sample: Sample, parameters: Names) -> Array:
        """How `sample.gain` changes with one scale of each parameter, along the last axis."""
        model, point = self.model, sample.point
        columns = []
        for name, row in zip(parameters, locate(model.conditions, parameters), strict=True):
            theta = point.theta.copy()
            theta[row] += _DIFFERENCE_STEP * model.scale[name]
            changed = self._under(theta, sample)
            columns.append((self.gains(changed).by_position - sample.gain) / _DIFFERENCE_STEP)
        return np.stack(columns, axis=-1)

    def mismatch_under(self, conditions: Vector, sample: Sample) -> Array:
        """A sample's mismatch against the model with other values of some `conditions`."""
        if not conditions:
            return sample.mismatch
        theta = Vector(self.model.conditions, sample.point.theta).updated(conditions).array
        return sample.plant - self.values(self._under(theta, sample))

    def _under(self, theta: Array, sample: Sample) -> Point:
        """The steady state at the sample's position, under other conditions."""
        near = settle(replace(sample.point, theta=theta), sample.point)
        return self.steady_at(sample.position, near)
