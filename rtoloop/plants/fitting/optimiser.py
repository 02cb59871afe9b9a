"""Optimise a simulator through Kriging models in a moving, shrinking box (Alves 2020, section 2.2.2)."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import comb

import numpy as np
from scipy.optimize import minimize

from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.plants.fitting.kriging import Kriging
from rtoloop.plants.fitting.outline import limit_named
from rtoloop.plants.fitting.sampling import latin_hypercube

Simulate = Callable[[dict[str, float]], Mapping[str, float]]
_SHRINK, _GROW = 0.5, 1.5
"""The source never widens its box, which then crawls along a curved limit once it has become small."""
_INFILLS = 5
_HOPELESS = 5
"""It gives up after this many boxes in which every run failed."""
_PENALTY = 2.0
"""The least that a violation costs, in standard deviations of profit for one of the limited variable."""


@dataclass(frozen=True)
class InfillResult:
    values: Vector
    """The inputs, and what the simulator returned for them."""
    active: Names
    converged: bool
    """False if the budget ran out, or if the best point breaks a limit."""
    evaluations: int
    failures: int

    @property
    def profit(self) -> float:
        return self.values["profit"]


def infill(
    simulate: Simulate,
    bounds: Mapping[str, tuple[float, float]],
    limits: Mapping[str, float] | None = None,
    *,
    start: Mapping[str, float] | None = None,
    tolerance: float = 1e-4,
    budget: int = 1500,
    seed: int = 0,
) -> InfillResult:
    """Maximise "profit" over inputs within their `bounds`, subject to `limits` such as {"X2:min": 35.5}.

    `simulate` takes the inputs by name and returns profit and the limited variables. It marks a failed run by NaN
    or by raising SolveError. `tolerance` is a share of each input's range; `budget` is the most runs.
    """
    runs = _Runs(simulate, bounds, limits or {}, budget)
    if start is not None:
        require_known("input in `start`", bounds, start)
        runs.evaluate(np.clip((Vector.of(start).take(bounds) - runs.low) / runs.range, 0, 1))
    centre, width, best, calm = np.full(len(bounds), 0.5), 1.0, None, 0
    while calm < 2 and width > tolerance and runs.count < budget:
        low = np.clip(centre - width / 2, 0, 1 - width)
        box = _Box(runs, low, width, best, seed := seed + 1)
        if (best := box.search(tolerance)) is None:
            if runs.count >= _HOPELESS * runs.wanted:
                break
            continue
        moved = max(abs(site - centre).max() for site in (runs.sites[best], box.proposed))
        settled = moved < tolerance and box.feasible(best, tolerance)
        centre, calm = runs.sites[best], calm + 1 if settled else 0
        at_face = (abs(centre - low - width / 2) > 0.45 * width) & (abs(centre - 0.5) < 0.5 - 1e-9)
        width = min(width * _GROW, 1.0) if at_face.any() else width * _SHRINK
    if best is None:
        raise SolveError(
            f"failed samples: {runs.failures} of {runs.count} runs failed; narrow the inputs' bounds"
        )
    converged = (calm == 2 or width <= tolerance) and box.feasible(best, tolerance)
    return InfillResult(
        runs.answers[best], box.active(best, tolerance), converged, runs.count, runs.failures
    )


class _Runs:
    """The simulator's runs. Sites lie in the unit cube; a score is the cost, then each limit's excess."""

    def __init__(
        self,
        simulate: Simulate,
        bounds: Mapping[str, tuple[float, float]],
        limits: Mapping[str, float],
        budget: int,
    ) -> None:
        self.inputs, self.limits = tuple(bounds), {name: limit_named(name) for name in limits}
        self.low, high = np.array(list(bounds.values()), dtype=float).reshape(-1, 2).T
        self.range = high - self.low
        if not (len(high) and np.isfinite(self.range).all() and (self.range > 0).all()):
            raise InputError("give each input finite bounds (low, high), with low below high")
        self.wanted = 2 * comb(len(bounds) + 2, 2) + 1
        """Samples in a box: twice the terms of a quadratic."""
        if budget < self.wanted:
            raise InputError(
                f"a budget of {budget} runs is too small: the first box alone takes {self.wanted}"
            )
        self._simulate, self._bounds, self.budget = (
            simulate,
            np.array(list(limits.values())),
            budget,
        )
        self.sites: list[Array] = []
        self.scores: list[Array] = []
        self.answers: list[Vector] = []
        self.count = 0

    @property
    def failures(self) -> int:
        return self.count - len(self.sites)

    def evaluate(self, site: Array) -> int | None:
        """The run's number, or None if it failed or the budget is spent."""
        if self.count >= self.budget:
            return None
        self.count += 1
        given = dict(Vector(self.inputs, self.low + self.range * site))
        with suppress(SolveError):
            answer = Vector.of({**given, **self._simulate(dict(given))})
            needed = ["profit", *(limit.variable for limit in self.limits.values())]
            require_known("result of the simulator", needed, answer)
            signs = [-1, *(limit.sign for limit in self.limits.values())]
            if np.isfinite(score := signs * (answer.take(needed) - np.r_[0, self._bounds])).all():
                self.sites.append(site)
                self.scores.append(score)
                self.answers.append(answer)
                return len(self.sites) - 1
        return None


