"""The adapter from an RTO's sensitivities to self-optimizing variables."""

from typing import Literal

import numpy as np
from scipy.linalg import null_space

from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import ActiveSet, Sensitivities, SocTargets
from rtoloop.hierarchy.named import Array, Matrix, Names, Vector
from rtoloop.layers.soc import combinations
from rtoloop.layers.soc.problem import SocProblem
from rtoloop.plants.model import Model
from rtoloop.plants.optimum import nominal_optimum
from rtoloop.plants.sensitivity import sensitivities

Method = Literal["null-space", "extended-null-space", "exact-local"]


def free_directions(model: Model, local: Sensitivities, active: Names) -> tuple[Array, Array]:
    """The decisions that keep the active limits and balances: as moves, and as answers to the disturbances."""
    scale, rows = model.scale.take(local.decisions), active + local.balances
    binding = local.constraint_gain.take(rows, local.decisions) * scale
    sizes = np.maximum(np.linalg.norm(binding, axis=1, keepdims=True), 1e-300)
    answers = -np.linalg.pinv(binding / sizes) @ (local.constraint_gain.take(rows, local.disturbances) / sizes)
    moves = null_space(binding / sizes) if rows else np.eye(len(scale))
    return scale[:, None] * moves, scale[:, None] * answers


def errors_of(model: Model, measurements: Names) -> Array:
    """Wn: a sensor's noise, or a hundredth of the scale for an input."""
    return np.array([model.noise.get(name, model.scale[name] / 100) for name in measurements])


def reduced_problem(model: Model, local: Sensitivities, active: Names, measurements: Names) -> SocProblem:
    """The design problem in the degrees of freedom that the active set leaves."""
    moves, answers = free_directions(model, local, active)
    gain, curvature = (
        m.take(r, local.decisions) for m, r in ((local.gain, measurements), (local.hessian, local.decisions))
    )
    return SocProblem(
        Gy=gain @ moves,
        Gyd=local.gain.take(measurements, local.disturbances) + gain @ answers,
        Juu=moves.T @ curvature @ moves,
        Jud=moves.T @ (local.hessian.take(local.decisions, local.disturbances) + curvature @ answers),
        Wd=model.scale.take(local.disturbances),
        Wn=errors_of(model, measurements),
    )


class SocDesign(Layer):
    """Renews H and c at each RTO run, for the degrees of freedom that the active set leaves."""

    name = "soc-design"
    stage = "coordinate"
    reads = (Sensitivities, ActiveSet)
    writes = (SocTargets,)

    trigger: Literal["periodic", "once", "message"] = "message"
    method: Method = "null-space"
    measurements: list[str] | None = None
    """What H combines. By default, all sensors and inputs."""
    H: list[list[float]] | None = None
    """A fixed H, with a column for each of `measurements`. Then only c is renewed."""

    def start(self, model: Model) -> None:
        self._model = model
        available = tuple(dict.fromkeys(model.measurements + model.inputs))
        self._measured = available if self.measurements is None else tuple(self.measurements)
        require_known("measurement", self._measured, available)
        if self.H is not None and (not self.H or {len(row) for row in self.H} != {len(self._measured)}):
            raise InputError(f"each row of H needs {len(self._measured)} entries, for {', '.join(self._measured)}")
        try:
            nominal = nominal_optimum(model)
        except SolveError:
            return
        self.design(sensitivities(nominal), nominal.active)

    def step(self, inbox: Inbox) -> SocTargets | None:
        if (revision := inbox.whole(Sensitivities, ActiveSet)) is None:
            return None
        local, active = revision
        try:
            return self.design(local, active.limits)
        except InputError as error:
            raise SolveError(str(error)) from None

    def design(self, local: Sensitivities, active: Names) -> SocTargets:
        if self.H is None:
            method = getattr(combinations, self.method.replace("-", "_"))
            H = method(reduced_problem(self._model, local, active, self._measured))
        else:
            H = np.array(self.H)
        names = [f"c{i + 1}" for i in range(len(H))]
        setpoints = Vector(names, H @ local.optimum.take(self._measured))
        return SocTargets(Matrix(names, self._measured, H), setpoints, revision=local.revision)
