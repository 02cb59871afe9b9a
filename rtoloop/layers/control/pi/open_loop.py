"""The linear model on which PI loops are paired and tuned."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtoloop.hierarchy.named import Array, Matrix, Names, locate
from rtoloop.layers.control.pi.loops import TunedLoop
from rtoloop.layers.control.pi.simc import step_response
from rtoloop.plants.analysis.linear import Linear, discretise
from rtoloop.plants.modelling.model import Model, Point

_ROUNDING = 1e-9
_SETTLED = 10
"""A step response has settled after this many time constants."""
_STILL_LINEAR = 0.3
"""For this many of its time constants, an unstable mode's response looks like an integrator's."""
_LEAST_DAMPING = 0.1
"""A mode that is damped less counts by its frequency."""


@dataclass(frozen=True, eq=False)
class OpenLoop:
    """dx/dt = A x + B u,  y = C x + D u,  from what loops can move to what they can hold."""

    point: Point
    A: Array
    B: Array
    C: Array
    D: Array
    inputs: Names
    outputs: Names
    scale: Mapping[str, float]
    """Of both."""
    noise: Mapping[str, float]
    """The standard deviation of each output that is read with noise."""

    @staticmethod
    def of(linear: Linear) -> "OpenLoop":
        point, model = linear.point, linear.point.model
        A, B, C, D = linear.select(model.names, model.inputs)
        return OpenLoop(point, A, B, C, D, model.inputs, model.names, model.scale, model.noise)

    @property
    def model(self) -> Model:
        return self.point.model

    def with_combinations(self, H: Matrix) -> "OpenLoop":
        """With the further outputs c = H y."""
        rows = locate(self.outputs, H.columns)
        sizes = np.linalg.norm(H.array * self.model.scale.take(H.columns), axis=1)
        errors = np.linalg.norm(H.array * [self.noise.get(y, 0.0) for y in H.columns], axis=1)
        return replace(
            self,
            C=np.vstack([self.C, H.array @ self.C[rows]]),
            D=np.vstack([self.D, H.array @ self.D[rows]]),
            outputs=self.outputs + H.rows,
            scale={**self.scale, **dict(zip(H.rows, sizes, strict=True))},
            noise={**self.noise, **dict(zip(H.rows, errors, strict=True))},
        )

    def closed(self, loops: Sequence[TunedLoop]) -> "OpenLoop":
        """With these loops closed. In the new inputs r, setpoints replace what the loops move.

        With S the columns of the identity that the loops move, and as new states their integrals i
        and the filtered readings f of those with derivative action, N = KD / Tf:

            y = (C x + D u)[rows]
            u = S (i + Kp (S'r - y) - N (y - f)) + (I - S S') r
            di/dt = KI (S'r - y),    df/dt = (y - f) / Tf

        Below, y and u are matrices that multiply (x, i, f, r).
        """
        rows, columns, Kp, KI = self._arrays(loops)
        identity = np.eye(len(self.inputs))
        S = identity[:, columns]
        F, KD, Tf = _derivative_action(loops)
        N = F.T * KD / Tf
        x, i, f, r = _selectors(len(self.A), len(loops), len(F), len(self.inputs))

        u_without_y = S @ (i + Kp @ S.T @ r + N @ f) + (identity - S @ S.T) @ r
        feedback = S @ (Kp + N @ F)
        y_open = self.C[rows] @ x + self.D[rows] @ u_without_y
        y = np.linalg.solve(np.eye(len(loops)) + self.D[rows] @ feedback, y_open)
        u = u_without_y - feedback @ y

        rates = [self.A @ x + self.B @ u, KI @ (S.T @ r - y), (F @ y - f) / Tf[:, None]]
        states = len(x) + len(i) + len(f)
        A, B = np.hsplit(np.vstack(rates), [states])
        C, D = np.hsplit(self.C @ x + self.D @ u, [states])
        setpoint_for = {tuned.loop.by: tuned.name for tuned in loops}
        inputs = tuple(setpoint_for.get(name, name) for name in self.inputs)
        return replace(self, A=A, B=B, C=C, D=D, inputs=inputs)

    def stable_under(self, loops: Sequence[TunedLoop], period: float, factor: float) -> bool:
        """Whether the sampled loops are stable together, with all their gains times `factor`.

        A reading is taken while the last output u still holds. Integrators may stay open.
        """
        rows, columns, Kp, KI = self._arrays(loops)
        Ad, Bd = discretise(self.A, self.B[:, columns], period)
        F, KD, Tf = _derivative_action(loops)
        x, u, i, f = _selectors(len(self.A), len(loops), len(loops), len(F))
        e = -self.C[rows] @ x - self.D[np.ix_(rows, columns)] @ u
        next_i = i + factor * period * KI @ e
        slope = (F @ e - f) / (Tf + period)[:, None]
        next_u = next_i + factor * (Kp @ e + F.T * KD @ slope)
        next_x = Ad @ x + Bd @ next_u
        poles = np.linalg.eigvals(np.vstack([next_x, next_u, next_i, f + period * slope]))
        return bool(abs(poles).max(initial=0.0) < 1 + _ROUNDING)

    def low_frequency_gain(self, outputs: Names, inputs: Names) -> Array:
        """G(s) in scales, at s = j / `horizon`. Unlike G(0), it is finite for an integrator."""
        rows, columns = locate(self.outputs, outputs), locate(self.inputs, inputs)
        s = 1j / self.horizon
        states = np.linalg.solve(s * np.eye(len(self.A)) - self.A, self.B[:, columns])
        G = self.C[rows] @ states + self.D[np.ix_(rows, columns)]
        return G * self._scales(inputs) / self._scales(outputs)[:, None]

    def step_response(self, output: str, moved: str) -> tuple[Array, Array]:
        """Times up to `horizon`, and the response to a unit step."""
        times, responses = self._step_responses
        return times, responses[:, self.outputs.index(output), self.inputs.index(moved)]

    @property
    def unstable(self) -> bool:
        return bool((self._poles.real > 0).any())

    @cached_property
    def horizon(self) -> float:
        """Long enough to settle, or so short that an unstable mode looks like an integrator."""
        poles = self._poles
        if not len(poles):
            return self.model.settling_time / self.model.time_unit
        if self.unstable:
            return _STILL_LINEAR / float(poles.real.max())
        decay = np.maximum(-poles.real, _LEAST_DAMPING * abs(poles))
        return _SETTLED / float(decay.min())

    @cached_property
    def _poles(self) -> Array:
        """Without those of integrators."""
        poles = np.linalg.eigvals(self.A)
        return poles[abs(poles) > _ROUNDING * abs(poles).max(initial=0.0)]

    @cached_property
    def _step_responses(self) -> tuple[Array, Array]:
        return step_response(self.A, self.B, self.C, self.D, self.horizon)

    def _arrays(self, loops: Sequence[TunedLoop]) -> tuple[Array, Array, Array, Array]:
        """The loops' rows of C and columns of B, and the diagonal matrices Kp and KI."""
        rows = locate(self.outputs, tuple(tuned.name for tuned in loops))
        columns = locate(self.inputs, tuple(tuned.loop.by for tuned in loops))
        Kp = np.diag([tuned.Kp for tuned in loops])
        KI = np.diag([tuned.KI for tuned in loops])
        return rows, columns, Kp, KI

    def _scales(self, names: Names) -> Array:
        return np.array([self.scale[name] for name in names])


def _derivative_action(loops: Sequence[TunedLoop]) -> tuple[Array, Array, Array]:
    """The matrix F that picks out the loops that have it, and their KD and Tf."""
    F = np.eye(len(loops))[[number for number, tuned in enumerate(loops) if tuned.KD]]
    return F, F @ [tuned.KD for tuned in loops], F @ [tuned.Tf for tuned in loops]


def _selectors(*sizes: int) -> list[Array]:
    """The matrices that pick each part out of a vector with parts of these sizes."""
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
