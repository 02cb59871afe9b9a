"""Pair and tune PI loops on a linear model, and check that they are stable together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array, Matrix, Names, locate
from rtoloop.layers.control.pi.loops import Controller, Loop, held_variable
from rtoloop.layers.control.pi.simc import FirstOrder, first_order, step_response
from rtoloop.plants.analysis.linear import Linear, discretise
from rtoloop.plants.modelling.model import Model

_DETUNINGS = 1, 2, 4, 8, 16, 32, 64, 0.5, 0.25
_GAIN_MARGIN = 1.5
_NO_EFFECT = 1e-9


@dataclass(frozen=True, eq=False)
class OpenLoop:
    """A linear model from what loops can move to what they can hold. `scale` has the sizes of both."""

    model: Model
    A: Array
    B: Array
    C: Array
    D: Array
    moved: Names
    held: Names
    scale: Mapping[str, float]

    @staticmethod
    def of(linear: Linear) -> "OpenLoop":
        model = linear.point.model
        return OpenLoop(
            model, *linear.select(model.names, model.inputs), model.inputs, model.names, model.scale
        )

    def with_combinations(self, H: Matrix) -> "OpenLoop":
        """The rows of H can be held too."""
        rows = locate(self.held, H.columns)
        C, D = (np.vstack([matrix, H.array @ matrix[rows]]) for matrix in (self.C, self.D))
        sizes = np.linalg.norm(H.array * self.model.scale.take(H.columns), axis=1)
        scale = {**self.scale, **dict(zip(H.rows, sizes, strict=True))}
        return replace(self, C=C, D=D, held=self.held + H.rows, scale=scale)

    def closed(self, controllers: Sequence[Controller]) -> "OpenLoop":
        """With these loops closed: their setpoints can be moved in place of what they move."""
        rows, columns, gain, integral_gain = self._parts(controllers)
        count, states, chosen = len(rows), len(self.A), np.eye(len(self.moved))[:, columns]
        # The errors and the old drivers, each in terms of (states, integrals, new drivers).
        others = np.hstack(
            [np.zeros((len(chosen), states)), chosen, np.eye(len(chosen)) - chosen @ chosen.T]
        )
        open_errors = (
            np.hstack([-self.C[rows], np.zeros((count, count)), chosen.T]) - self.D[rows] @ others
        )
        errors = np.linalg.solve(np.eye(count) + self.D[rows] @ chosen * gain, open_errors)
        drivers, padding = others + chosen * gain @ errors, ((0, 0), (0, count + len(chosen)))
        dynamics = np.vstack(
            [np.pad(self.A, padding) + self.B @ drivers, integral_gain[:, None] * errors]
        )
        outputs = np.pad(self.C, padding) + self.D @ drivers
        (A, B), (C, D) = (
            np.split(matrix, [states + count], axis=1) for matrix in (dynamics, outputs)
        )
        renamed = {controller.loop.by: controller.name for controller in controllers}
        return replace(
            self, A=A, B=B, C=C, D=D, moved=tuple(renamed.get(name, name) for name in self.moved)
        )

    def pair(self, held: Names, moved: Names) -> dict[str, Loop]:
        """By the relative gains at low frequency: positive, and as near to one as they come."""
        if len(held) > len(moved):
            raise InputError(
                f"{', '.join(moved)} cannot hold all of {', '.join(held)}: give `loops`"
            )
        rows, columns = locate(self.held, held), locate(self.moved, moved)
        states = np.linalg.solve(
            1j / self._horizon * np.eye(len(self.A)) - self.A, self.B[:, columns]
        )
        gain = (
            (self.C[rows] @ states + self.D[np.ix_(rows, columns)])
            * self._sizes(moved)
            / self._sizes(held)[:, None]
        )
        relative = (gain * np.linalg.pinv(gain).T).real
        cost = abs(np.log(np.maximum(abs(relative), 1e-12))) + 10 * (relative <= 0)
        return {
            held[i]: Loop(by=moved[j]) for i, j in zip(*linear_sum_assignment(cost), strict=True)
        }

    def tune(self, loops: Mapping[str, Loop], period: float) -> list[Controller]:
        """SIMC for each loop with the others open. Default speeds then change until the loops suit each other."""
        fits = {name: self._fit(name, loop) for name, loop in loops.items() if not loop.gains}
        free = [name for name in fits if not loops[name].closed_loop_time]

        def controller(name: str, loop: Loop, slowing: float) -> Controller:
            if loop.gains:
                return Controller(name, loop, *loop.gains)
            stated = loop.closed_loop_time and ticks(loop.closed_loop_time) / self.model.time_unit
            return Controller(
                name,
                loop,
                *fits[name].simc(stated or slowing * self._pace(fits[name], period), period),
            )

        for margin, slowing in product((_GAIN_MARGIN, 1.0), _DETUNINGS if free else (1,)):
            controllers = [controller(name, loop, slowing) for name, loop in loops.items()]
            if not fits or all(
                self._stable(controllers, period, factor) for factor in {1.0, margin}
            ):
                return controllers
        pairs = ", ".join(f"{name} by {loop.by}" for name, loop in loops.items())
        raise InputError(
            f"SIMC finds no stable tuning of {pairs}: choose other `loops`, a shorter `every`, or give their gains"
        )

    @cached_property
    def _poles(self) -> Array:
        poles = np.linalg.eigvals(self.A)
        return poles[abs(poles) > _NO_EFFECT * abs(poles).max(initial=0.0)]

    @cached_property
    def _growth(self) -> float:
        return float(self._poles.real.max(initial=0.0))

    @cached_property
    def _horizon(self) -> float:
        """Long enough to settle, or so short that an unstable mode still looks like an integrator."""
        if self._growth:
            return 0.3 / self._growth
        rates = np.maximum(-self._poles.real, abs(self._poles) / 10)
        return (
            10 / float(rates.min())
            if len(rates)
            else self.model.settling_time / self.model.time_unit
        )

    @cached_property
    def _response(self) -> tuple[Array, Array]:
        return step_response(self.A, self.B, self.C, self.D, self._horizon)

    def _fit(self, name: str, loop: Loop) -> FirstOrder:
        variable, (times, responses) = held_variable(name), self._response
        response = responses[:, self.held.index(variable), self.moved.index(loop.by)]
        if abs(response[-1]) * self.scale[loop.by] < _NO_EFFECT * self.scale[variable]:
            raise InputError(f"{loop.by} has no lasting effect on {variable}: pair them otherwise")
        return first_order(times, response)

    def _pace(self, fit: FirstOrder, period: float) -> float:
        """An integrator has no speed of its own, so it takes the plant's."""
        return max(fit.closed_loop_time(period), self._horizon / 50 if np.isinf(fit.lag) else 0.0)

    def _stable(self, controllers: Sequence[Controller], period: float, factor: float) -> bool:
        """As sampled, with all gains times `factor`, and without overrides. Integrators may stay open."""
        rows, columns, gain, integral_gain = self._parts([c for c in controllers if not c.select])
        transition, forced = discretise(self.A, self.B[:, columns], period)
        count, step = len(rows), factor * period * integral_gain[:, None]
        errors = -np.hstack([self.C[rows], self.D[np.ix_(rows, columns)], np.zeros((count, count))])
        integrals = np.eye(count, errors.shape[1], len(self.A) + count) + step * errors
        outputs = integrals + factor * gain[:, None] * errors
        states = np.pad(transition, ((0, 0), (0, 2 * count))) + forced @ outputs
        return bool(
            abs(np.linalg.eigvals(np.vstack([states, outputs, integrals]))).max(initial=0.0)
            < 1 + 1e-9
        )

    def _parts(self, controllers: Sequence[Controller]) -> tuple[Array, Array, Array, Array]:
        return (
            locate(self.held, tuple(controller.name for controller in controllers)),
            locate(self.moved, tuple(controller.loop.by for controller in controllers)),
            np.array([controller.gain for controller in controllers]),
            np.array([controller.integral_gain for controller in controllers]),
        )

    def _sizes(self, names: Names) -> Array:
        return np.array([self.scale[name] for name in names])
