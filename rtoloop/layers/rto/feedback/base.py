"""What the layers that climb a gradient share: their coordinates, a default gain, and a step within the limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Setpoints
from rtoloop.hierarchy.named import Array, Matrix, Names, Vector, locate
from rtoloop.layers.predictive.qp import SoftProgram, qp_solver
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.sensitivity import sensitivities
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.model import Model

PerVariable = PositiveFloat | dict[str, PositiveFloat]
"""One number for all adjusted variables, or one for each by name."""
_FARTHEST = 100.0
"""Where the profit is nearly a plane, its top counts as this many scales away."""


@dataclass(frozen=True)
class Coordinates:
    """The adjusted variables at the model's nominal optimum. Matrices are per scale of each."""

    names: Names
    scale: Array
    gain: Matrix
    """Of every variable."""
    curvature: Array
    """Of minus the profit, made positive definite."""

    def spread(self, option: str, values: float | Mapping[str, float]) -> Array:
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
        return np.diag(self.spread(option, values) / self.scale**2)


class Climber(Layer):
    """Sends the setpoints of all variables that go with its adjustments, so any controller can follow."""

    stage = "optimise"
    writes = (Setpoints,)

    adjust: list[str] | None = Field(default=None, min_length=1)
    """The variables to move: inputs, or what the controller beneath holds. By default, the inputs."""
    back_off: dict[str, NonNegativeFloat] = {}
    """How far to stay inside limits, such as {"Xt:min": 0.001}."""
    ignore: list[str] | Literal["all"] = []
    """Limits that do not hold the search back, or "all". An input is still never sent past its own."""

    def start(self, model: Model) -> None:
        ignored = list(model.limits) if self.ignore == "all" else self.ignore
        require_known("limit", [*self.back_off, *ignored], model.limits)
        require_known("input or sensor", self.adjust or (), model.inputs + model.measurements)
        if levels := inventories(model):
            raise InputError(
                f"{levels[0]} integrates, so the profit has no steady gradient: use hybrid-rto"
            )
        try:
            self._optimum = nominal_optimum(model)
        except SolveError as error:
            raise InputError(
                f"it takes its default gains from the model's nominal optimum, but {error}"
            ) from None
        self._model, self._limits = (
            model,
            tuple(name for name in model.limits if name not in ignored),
        )
        limits = [model.limits[name] for name in self._limits]
        self._stable = linearise(self._optimum).stable
        self._adjusted = tuple(self.adjust or self.inputs or model.inputs)
        self._limited = tuple(limit.variable for limit in limits)
        self._towards = np.array([limit.sign for limit in limits]) / model.scale.take(self._limits)
        """Turns a change of each limited variable into scales towards its limit."""
        self._margins = np.array([self.back_off.get(name, 0.0) for name in self._limits]) * abs(
            self._towards
        )

    def _require_stable(self) -> None:
        if self.adjust is None and not self._stable:
            raise InputError(
                f"{self._model.name} is unstable: put a controller beneath, and name what it holds in `adjust`"
            )

    def _coordinates(self, H: Matrix, held: Names = ()) -> Coordinates:
        """For the rows of H as coordinates, while a controller keeps the limits `held`."""
        model, local = self._model, sensitivities(self._optimum, ())
        sizes, scale = (
            model.scale.take(model.inputs),
            np.linalg.norm(H.array * model.scale.take(H.columns), axis=1),
        )
        gain = local.gain.array * sizes
        rows = H.array @ gain[locate(model.names, H.columns)] / scale[:, None]
        kept = (
            local.constraint_gain.take(held, model.inputs) * sizes / model.scale.take(held)[:, None]
        )
        moves = np.linalg.pinv(np.vstack([rows, kept]), 1e-9)[:, : len(rows)]
        if not np.allclose(rows @ moves, np.eye(len(rows)), atol=1e-6):
            raise InputError(
                f"the inputs cannot move {', '.join(H.rows)} independently: adjust fewer, or others"
            )
        by_input = sizes[:, None] * moves
        values, directions = np.linalg.eigh(by_input.T @ local.hessian.array @ by_input)
        floor = max(
            abs(values).max() / 1e4,
            np.linalg.norm(local.gradient.array @ by_input) / _FARTHEST,
            1e-12,
        )
        curvature = directions * np.maximum(abs(values), floor) @ directions.T
        return Coordinates(H.rows, scale, Matrix(model.names, H.rows, gain @ moves), curvature)

    def _plain_coordinates(self) -> Coordinates:
        return self._coordinates(
            Matrix(self._adjusted, self._adjusted, np.eye(len(self._adjusted)))
        )

    def _setpoints(self, values: Vector, limits: Mapping[str, float]) -> Setpoints:
        """Whatever the predictions say, no input is sent past its limits."""
        inputs = self._model.inputs
        inside = np.clip(values.take(inputs), *self._model.bounds(inputs, limits))
        return Setpoints(values.updated(Vector(inputs, inside)))


def limited_step(wanted: Array, gain: Array, slopes: Array, room: Array, reach: float) -> Array:
    """The step nearest to `wanted` with slopes @ step <= room, as far as `reach` allows.

    Distance is measured with the inverse of the integral `gain`, so the steps end at a constrained optimum.
    """
    if abs(wanted).max() <= reach and (slopes @ wanted <= room).all():
        return wanted
    metric = np.linalg.inv(gain)
    metric /= abs(metric).max()
    near = room < reach * abs(slopes).sum(axis=1)
    sizes = np.maximum(np.linalg.norm(slopes[near], axis=1), 1e-12)
    pull, count, ends = metric @ wanted / reach, len(sizes), np.ones(len(wanted))
    prices = np.full(count, 100 * (1 + np.linalg.norm(pull)))
    program = SoftProgram(
        metric, np.zeros((0, len(wanted))), slopes[near] / sizes[:, None], np.arange(count), prices
    )
    # Far beyond a limit, a larger excess cannot change the step, and would only scale the problem badly.
    return reach * qp_solver(program, "daqp").solve(
        -pull, -ends, ends, np.maximum(room[near] / sizes / reach, -100)
    )
