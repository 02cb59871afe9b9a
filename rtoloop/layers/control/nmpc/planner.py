"""Solve one transcription sample after sample, and what to do where that fails."""

from collections.abc import Callable
from dataclasses import replace

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.layers.control.nmpc.ipopt import Ipopt
from rtoloop.layers.control.nmpc.plan import Plan, ProblemData
from rtoloop.layers.control.nmpc.solver import Solver
from rtoloop.layers.control.nmpc.transcription import Transcription

_WIDTHS = (1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
"""In scales: over which kinks are rounded. Each is near enough to the last to start from its plan.
The narrowest is a tenth of the SQP's default tolerance."""
_RETRY = 10
"""A width that failed is tried again after this many samples, since a failure takes long."""


class Planner:
    """Each solve starts from the last plan, with IPOPT in reserve.

    A model's kinks stay exact until a solve fails, and are rounded from then on.
    """

    def __init__(
        self, problem: Transcription, make_solver: Callable[[Transcription], Solver]
    ) -> None:
        self.problem = problem
        self._make_solver = make_solver
        self._solver = make_solver(problem)
        self._reserve: Solver | None = None if isinstance(self._solver, Ipopt) else Ipopt(problem)
        self._last: Plan | None = None

    def plan(self, data: ProblemData, inbox: Inbox) -> Plan:
        if self._last is None:
            guess = self.problem.cold_start(data)
        else:
            guess = self.problem.warm_start(self._last)
        self._last = None  # After a failure, the next sample starts cold.
        self._last = self._solve(data, guess, inbox)
        return self._last

    def _solve(self, data: ProblemData, guess: Plan, inbox: Inbox) -> Plan:
        try:
            return self._solver.solve(data, guess)
        except SolveError as error:
            if self.problem.has_sharp_kinks():
                self._round_kinks()
                return self._solve(data, guess, inbox)
            if self._reserve is None:
                raise
            inbox.note(f"IPOPT takes this sample: {error}", "fallback")
            return self._reserve.solve(data, guess)

    def _round_kinks(self) -> None:
        self.problem = self.problem.with_rounded_kinks()
        self._solver = Sharpening(self._make_solver(self.problem))
        if self._reserve is not None:
            self._reserve = Sharpening(Ipopt(self.problem))


class Sharpening(Solver):
    """Solves with the kinks as sharp as `solver` can take them.

    It starts at the last sample's width, or if that fails at the widest, and narrows it from there.
    """

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._width = _WIDTHS[0]
        self._samples_to_retry = 0

    def solve(self, data: ProblemData, guess: Plan) -> Plan:
        self._samples_to_retry -= 1
        narrowest = self._width if self._samples_to_retry > 0 else _WIDTHS[-1]
        try:
            plan = self._solve_at(self._width, data, guess)
        except SolveError:
            if self._width == _WIDTHS[0]:
                raise
            plan = self._solve_at(_WIDTHS[0], data, guess)

        for width in _WIDTHS:
            if narrowest <= width < self._width:
                try:
                    plan = self._solve_at(width, data, plan)
                except SolveError:
                    self._samples_to_retry = _RETRY
                    break
        return plan

    def _solve_at(self, width: float, data: ProblemData, guess: Plan) -> Plan:
        plan = self._solver.solve(replace(data, rounding=width), guess)
        self._width = width
        return plan
