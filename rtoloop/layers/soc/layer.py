"""The adapter from an RTO's sensitivities to self-optimizing variables."""

from typing import Literal

import numpy as np
from scipy.linalg import null_space

from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import ActiveSet, Sensitivities, SocTargets
from rtoloop.hierarchy.named import Array, Matrix, Names, Vector, locate
from rtoloop.layers.soc import combinations
from rtoloop.layers.soc.combinations import Method as Method
from rtoloop.layers.soc.problem import SocProblem
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.sensitivity import sensitivities
from rtoloop.plants.modelling.model import Model


def free_directions(model: Model, local: Sensitivities, active: Names) -> tuple[Array, Array]:
    """The decisions that keep the active limits and balances: as moves, and as answers to the disturbances."""
    scale, rows = model.scale.take(local.decisions), active + local.balances
    binding = local.constraint_gain.take(rows, local.decisions) * scale
    sizes = np.maximum(np.linalg.norm(binding, axis=1, keepdims=True), 1e-300)
    answers = -np.linalg.pinv(binding / sizes) @ (
        local.constraint_gain.take(rows, local.disturbances) / sizes
    )
    moves = null_space(binding / sizes) if rows else np.eye(len(scale))
    return scale[:, None] * moves, scale[:, None] * answers


def errors_of(model: Model, measurements: Names) -> Array:
    """Wn: a sensor's noise, or a hundredth of the scale for an input."""
    return np.array([model.noise.get(name, model.scale[name] / 100) for name in measurements])


def reduced_problem(
    model: Model,
    local: Sensitivities,
    active: Names,
    measurements: Names,
    free: Names | None = None,
) -> SocProblem:
    """The design problem in the degrees of freedom that the active set leaves.

    `free` names the decisions that stand for them as u. No loss depends on that choice.
    """
    moves, answers = free_directions(model, local, active)
    if free is not None:
        moves, answers = _in_terms_of(free, model, local.decisions, moves, answers)
    gain, curvature = (
        m.take(r, local.decisions)
        for m, r in ((local.gain, measurements), (local.hessian, local.decisions))
    )
    Gy = gain @ moves
    # What the active set holds has no gain, but for rounding.
    reach = np.linalg.norm(moves / model.scale.take(local.decisions)[:, None], axis=0)
    Gy[abs(Gy) < 1e-12 * np.outer(abs(gain) @ model.scale.take(local.decisions), reach)] = 0
    return SocProblem(
        Gy=Gy,
        Gyd=local.gain.take(measurements, local.disturbances) + gain @ answers,
        Juu=moves.T @ curvature @ moves,
        Jud=moves.T
        @ (local.hessian.take(local.decisions, local.disturbances) + curvature @ answers),
        Wd=model.scale.take(local.disturbances),
        Wn=errors_of(model, measurements),
        measurements=measurements,
    )


def _in_terms_of(
    free: Names, model: Model, decisions: Names, moves: Array, answers: Array
) -> tuple[Array, Array]:
    require_known("input", free, decisions)
    rows = locate(decisions, free)
    if len(free) != moves.shape[1]:
        raise InputError(
            f"the active limits leave {moves.shape[1]} free inputs, not {len(free)}: name that many"
        )
    if (
        np.linalg.svd(moves[rows] / model.scale.take(free)[:, None], compute_uv=False).min(
            initial=1
        )
        < 1e-9
    ):
        raise InputError(
            f"{', '.join(free)} cannot move independently while the active limits hold: name others"
        )
    moves = np.linalg.solve(moves[rows].T, moves.T).T
    return moves, answers - moves @ answers[rows]


class SocDesign(Layer):
    """Renews H and c at each RTO run, for the degrees of freedom that the active set leaves."""

    name = "soc-design"
    stage = "coordinate"
    reads = (Sensitivities, ActiveSet)
    writes = (SocTargets,)

    trigger: Literal["periodic", "once", "message"] = "message"
    method: Method = "null-space"
    """How H is chosen."""
    measurements: list[str] | None = None
    """What H combines. By default, all sensors and inputs."""
    H: list[list[float]] | None = None
    """A fixed H, with a column for each of `measurements`. Then only c is renewed."""

    def start(self, model: Model) -> None:
        self._model = model
        available = tuple(dict.fromkeys(model.measurements + model.inputs))
        self._measured = available if self.measurements is None else tuple(self.measurements)
        require_known("measurement", self._measured, available)
        if self.H is not None and (
            not self.H or {len(row) for row in self.H} != {len(self._measured)}
        ):
            raise InputError(
                f"each row of H needs {len(self._measured)} entries, for {', '.join(self._measured)}"
            )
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
            method = combinations.METHODS[self.method]
            H = method(reduced_problem(self._model, local, active, self._measured))
        else:
            H = np.array(self.H)
        names = [f"c{i + 1}" for i in range(len(H))]
        setpoints = Vector(names, H @ local.optimum.take(self._measured))
        return SocTargets(Matrix(names, self._measured, H), setpoints, revision=local.revision)
