"""The interface of a method that solves the nonlinear program."""

from abc import ABC, abstractmethod

from rtoloop.layers.control.nmpc.plan import Plan, ProblemData


class Solver(ABC):
    """Built once for a transcription, and called at each sample."""

    @abstractmethod
    def solve(self, data: ProblemData, guess: Plan) -> Plan:
        """A locally optimal plan within the hard bounds. Raises `SolveError` if it finds none."""
