"""One run of the design: the ranking, and on request the nonlinear check and the best set of each size."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np
import tomli_w
from scipy.linalg import qr

from rtoloop.experiments.studies.soc.nonlinear import Case, check
from rtoloop.experiments.studies.soc.subject import Subject
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array, Names
from rtoloop.layers.soc.combinations import Method
from rtoloop.layers.soc.selection import Candidate, Criterion, Ranking, best_subsets

Progress = Callable[[str, float], None]
Rows = list[list[object]]
NO_EQUATIONS = "--check needs a plant's equations: simulate the chosen H in an experiment instead"
_RULES = {
    "worst": "worst-case loss",
    "average": "average loss",
    "singular-value": "the minimum singular value rule",
}


@dataclass
class Design:
    subject: Subject
    size: int
    criterion: Criterion
    method: Method
    include: Names
    exclude: Names
    time_limit: float
    ranking: Ranking = field(default_factory=lambda: Ranking((), proven=True))
    checks: list[list[Case]] = field(default_factory=list)
    by_size: dict[int, Ranking] = field(default_factory=dict)

    @property
    def free_inputs(self) -> int:
        return self.subject.problem.Gy.shape[1]

    def rank(self, best: int, progress: Progress) -> None:
        if self.free_inputs:
            self.ranking = self._search(
                self.size, best, self.time_limit, partial(progress, "search")
            )

    def check(self) -> None:
        if self.subject.optimum is None:
            raise InputError(NO_EQUATIONS)
        self.checks = [
            check(self.subject.optimum, candidate) for candidate in self.ranking.candidates
        ]

    def trace(self, progress: Progress) -> None:
        """The sizes share one time limit. The large ones, which are quick, go first and leave theirs to the rest."""
        deadline = time.monotonic() + self.time_limit
        sizes = (
            range(self.free_inputs, len(self.subject.problem.measurements) + 1)
            if self.free_inputs
            else range(0)
        )
        for left, size in reversed(list(enumerate(sizes, 1))):
            seconds = max(deadline - time.monotonic(), 0) / left
            try:
                found = (
                    self.ranking
                    if size == self.size
                    else self._search(size, 1, seconds, lambda share: None)
                )
            except InputError:  # The method, or what is forced in or out, rules this size out.
                continue
            self.by_size = {size: found, **self.by_size}
            progress("all sizes", 1 - (left - 1) / len(sizes))

    def _search(
        self, size: int, best: int, seconds: float, progress: Callable[[float], None]
    ) -> Ranking:
        options: dict[str, Any] = {
            key: getattr(self, key) for key in ("criterion", "method", "include", "exclude")
        }
        return best_subsets(
            self.subject.problem, size, best, time_limit=seconds, progress=progress, **options
        )

    @property
    def title(self) -> str:
        name, unit = self.subject.name, self.subject.unit
        if not self.free_inputs:
            return f"{name}: no input is free, so there is nothing to select"
        chosen = f"{self.size} of {len(self.subject.problem.measurements)} measurements"
        return f"{name}: {chosen}, by {_RULES[self.criterion]}" + (f", in {unit}" if unit else "")

    def remarks(self) -> list[str]:
        active, fit, free = (
            self.subject.active,
            self.subject.fit,
            f"Free inputs: {self.free_inputs}.",
        )
        lines = [
            free
            if active is None
            else f"Active limits, to be held: {', '.join(active) or 'none'}. {free}"
        ]
        if fit:
            worst = max(fit, key=fit.__getitem__)
            lines.append(
                f"From Kriging models; the largest leave-one-out error is {fit[worst]:.1g} of {worst}'s spread."
            )
        if not self.ranking.proven:
            lines.append(
                "UNPROVEN: the time limit ended the search, so better sets may exist. Raise --time-limit."
            )
        if self.subject.stand_in:
            lines.append(f"Stand-in plant: {self.subject.stand_in}.")
        return lines

    def table(self) -> tuple[list[str], Rows]:
        header = ["rank", "measurements", "worst loss", "average loss"]
        rows = [
            [rank, *_cells(candidate)] for rank, candidate in enumerate(self.ranking.candidates, 1)
        ]
        if not self.checks:
            return header, rows
        checked = [[*row, *_verdict(cases)] for row, cases in zip(rows, self.checks, strict=True)]
        return [*header, "nonlinear loss", "at", "limits broken"], checked

    def size_table(self) -> tuple[list[str], Rows]:
        rows = [
            [size, *_cells(r.candidates[0]), "" if r.proven else "unproven"]
            for size, r in self.by_size.items()
        ]
        return ["size", "measurements", "worst loss", "average loss", ""], rows

    def snippets(self) -> dict[str, str]:
        """The best candidate as layers of a strategy, by what they are."""
        best = self.ranking.candidates[0]
        errors = self.subject.problem.subset(best.measurements).Wn
        names = ", ".join(tomli_w.dumps({"n": name})[4:].strip() for name in best.measurements)
        mpc, loops = (
            f"measurements = [{names}], H = {_printed(H, errors)}"
            for H in (best.H, _single(best.H, errors))
        )
        design = f'design = {{ use = "soc-design", {loops} }}'
        return {
            "The best set under an MPC": f'control = {{ use = "zone-mpc", {mpc} }}',
            "The same under PI loops": design + '\ncontrol = { use = "pi", soc = true }',
        }

    def document(self) -> dict[str, Any]:
        subject, candidates = (
            self.subject,
            [_entry(candidate) for candidate in self.ranking.candidates],
        )
        for entry, cases in zip(candidates, self.checks, strict=False):
            entry["nonlinear"] = [asdict(case) for case in cases]
        return {
            "status": "done" if self.ranking.proven else "unproven",
            "proven": self.ranking.proven,
            **{key: getattr(self, key) for key in ("size", "criterion", "method", "free_inputs")},
            "active": subject.active,
            "unit": subject.unit,
            "stand_in": subject.stand_in,
            "cross_validation": subject.fit,
            "candidates": candidates,
            "by_size": [
                {"size": n, "proven": r.proven, **_entry(r.candidates[0])}
                for n, r in self.by_size.items()
            ],
        }


def _single(H: Array, errors: Array) -> Array:
    """The same combinations, each led by a measurement that is in no other, so that loops can be paired with them."""
    leading = np.sort(qr(H * errors, pivoting=True)[2][: len(H)])
    return np.linalg.solve(H[:, leading], H)


def _printed(H: Array, errors: Array) -> list[list[float]]:
    weights = abs(H) * errors
    kept = weights > 1e-13 * weights.max(axis=1, keepdims=True)  # The rest is rounding.
    return [[float(f"{entry:.9g}") + 0 for entry in row] for row in H * kept]


def _entry(candidate: Candidate) -> dict[str, Any]:
    losses = {f"{name}_loss": value for name, value in asdict(candidate.loss).items()}
    return {"measurements": candidate.measurements, **losses, "H": candidate.H.tolist()}


def _cells(candidate: Candidate) -> list[object]:
    return [", ".join(candidate.measurements), candidate.loss.worst, candidate.loss.average]


def _verdict(cases: list[Case]) -> list[object]:
    """The worst case, where one that has no steady state is the worst of all."""
    if not cases:
        return [0.0, "", "none"]
    worst = max(cases, key=lambda case: (case.loss is None, case.loss or 0))
    broken = ", ".join(dict.fromkeys(limit for case in cases for limit in case.violations))
    where = f"{worst.disturbance} = {worst.value:g}" + (
        f": {worst.failure}" if worst.failure else ""
    )
    return [worst.loss, where, broken or "none"]
