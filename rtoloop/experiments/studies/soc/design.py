"""One run of the design: the ranking, the nonlinear check, and the best set of each size."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from rtoloop.experiments.studies.soc import nonlinear
from rtoloop.experiments.studies.soc.flat_inputs import with_held_inputs
from rtoloop.experiments.studies.soc.local_model import LocalModel
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Names
from rtoloop.layers.soc.combinations import Method
from rtoloop.layers.soc.problem import SocProblem
from rtoloop.layers.soc.selection import Criterion, Ranking, best_subsets

Progress = Callable[[str, float], None]
NO_EQUATIONS = "--check needs a plant's equations: simulate the chosen H in an experiment instead"


@dataclass
class Design:
    """What was asked for, and then what each method has found."""

    local: LocalModel
    size: int
    criterion: Criterion
    method: Method
    include: Names
    exclude: Names
    time_limit: float
    ranking: Ranking = field(default_factory=lambda: Ranking((), proven=True))
    checks: list[list[nonlinear.Case]] = field(default_factory=list)
    """For each candidate of the ranking."""
    by_size: dict[int, Ranking] = field(default_factory=dict)

    @property
    def free_inputs(self) -> int:
        """How many inputs are left once the active limits are held."""
        return self.local.problem.Gy.shape[1]

    def rank(self, best: int, progress: Progress) -> None:
        """Find the `best` sets of this size."""
        if self.free_inputs:
            report = partial(progress, "search")
            self.ranking = self._search(self.size, best, self.time_limit, report)

    def check(self) -> None:
        """Try each ranked set on the nonlinear plant."""
        optimum = self.local.optimum
        if optimum is None:
            raise InputError(NO_EQUATIONS)
        self.checks = []
        for found in self.ranking.candidates:
            names, H = with_held_inputs(found.measurements, found.H, self.local.flat_inputs)
            self.checks.append(nonlinear.check(optimum, replace(found, measurements=names, H=H)))

    def search_all_sizes(self, progress: Progress) -> None:
        """They share one time limit. The large ones are quick, and leave theirs to the rest."""
        if not self.free_inputs:
            return
        deadline = time.monotonic() + self.time_limit
        sizes = range(len(self.local.problem.measurements), self.free_inputs - 1, -1)
        found = {}
        for done, size in enumerate(sizes):
            seconds = max(deadline - time.monotonic(), 0) / (len(sizes) - done)
            try:
                found[size] = self.ranking if size == self.size else self._search(size, 1, seconds)
            except InputError:  # The method, or what is forced in or out, rules this size out.
                continue
            progress("all sizes", (done + 1) / len(sizes))
        self.by_size = dict(reversed(found.items()))

    def _search(
        self,
        size: int,
        best: int,
        seconds: float,
        progress: Callable[[float], None] = lambda share: None,
    ) -> Ranking:
        return best_subsets(
            self.local.problem,
            size,
            best,
            criterion=self.criterion,
            method=self.method,
            include=self.include,
            exclude=self.exclude,
            time_limit=seconds,
            progress=progress,
        )


def smallest_size(problem: SocProblem, method: Method) -> int:
    """The fewest measurements that the method needs in general."""
    nu, nd = problem.Jud.shape
    return nu + nd if method == "null-space" else nu
