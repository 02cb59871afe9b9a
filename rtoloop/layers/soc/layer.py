"""The layer that turns an RTO's sensitivities into self-optimizing variables."""

from typing import Any, Literal

import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import ActiveSet, Sensitivities, SocTargets
from rtoloop.hierarchy.named import Array, Matrix, Names, Vector
from rtoloop.layers.soc.combinations import METHODS, Method
from rtoloop.layers.soc.problem import SocProblem
from rtoloop.layers.soc.reduction import curved_problem
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.sensitivity import sensitivities
from rtoloop.plants.analysis.slow_modes import barely_settles
from rtoloop.plants.modelling.model import Model


class SocDesign(Layer):
    """Renews H and c at each RTO run, for the degrees of freedom that the active set leaves."""

    name = "soc-design"
    stage = "coordinate"
    reads = (Sensitivities, ActiveSet)
    writes = (SocTargets,)

    trigger: Literal["periodic", "once", "message"] = "message"
    method: Method | None = None
    """How H is chosen. By default "null-space", or "exact-local" if the measurements are too few
    for that, or a large model barely settles at its optimum."""
    measurements: list[str] | None = None
    """What H combines. By default, all sensors and inputs."""
    H: list[list[float]] | None = None
    """A fixed H, with a column for each of `measurements`. Then only c is renewed."""

    def start(self, model: Model) -> None:
        self._designer = Designer(model, self)

    def step(self, inbox: Inbox) -> SocTargets | None:
        revision = inbox.whole(Sensitivities, ActiveSet)
        if revision is None:
            return None
        local, active = revision
        try:
            return self.design(local, active.limits)
        except InputError as error:
            raise SolveError(str(error)) from None

    def design(self, local: Sensitivities, active: Names) -> SocTargets:
        """H, and its setpoint c = H y at the optimum."""
        return self._designer.design(local, active)

    def chosen_defaults(self) -> dict[str, Any]:
        chosen = {"method": self._designer.method, "measurements": list(self._designer.measured)}
        return {key: value for key, value in chosen.items() if value and getattr(self, key) is None}


class Designer:
    """Its constructor refuses what would fail at the nominal optimum."""

    def __init__(self, model: Model, options: SocDesign) -> None:
        self._model, self._options = model, options
        self.method: Method | None = None
        """That of the last design."""
        self._usual_method: Method = "null-space"
        available = tuple(dict.fromkeys(model.measurements + model.inputs))
        self.measured = available if options.measurements is None else tuple(options.measurements)
        require_known("measurement", self.measured, available)
        if options.H is not None and {len(row) for row in options.H} != {len(self.measured)}:
            raise InputError(
                f"each row of H needs {len(self.measured)} entries, for {', '.join(self.measured)}"
            )
        try:
            nominal = nominal_optimum(model)
            local = sensitivities(nominal)
        except SolveError:
            return
        if barely_settles(nominal):  # F is then rough, and to cancel it exactly amplifies noise.
            self._usual_method = "exact-local"
        self.design(local, nominal.active)

    def design(self, local: Sensitivities, active: Names) -> SocTargets:
        options = self._options
        if options.H is None:
            H = self._combinations(curved_problem(self._model, local, active, self.measured))
        else:
            H = np.array(options.H)
        names = [f"c{i + 1}" for i in range(len(H))]
        return SocTargets(
            Matrix(names, self.measured, H),
            Vector(names, H @ local.optimum.take(self.measured)),
            in_units_of_loss=options.H is None,
            revision=local.revision,
        )

    def _combinations(self, problem: SocProblem) -> Array:
        self.method = self._options.method or self._usual_method
        try:
            return METHODS[self.method](problem)
        except InputError:
            if self._options.method:
                raise
        self.method = "exact-local"
        return METHODS[self.method](problem)
