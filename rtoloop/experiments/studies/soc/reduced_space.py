"""The reduced-space procedure for a simulator (Alves 2020, section 4.2.3).

Optimise; hold the active limits, each of which takes one input; sample the rest nearby; fit Kriging models.
"""

from collections.abc import Mapping
from math import comb

import numpy as np
from scipy.linalg import qr

from rtoloop.experiments.studies.soc.steady_runs import SteadyRuns
from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import Optimum, nominal_optimum
from rtoloop.plants.fitting.optimiser import infill
from rtoloop.plants.fitting.sampling import latin_hypercube
from rtoloop.plants.fitting.surrogate import Surrogate
from rtoloop.plants.modelling.declaration import Range
from rtoloop.plants.modelling.model import Model

_SEARCHED = 10.0
"""How many scales from its declared value an input with no limit is searched."""
_RADIUS = 0.005
"""Of the local samples, as a share of an input's range. A disturbance moves ten times that share of its Wd."""
_RECENTRINGS = 4


class ReducedSpace:
    """Finds the black box's optimum, its `active` limits and its `free` inputs."""

    def __init__(self, runs: SteadyRuns, model: Model, free: Names | None) -> None:
        self._runs, self._model = runs, model
        self._bounds = {name: _search_range(model, name) for name in model.inputs}
        self._radii = Vector.of(
            {name: _RADIUS * (high - low) for name, (low, high) in self._bounds.items()}
        )
        limits = {
            name: model.guess[name]
            for name, x in model.limits.items()
            if x.variable not in model.inputs
        }
        start = model.guess.values.only(model.inputs)
        try:
            found = infill(runs, self._bounds, limits, start=start, tolerance=_RADIUS / 10)
        except SolveError as error:
            raise SolveError(f"{error} (the last because {runs.last_failure})") from None
        if not found.converged:
            raise SolveError(
                f"no optimum that meets all limits was found in {found.evaluations} runs of the black box"
            )
        self.active, self._best = found.active, found.values
        self._inactive = {name: bound for name, bound in limits.items() if name not in self.active}
        held = {self._limited(name): model.guess[name] for name in self.active}
        self._held = Vector.of(
            {name: bound for name, bound in held.items() if name not in model.inputs}
        )
        self._pinned = {name: bound for name, bound in held.items() if name in model.inputs}
        self._share_out(tuple(name for name in model.inputs if name not in held), free)

    def optimum(self, sensors: Names) -> Optimum:
        """Of a surrogate whose inputs are the free ones. If it lies beyond the samples, they follow it."""
        centre = self._best
        for _ in range(_RECENTRINGS):
            optimum = nominal_optimum(model_of(self._fit_around(centre, sensors)))
            if not sample_edges(optimum):
                break
            centre = optimum.values
        return optimum

    def _limited(self, limit: str) -> str:
        variable, _, side = limit.rpartition(":")
        ends = self._bounds.get(variable)
        if ends and self._model.guess.values.get(limit) != ends[side == "max"]:
            raise InputError(
                f"the profit still rises {_SEARCHED:g} scales from the declared {variable}: give it limits"
            )
        return variable

    def _share_out(self, movable: Names, free: Names | None) -> None:
        """Give the held outputs the inputs that move them most, unless the user has named the free ones."""
        count, at = min(len(self._held), len(movable)), dict(self._best.only(movable))
        steps = {
            n: self._radii[n] / 10 * (-1 if at[n] > np.mean(self._bounds[n]) else 1)
            for n in movable
        }
        base = self._miss(self._run(at))
        changes = [
            (self._miss(self._run(at | {n: at[n] + step})) - base) / step
            for n, step in steps.items()
        ]
        slopes = np.reshape(changes, (len(movable), len(base))).T
        if not np.isfinite(slopes).all():
            raise SolveError(f"failed samples: next to its optimum, {self._runs.last_failure}")
        if free is None:
            taken = (
                qr(slopes * self._radii.take(movable), pivoting=True)[2][:count] if count else []
            )
            free = tuple(name for i, name in enumerate(movable) if i not in taken)
        require_known("free input", free, movable)
        self.free, self._holding = free, tuple(name for name in movable if name not in free)
        self._slopes = slopes[:, locate(movable, self._holding)]
        if free and not len(self._holding) == len(base) == (
            np.linalg.matrix_rank(self._slopes) if count else 0
        ):
            raise InputError(
                f"with {', '.join(free)} free, the other inputs cannot hold {', '.join(self.active)}"
            )

    def _run(self, values: Mapping[str, float]) -> dict[str, float]:
        return self._runs({**values, **self._pinned})

    def _miss(self, answer: Mapping[str, float]) -> Array:
        return np.array([answer[name] - bound for name, bound in self._held.items()])

    def _hold(self, given: Mapping[str, float]) -> Mapping[str, float]:
        """A run with the active limits held, by Broyden's method. It goes on for as long as it gains."""
        inputs, inverse = self._best.take(self._holding), np.linalg.inv(self._slopes)
        radii = self._radii.take(self._holding)
        answer = self._run({**given, **Vector(self._holding, inputs)})
        for _ in range(20):
            step = -inverse @ self._miss(answer)
            if not (size := abs(step / radii).max(initial=0)) > 1e-8:
                break
            trial = self._run({**given, **Vector(self._holding, inputs + step)})
            if size < 1e-3 and not abs(inverse @ self._miss(trial) / radii).max() < size:
                break
            seen, weights = inverse @ (self._miss(trial) - self._miss(answer)), step / radii**2
            inverse += np.outer(step - seen, weights @ inverse) / (weights @ seen)
            inputs, answer = inputs + step, trial
        return answer | dict(self._held) if size < 1e-3 else dict.fromkeys(answer, np.nan)

    def _fit_around(self, centre: Vector, sensors: Names) -> Surrogate:
        model = self._model
        nominal, bounds = (
            dict(model.guess.values.only(model.disturbances)),
            {n: self._bounds[n] for n in self.free},
        )
        radii = dict(self._radii.only(self.free)) | {
            name: 10 * _RADIUS * model.scale[name] for name in nominal
        }
        ends = bounds | {name: model.variables[name].range for name in nominal}
        box = [
            np.clip((centre[name] - radius, centre[name] + radius), *ends[name])
            for name, radius in radii.items()
        ]
        answers = [
            self._hold(Vector(radii, site))
            for site in latin_hypercube(box, 4 * comb(len(box) + 2, 2) + 10)
        ]
        columns = (
            *radii,
            *sensors,
            *(model.limits[name].variable for name in self._inactive),
            "profit",
        )
        return Surrogate(
            samples={name: [answer[name] for answer in answers] for name in columns},
            inputs=bounds,
            disturbances={
                name: (d - model.scale[name], d + model.scale[name]) for name, d in nominal.items()
            },
            parameters=nominal,
            limits=self._inactive,
            noise=dict(model.noise.only(sensors)),
        )


def sample_edges(optimum: Optimum) -> Names:
    """The active limits that are only the end of a surrogate's samples."""
    surrogate, limits = optimum.model.plant, optimum.model.limits
    assert isinstance(surrogate, Surrogate)
    stated = surrogate.limits | surrogate.parameters
    inputs = (
        name
        for name in optimum.active
        if limits[name].variable in surrogate.inputs and name not in stated
    )
    return tuple(
        name for name in inputs if optimum[name] not in surrogate.inputs[limits[name].variable]
    )


def _search_range(model: Model, name: str) -> Range:
    (low,), (high,) = model.bounds((name,), model.guess.values)
    if np.isfinite(high - low):
        return float(low), float(high)
    reach = _SEARCHED * model.scale[name]
    return max(float(low), model.guess[name] - reach), min(float(high), model.guess[name] + reach)
