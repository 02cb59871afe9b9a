"""The integrator that needs no C compiler, and the reference for the one that does."""

import contextlib
import io

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.steady import consistent
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, Point


class Sundials:
    """CVODES for an ODE and IDAS for a DAE, on the scaled model."""

    def __init__(self, model: Model, tolerance: float = 1e-8) -> None:
        self._model, self._scale = model, model.scale.take(model.internals)
        states = len(model.states)
        scaled, length = ca.SX.sym("scaled", len(self._scale)), ca.SX.sym("length")
        integrands = ca.vertcat(model.profit, ca.fmax(model.excess, 0))
        residual, integrands = ca.substitute(
            [model.residual, integrands], [model.w], [scaled * ca.DM(self._scale)]
        )
        if not states:
            return
        problem = {
            "x": scaled[:states],
            "p": ca.vertcat(model.u, model.theta, length),
            "ode": length * residual[:states] / self._scale[:states],
            "quad": length * integrands,
        }
        if model.algebraics:
            problem |= {"z": scaled[states:], "alg": residual[states:]}
        options = {
            "abstol": tolerance,
            "reltol": tolerance,
            "quad_err_con": True,
            "max_num_steps": 200_000,
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        self._integrator = Kernel(
            ca.integrator("plant", "idas" if model.algebraics else "cvodes", problem, 0, 1, options)
        )

    def __call__(self, start: Point, length: float) -> Array:
        """The end's w, the profit's integral, and that of each limit's violation."""
        model, start, states = self._model, consistent(start), len(self._model.states)
        if not (states and length):
            return np.r_[start.w, start.profit * length, np.maximum(start.excess, 0) * length]
        scaled = start.w / self._scale
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                x, z, integrals, *_ = self._integrator(
                    scaled[:states], scaled[states:], np.r_[start.u, start.theta, length]
                )
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            x = z = integrals = np.array([np.nan])
        if not np.isfinite(np.r_[x, z, integrals]).all():
            raise SolveError(
                f"the integration of {model.name} failed: its states diverge or leave the equations' domain"
            )
        return np.r_[np.r_[x, z] * self._scale, integrals]
