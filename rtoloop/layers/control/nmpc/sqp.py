"""Sequential quadratic programming on the condensed problem, with the exact Hessian and a line search."""

from dataclasses import replace

import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.layers.control.mpc.sensitivity import convexified
from rtoloop.layers.control.nmpc.condensing import Condensed, Condenser
from rtoloop.layers.control.nmpc.transcription import (
    Plan,
    Situation,
    Transcription,
    bounded,
    moves,
    penalty,
)
from rtoloop.layers.predictive.qp import SoftProgram, qp_solver

_ITERATIONS = 40
_RADIUS = 5.0
"""The most that one iteration changes an input, in scales."""
_SAFE = 0.05
"""A step of no more scales than this needs no line search."""
_NEAR = 0.1
"""A limit that is more scales away than this is left out of the QP, until a solution breaks it."""


class Sqp:
    """Iterates until a step changes nothing by more than `tolerance` scales; if `once`, until a step is whole."""

    def __init__(self, problem: Transcription, tolerance: float, once: bool) -> None:
        self._problem, self._condenser = problem, Condenser(problem)
        self._tolerance, self._once = tolerance, once

    def solve(self, situation: Situation, guess: Plan) -> Plan:
        plan = bounded(situation, guess)
        values = self._problem.evaluate(situation, plan)
        radius = _RADIUS
        for _ in range(_ITERATIONS):
            local = self._condenser.around(situation, plan, values[1])
            step, multipliers = self._step(situation, plan, local, values[2].ravel(), radius)
            change = Plan(
                local.response @ np.r_[1, step],
                step.reshape(plan.v.shape),
                multipliers - plan.multipliers,
            )
            size = max(abs(change.z).max(initial=0), abs(step).max())
            if size < _SAFE:
                plan, share = self._along(plan, change, 1.0), 1.0
            else:
                plan, share = self._search(situation, plan, change, local, values)
            if size < self._tolerance or (self._once and share == 1 and size < 1):
                return bounded(situation, plan)
            values = self._problem.evaluate(situation, plan)
            taken = share * abs(step).max()
            radius = (
                min(2 * radius, _RADIUS)
                if share == 1
                else max(taken, radius / 4, 2 * _SAFE, 2 * self._tolerance)
            )
        raise SolveError(f"SQP did not converge in {_ITERATIONS} iterations")

    def _step(
        self, situation: Situation, plan: Plan, local: Condensed, excess: Array, radius: float
    ) -> tuple[Array, Array]:
        """The QP's step of the inputs, and its multipliers."""
        made, reach = moves(situation, plan).ravel(), situation.max_move.ravel()
        paced = np.isfinite(reach)
        hard = self._condenser.differences[paced]
        lower = np.r_[np.maximum(situation.lower - plan.v, -radius).ravel(), (-reach - made)[paced]]
        upper = np.r_[np.minimum(situation.upper - plan.v, radius).ravel(), (reach - made)[paced]]
        soft, room = local.approach[:, 1:], -excess - local.approach[:, 0]
        prices, previous = situation.prices.ravel(), plan.multipliers.ravel()

        tight = np.vstack([np.eye(len(made)), hard])[np.minimum(-lower, upper) < 1e-7]
        held = (previous > 0) & (previous < 0.999 * prices)
        hessian, gradient = _convex(
            local, np.vstack([tight, soft[held]]), np.r_[np.zeros(len(tight)), room[held]]
        )
        size, watched = np.trace(hessian) / len(hessian), room < _NEAR
        while True:
            program = SoftProgram(
                hessian / size,
                hard,
                soft[watched],
                np.arange(watched.sum()),
                prices[watched] / size,
            )
            solver = qp_solver(program, "daqp")
            step = solver.solve(gradient / size, lower, upper, room[watched])
            if not (broken := ~watched & (soft @ step > room)).any():
                break
            watched |= broken
        multipliers = np.zeros(len(room))
        multipliers[watched] = solver.multipliers * size
        return step, multipliers.reshape(plan.multipliers.shape)

    def _search(
        self,
        situation: Situation,
        plan: Plan,
        change: Plan,
        local: Condensed,
        values: tuple[float, Array, Array],
    ) -> tuple[Plan, float]:
        """Backtrack on an l1 merit function. A trial that fails gets second-order corrections first."""
        (cost, defects, excess), step = values, np.r_[1, change.v.ravel()]
        charged = penalty(situation, excess)
        reached = excess + (local.approach @ step).reshape(excess.shape)
        slope = local.slope @ step + penalty(situation, reached) - charged
        weights = self._weights(
            local.costates, defects, slope + max(step @ local.curvature @ step, 0) / 2
        )
        infeasible = (weights * abs(defects)).sum()
        start = cost + charged + infeasible
        for share in 0.5 ** np.arange(10):
            trial = self._along(plan, change, share)
            for _ in range(3):
                cost, left, excess = self._problem.evaluate(situation, trial)
                merit = cost + penalty(situation, excess) + (weights * abs(left)).sum()
                if merit <= start + 1e-2 * share * (slope - infeasible) + 1e-12 * abs(start):
                    return trial, share
                correction = self._condenser.elements.solve(
                    ((1 - share) * defects - left)[..., None]
                )[..., 0]
                trial = replace(
                    trial, z=np.clip(trial.z + correction, *self._problem.coordinates.domain)
                )
        raise SolveError("SQP found no better plan")

    def _weights(self, costates: Array, defects: Array, rise: float) -> Array:
        """The merit's price of each defect: above its costate, and enough in all to outweigh the cost's `rise`."""
        spans = self._problem.mesh.quadrature[:, None]
        typical = abs(costates).sum() / max(spans.sum() * defects.shape[1], 1)
        weights = abs(costates) + (typical + 1e-12) * spans
        total = (weights * abs(defects)).sum()
        return 2 * weights * (max(1.0, rise / total) if total else 1.0)

    def _along(self, plan: Plan, change: Plan, share: float) -> Plan:
        z = np.clip(plan.z + share * change.z, *self._problem.coordinates.domain)
        return Plan(z, plan.v + share * change.v, plan.multipliers + change.multipliers)


def _convex(local: Condensed, binding: Array, room: Array) -> tuple[Array, Array]:
    """A convex model, which gives Newton's step for as long as the `binding` rows use up their `room`."""
    diagonal = abs(local.hessian.diagonal())
    sizes = np.sqrt(diagonal + 1e-10 * diagonal.max())
    exact, rows = local.hessian / np.outer(sizes, sizes), binding / sizes
    if np.linalg.eigvalsh(exact)[0] > 1e-8:
        return local.hessian, local.gradient
    convex = convexified(exact, rows)
    return convex * np.outer(sizes, sizes), local.gradient - sizes * (
        (convex - exact) @ np.linalg.lstsq(rows, room)[0]
    )
