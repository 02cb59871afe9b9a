"""Sequential quadratic programming with the exact Hessian and a line search.

Each iteration condenses the program around the plan, and solves the QP of `subproblem` for a step.
It then takes the largest share alpha = 1, 1/2, 1/4, ... of the step that meets Armijo's condition

    merit(alpha) <= merit(0) + _ARMIJO alpha descent

for the l1 merit function  merit = cost + penalty(excess) + weights' |defects|,  where `descent` is
the change of the merit that the first-order model predicts for the whole step.
"""

from dataclasses import replace

import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.layers.control.nmpc.condensing import Condensed, Condenser
from rtoloop.layers.control.nmpc.plan import Plan, ProblemData
from rtoloop.layers.control.nmpc.solver import Solver
from rtoloop.layers.control.nmpc.subproblem import Subproblem
from rtoloop.layers.control.nmpc.transcription import Evaluation, Transcription

_ITERATIONS = 40
_MAX_RADIUS = 5.0
"""The most that one iteration changes an input, in scales."""
_SAFE_STEP = 0.05
"""A step of fewer scales than this needs no line search."""
_WITHIN_ROUNDING = 0.25
"""At a rounded kink, the quadratic model holds for only this share of the width."""
_REAL_TIME_STEP = 1.0
"""The real-time iteration stops at a whole step of fewer scales than this."""
_NEAR = 0.25
"""In scales. Derivatives serve again within this distance, like those of the linear MPCs."""

_ALPHAS = 0.5 ** np.arange(10)
_ARMIJO = 1e-2
_TRIALS_PER_ALPHA = 3
"""The step itself, and two second-order corrections of it against the Maratos effect."""
_ROUNDING = 1e-12