class _Box:
    """One round: the earlier runs that lie in the box, topped up with a Latin hypercube, and their models."""

    def __init__(self, runs: _Runs, low: Array, width: float, best: int | None, seed: int) -> None:
        self._runs, self._low, self._width = runs, low, width
        self._members = [] if best is None else [best]
        for number, site in enumerate(runs.sites):
            if (
                abs(site - low - width / 2).max() <= width * 0.500001
                and self._distance(site) > width / 10
            ):
                self._members.append(number)
        count = max(runs.wanted - len(self._members), len(low) + 1)
        fresh = map(
            runs.evaluate, latin_hypercube(np.column_stack([low, low + width]), count, seed=seed)
        )
        self._members += [number for number in fresh if number is not None]
        self._sizes, self._penalty = np.ones(len(runs.limits) + 1), _PENALTY
        self.proposed = np.full(len(low), np.inf)
        """Where the models last put the optimum."""

    def search(self, tolerance: float) -> int | None:
        """Run the simulator at the models' optimum, and refit, until that stays put. Returns the best run."""
        runs, members = self._runs, self._members
        if len(members) < len(self._low) + 2:
            return min(members, key=self._merit, default=None)
        sites, scores = np.array(runs.sites)[members], np.array(runs.scores)[members]
        self._sizes = np.where(scores.std(axis=0) > 0, scores.std(axis=0), 1.0)
        near = np.r_[
            True, (scores.max(axis=0) / self._sizes)[1:] > -3
        ]  # A limit far outside the box needs no model.
        models = [
            Kriging((sites - self._low) / self._width, y, noisy=True)
            for y in (scores / self._sizes).T[near]
        ]
        for _ in range(_INFILLS):
            point = self._optimum(models, runs.sites[min(members, key=self._merit)])
            self._penalty = max(self._penalty, 2 * _multiplier(models, point))
            self.proposed = site = self._low + self._width * point
            distance = self._distance(site)
            if distance < 1e-8 * self._width or (number := runs.evaluate(site)) is None:
                break
            members.append(number)
            if distance < tolerance:
                break
            for model, score in zip(models, (runs.scores[number] / self._sizes)[near], strict=True):
                model.add(point, score)
        return min(members, key=self._merit)

    def feasible(self, run: int, tolerance: float) -> bool:
        return bool((self._excess(run) < tolerance / 10).all())

    def active(self, run: int, tolerance: float) -> Names:
        runs, site = self._runs, self._runs.sites[run]
        names = [
            *runs.limits,
            *(f"{name}:{side}" for side in ("min", "max") for name in runs.inputs),
        ]
        room = np.r_[-self._excess(run), site, 1 - site]
        return tuple(
            name for name, distance in zip(names, room, strict=True) if distance < tolerance
        )

    def _excess(self, run: int) -> Array:
        """Roughly, the share of the inputs' ranges by which the run lies beyond each limit."""
        return self._runs.scores[run][1:] / self._sizes[1:] * self._width / 12**0.5

    def _merit(self, run: int) -> float:
        score = self._runs.scores[run] / self._sizes
        return float(score[0] + self._penalty * np.maximum(score[1:], 0).sum())

    def _distance(self, site: Array) -> float:
        return min(
            (abs(site - self._runs.sites[number]).max() for number in self._members), default=np.inf
        )

    def _optimum(self, models: list[Kriging], start: Array) -> Array:
        """The solver's last point serves even if it did not converge, since the simulator judges it."""
        cost, *limits = models
        constraints = [
            {"type": "ineq", "fun": lambda x, g=g: -g(x), "jac": lambda x, g=g: -g.gradient(x)}
            for g in limits
        ]
        first = np.clip((start - self._low) / self._width, 0, 1)
        settings = {
            "bounds": [(0, 1)] * len(first),
            "constraints": constraints,
            "options": {"ftol": 1e-10},
        }
        point = minimize(cost, first, jac=cost.gradient, method="SLSQP", **settings).x
        return np.clip(point, 0, 1) if np.isfinite(point).all() else first


def _multiplier(models: list[Kriging], point: Array) -> float:
    """The largest of the binding limits'. A penalty below it would make a violation pay."""
    cost, *limits = models
    inside = (point > 1e-9) & (point < 1 - 1e-9)
    slopes = [limit.gradient(point)[inside] for limit in limits if abs(limit(point)) < 1e-6]
    if not slopes or not inside.any():
        return 0.0
    return float(np.linalg.lstsq(np.transpose(slopes), -cost.gradient(point)[inside])[0].max())
