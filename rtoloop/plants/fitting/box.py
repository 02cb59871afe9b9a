"""One round of the infill optimiser: Kriging models in a box, and runs at their optimum."""

import numpy as np
from scipy.optimize import minimize

from rtoloop.hierarchy.named import Array, Names
from rtoloop.plants.fitting.kriging import Kriging
from rtoloop.plants.fitting.runs import Runs
from rtoloop.plants.fitting.sampling import latin_hypercube

_MOST_INFILLS = 5
_REUSED_BOXES, _MOST_REUSED = 3, 120
"""The models take so many times the runs of the first box, while a fit stays quick."""

# As shares of the box's width.
_REACH = 0.500001
"""From the centre to a face, and to the runs that rounding has put just beyond it."""
_LEAST_SPACING = 0.03
"""Earlier runs that lie closer together than this add little to a model."""
_SAME_SITE = 1e-8
ON_FACE = 1e-9

# In standard deviations of a score within the box.
_LEAST_PENALTY = 2.0
"""What a violation of one costs, at the least."""
_GROSS_VIOLATION = 0.1
"""No profit makes up for a larger one."""
_FAR_FROM_LIMIT = 3.0
"""A limit that no run comes this close to needs no model."""
_BINDING = 1e-6


class Box:
    """A cube of the inputs, with the nearest earlier runs, topped up with a Latin hypercube.

    Runs in it are ranked by their merit:  cost + penalty * sum of violations. Those with a gross
    violation come last.
    """

    def __init__(self, runs: Runs, low: Array, width: float, best: int | None, seed: int) -> None:
        self._runs = runs
        self._low = low
        self._width = width
        self._deviations = np.ones(len(runs.limits) + 1)
        self._penalty = _LEAST_PENALTY
        self.proposed = np.full(len(low), np.inf)
        """Where the models last put the optimum."""

        self._members = [] if best is None else [best]
        self._take_earlier_runs()
        for_models = runs.per_box - len(self._members)
        for_a_plane = len(low) + 1 - len(self._inside())
        missing = max(for_models, for_a_plane, 1)
        for site in latin_hypercube(np.column_stack([low, low + width]), missing, seed=seed):
            if (run := runs.evaluate(site)) is not None:
                self._members.append(run)

    def search(self, tolerance: float) -> int | None:
        """Run the simulator at the models' optimum, and refit, until that stays put.

        Returns the best run, or None if all have failed.
        """
        runs, members = self._runs, self._members
        if len(members) < len(self._low) + 2:  # Too few even for a plane.
            return self._best()
        sites, scores = np.array(runs.sites)[members], np.array(runs.scores)[members]
        nearest = sorted(members, key=self._offset)[: max(len(self._inside()), len(self._low) + 1)]
        local = np.array(runs.scores)[nearest]
        self._deviations = np.where(local.std(axis=0) > 0, local.std(axis=0), 1.0)
        scores = scores / self._deviations
        modelled = local.max(axis=0) / self._deviations > -_FAR_FROM_LIMIT
        modelled[0] = True  # The cost.
        points = (sites - self._low) / self._width
        models = [Kriging(points, values, noisy=True) for values in scores.T[modelled]]
        for _ in range(_MOST_INFILLS):
            start = (
                runs.sites[min(self._inside() or members, key=self._merit)] - self._low
            ) / self._width
            point = _optimum(models, np.clip(start, 0, 1))
            self._penalty = max(self._penalty, 2 * _largest_multiplier(models, point))
            self.proposed = self._low + self._width * point
            distance = self._distance(self.proposed)
            if distance < _SAME_SITE * self._width:
                break
            run = runs.evaluate(self.proposed)
            if run is None:
                break
            members.append(run)
            if distance < tolerance:
                break
            score = runs.scores[run] / self._deviations
            for model, value in zip(models, score[modelled], strict=True):
                model.add(point, value)
        return self._best()

    def feasible(self, run: int, tolerance: float) -> bool:
        """Whether the run meets all limits, to a tenth of the tolerance."""
        return bool((self._excess(run) < tolerance / 10).all())

    def active(self, run: int, tolerance: float) -> Names:
        """The limits, and then the inputs' bounds, that the run lies on."""
        runs, site = self._runs, self._runs.sites[run]
        lower = [f"{name}:min" for name in runs.inputs]
        upper = [f"{name}:max" for name in runs.inputs]
        names = [*runs.limits, *lower, *upper]
        distances = np.r_[-self._excess(run), site, 1 - site]
        return tuple(names[i] for i in np.flatnonzero(distances < tolerance))

    def _excess(self, run: int) -> Array:
        """Roughly, the share of the inputs' ranges by which the run lies beyond each limit."""
        in_deviations = self._runs.scores[run][1:] / self._deviations[1:]
        return in_deviations * self._width / 12**0.5  # An even scatter's standard deviation.

    def _merit(self, run: int) -> tuple[float, float]:
        score = self._runs.scores[run] / self._deviations
        violation = float(np.maximum(score[1:], 0).sum())
        return max(violation - _GROSS_VIOLATION, 0), float(score[0] + self._penalty * violation)

    def _best(self) -> int | None:
        return min(self._inside(), key=self._merit, default=None)

    def _take_earlier_runs(self) -> None:
        """The nearest, in the box or around it. Those around it give the models their curvature."""
        sites, per_box = self._runs.sites, self._runs.per_box
        enough = max(per_box, min(_REUSED_BOXES * per_box, _MOST_REUSED))
        for run in sorted(range(len(sites)), key=self._offset):
            if len(self._members) >= enough:
                break
            if self._distance(sites[run]) > _LEAST_SPACING * self._width:
                self._members.append(run)

    def _inside(self) -> list[int]:
        return [run for run in self._members if self._offset(run) <= _REACH]

    def _offset(self, run: int) -> float:
        """From the box's centre, in widths."""
        return float(abs((self._runs.sites[run] - self._low) / self._width - 0.5).max())

    def _distance(self, site: Array) -> float:
        """To the nearest run that the models have."""
        sites = np.reshape([self._runs.sites[run] for run in self._members], (-1, len(site)))
        return float(abs(sites - site).max(axis=1).min(initial=np.inf))


def _optimum(models: list[Kriging], start: Array) -> Array:
    """In the unit cube. The solver need not converge, since the simulator judges its last point."""
    cost, *limits = models
    constraints = [
        {"type": "ineq", "fun": lambda x, g=g: -g(x), "jac": lambda x, g=g: -g.gradient(x)}
        for g in limits
    ]
    result = minimize(
        cost,
        start,
        jac=cost.gradient,
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints=constraints,
        options={"ftol": 1e-10},
    )
    return np.clip(result.x, 0, 1) if np.isfinite(result.x).all() else start


def _largest_multiplier(models: list[Kriging], point: Array) -> float:
    """Of the limits that bind. A penalty below it would make a violation pay."""
    cost, *limits = models
    is_free = (point > ON_FACE) & (point < 1 - ON_FACE)
    slopes = [limit.gradient(point)[is_free] for limit in limits if abs(limit(point)) < _BINDING]
    if not slopes or not is_free.any():
        return 0.0
    multipliers, *_ = np.linalg.lstsq(np.transpose(slopes), -cost.gradient(point)[is_free])
    return float(multipliers.max())