class Sqp(Solver):
    """Iterates until a step changes nothing by more than `tolerance` scales.

    With `real_time`, it stops at the first moderate step that the line search takes whole.
    Derivatives then serve for up to `reuse` further samples, while the plan stays near them.
    """

    def __init__(
        self, problem: Transcription, tolerance: float, real_time: bool, reuse: int = 0
    ) -> None:
        self._problem = problem
        self._condenser = Condenser(problem)
        self._tolerance = tolerance
        self._real_time = real_time
        self._reuse = reuse
        self._reuses_left = 0
        self._differentiated_at: Plan | None = None

    def solve(self, data: ProblemData, guess: Plan) -> Plan:
        try:
            with np.errstate(all="ignore"):  # A trial may overflow, and is then turned down.
                start = data.within_bounds(guess)
                plan = self._with_old_derivatives(data, start) or self._iterate(data, start)
                return data.within_bounds(plan)
        except np.linalg.LinAlgError:
            raise SolveError("the SQP's quadratic model is too ill-conditioned to solve") from None

    def _with_old_derivatives(self, data: ProblemData, plan: Plan) -> Plan | None:
        """One whole step, unless it would lead far from where they were taken."""
        centre = self._differentiated_at
        self._differentiated_at = None
        if centre is None or not self._reuses_left or data.rounding:
            return None
        evaluation = self._problem.evaluate(data, plan)
        condensed = self._condenser.near_last(data, plan, evaluation.defects)
        try:
            step = self._step(data, plan, condensed, evaluation, _MAX_RADIUS)
        except SolveError:
            return None
        plan = self._along(plan, step, 1.0)
        distance = max(abs(plan.z - centre.z).max(initial=0), abs(plan.v - centre.v).max())
        if not distance < _NEAR:
            return None
        self._differentiated_at, self._reuses_left = centre, self._reuses_left - 1
        return plan

    def _iterate(self, data: ProblemData, plan: Plan) -> Plan:
        radius = _MAX_RADIUS
        safe_step, tolerance = _SAFE_STEP, self._tolerance
        if data.rounding:
            safe_step = min(safe_step, _WITHIN_ROUNDING * data.rounding)
            tolerance = min(tolerance, safe_step)
        least_radius = 2 * max(safe_step, tolerance)  # Or a cut step would pass for converged.
        for _ in range(_ITERATIONS):
            evaluation = self._problem.evaluate(data, plan)
            condensed = self._condenser.around(data, plan, evaluation.defects)
            step = self._step(data, plan, condensed, evaluation, radius)
            size = max(abs(step.z).max(initial=0), abs(step.v).max())
            centre = plan
            if size < safe_step:
                plan, alpha = self._along(plan, step, 1.0), 1.0
            else:
                plan, alpha = self._line_search(data, plan, step, condensed, evaluation)

            is_moderate = self._real_time and alpha == 1 and size < _REAL_TIME_STEP
            if size < tolerance or is_moderate:
                self._differentiated_at, self._reuses_left = centre, self._reuse
                return plan
            radius = max(self._next_radius(radius, alpha, step), least_radius)
        raise SolveError(f"SQP did not converge in {_ITERATIONS} iterations")

    def _step(
        self,
        data: ProblemData,
        plan: Plan,
        condensed: Condensed,
        evaluation: Evaluation,
        radius: float,
    ) -> Plan:
        """The change of z, of v and of the multipliers that the QP asks for."""
        moves_by_dv = self._condenser.moves_by_dv
        qp = Subproblem(data, plan, condensed, evaluation.excess, moves_by_dv, radius)
        dv, multipliers = qp.solve()
        return Plan(
            z=condensed.response @ np.r_[1, dv],
            v=dv.reshape(plan.v.shape),
            multipliers=multipliers.reshape(plan.multipliers.shape) - plan.multipliers,
        )

    def _next_radius(self, radius: float, alpha: float, step: Plan) -> float:
        """The trust region doubles after a whole step, and else shrinks to the step taken.

        It shrinks fourfold at most.
        """
        if alpha == 1:
            return min(2 * radius, _MAX_RADIUS)
        taken = alpha * abs(step.v).max()
        return max(taken, radius / 4)

    def _line_search(
        self, data: ProblemData, plan: Plan, step: Plan, condensed: Condensed, start: Evaluation
    ) -> tuple[Plan, float]:
        """The plan that is accepted, and its alpha."""
        p = np.r_[1, step.v.ravel()]
        excess_after = start.excess + (condensed.g_slope @ p).reshape(start.excess.shape)
        slope = condensed.slope @ p + data.penalty(excess_after) - data.penalty(start.excess)
        rise = slope + max(p @ condensed.curvature @ p, 0) / 2
        weights = self._defect_weights(condensed.costates, start.defects, rise)
        descent = slope - (weights * abs(start.defects)).sum()

        def merit(at: Evaluation) -> float:
            return at.cost + data.penalty(at.excess) + (weights * abs(at.defects)).sum()

        before = merit(start)
        for alpha in _ALPHAS:
            enough = before + _ARMIJO * alpha * descent + _ROUNDING * abs(before)
            trial = self._along(plan, step, alpha)
            for _ in range(_TRIALS_PER_ALPHA):
                evaluation = self._problem.evaluate(data, trial)
                if merit(evaluation) <= enough:
                    return trial, alpha
                trial = self._corrected(trial, evaluation.defects - (1 - alpha) * start.defects)
        raise SolveError("SQP found no better plan")

    def _defect_weights(self, costates: Array, defects: Array, rise: float) -> Array:
        """The merit's weights, which make the step a direction of descent.

        Each is above its costate, and together they outweigh the predicted `rise` of the cost.
        """
        quadrature = self._problem.mesh.quadrature[:, None]
        mean_costate = abs(costates).sum() / max(quadrature.sum() * defects.shape[1], 1)
        weights = abs(costates) + (mean_costate + _ROUNDING) * quadrature
        total = (weights * abs(defects)).sum()
        if 0 < total < rise:
            weights *= rise / total
        return 2 * weights

    def _along(self, plan: Plan, step: Plan, alpha: float) -> Plan:
        """The multipliers take their whole step."""
        z = self._within_domain(plan.z + alpha * step.z)
        return Plan(z, plan.v + alpha * step.v, plan.multipliers + step.multipliers)

    def _corrected(self, trial: Plan, unforeseen: Array) -> Plan:
        """A second-order correction: z moves to cancel the defects that were not predicted."""
        correction = self._condenser.J.solve(-unforeseen[..., None])[..., 0]
        return replace(trial, z=self._within_domain(trial.z + correction))

    def _within_domain(self, z: Array) -> Array:
        return np.clip(z, *self._problem.coordinates.domain)
