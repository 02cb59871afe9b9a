"""The integrator that needs no C compiler, and the reference for the one that does."""

import io
import sys
from contextlib import redirect_stderr
from dataclasses import replace
from functools import cached_property
from threading import Lock

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.steady import consistent
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.simulation.failure import why_failed

_MOST_STEPS = 200_000
_MOST_STEPS_TO_LOCATE = 5_000
"""For each of the many short integrations that close in on a failure."""
_STDERR = Lock()
"""All threads share sys.stderr, so only one at a time may redirect it."""


class Sundials:
    """CVODES for an ODE and IDAS for a DAE, on the scaled model."""

    def __init__(self, model: Model, tolerance: float = 1e-8) -> None:
        self._model = model
        self._tolerance = tolerance
        self._scale = model.scale.take(model.internals)

    @cached_property
    def _integrator(self) -> Kernel:
        return self._build(_MOST_STEPS)

    @cached_property
    def _lenient_integrator(self) -> Kernel:
        """It leaves the algebraic variables out of the error test, for they may have no slope.

        The outflow of an empty tank has none at the moment that the tank begins to fill.
        """
        return self._build(_MOST_STEPS, lenient=True)

    @cached_property
    def _impatient_integrator(self) -> Kernel:
        return self._build(_MOST_STEPS_TO_LOCATE, lenient=True)

    def _build(self, most_steps: int, lenient: bool = False) -> Kernel:
        """Time runs from 0 to 1, so that one integrator serves for intervals of any length."""
        model, states = self._model, len(self._model.states)
        scaled, length = ca.SX.sym("scaled", len(self._scale)), ca.SX.sym("length")
        integrands = ca.vertcat(model.profit, ca.fmax(model.excess, 0))
        residual, integrands = ca.substitute(
            [model.residual, integrands], [model.w], [scaled * ca.DM(self._scale)]
        )
        problem = {
            "x": scaled[:states],
            "p": ca.vertcat(model.u, model.theta, length),
            "ode": length * residual[:states] / self._scale[:states],
            "quad": length * integrands,
        }
        if model.algebraics:
            problem |= {"z": scaled[states:], "alg": residual[states:]}
        options = {
            "abstol": self._tolerance,
            "reltol": self._tolerance,
            "quad_err_con": True,
            "max_num_steps": most_steps,
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        if lenient and model.algebraics:
            options["suppress_algebraic"] = True
        solver = "idas" if model.algebraics else "cvodes"
        return Kernel(ca.integrator("plant", solver, problem, 0, 1, options))

    def __call__(self, start: Point, length: float) -> Array:
        """The end's w, the profit's integral, and that of each limit's violation."""
        start = consistent(start)
        if not (self._model.states and length):
            return np.r_[start.w, start.profit * length, np.maximum(start.excess, 0) * length]
        y = self._integrate(self._integrator, start, length)
        if y is None and self._model.algebraics:
            y = self._integrate(self._lenient_integrator, start, length)
        if y is None:
            reason = why_failed(start, length, self._advance_impatiently)
            raise SolveError(f"the integration of {self._model.name} failed: {reason}")
        return y

    def can_follow(self, start: Point, length: float) -> bool:
        """Whether a few steps get through the interval. Finding that none do takes seconds."""
        return self._advance_impatiently(consistent(start), length) is not None

    def _advance_impatiently(self, start: Point, length: float) -> Point | None:
        y = self._integrate(self._impatient_integrator, start, length)
        return None if y is None else replace(start, w=y[: len(start.w)])

    def _integrate(self, integrator: Kernel, start: Point, length: float) -> Array | None:
        """None if it fails. CasADi's own account of that is not shown."""
        x, z = np.split(start.w / self._scale, [len(self._model.states)])
        with _STDERR:
            try:
                with redirect_stderr(io.StringIO()) as printed:
                    x, z, integrals, *_ = integrator(x, z, np.r_[start.u, start.theta, length])
            except RuntimeError as error:
                if "KeyboardInterrupt" in str(error):
                    raise KeyboardInterrupt from None
                return None
            y = np.r_[np.r_[x, z] * self._scale, integrals]
            if not np.isfinite(y).all():
                return None
            if printed.getvalue():  # By another thread.
                sys.stderr.write(printed.getvalue())
        return y
