"""The reduced-space procedure for a simulator (Alves 2020, section 4.2.3).

1. Find the optimum by Kriging and infill.
2. Hold the active limits, each of which takes one input.
3. Sample the other inputs and the disturbances near the optimum.
4. Fit Kriging models, whose derivatives are the gains and Hessians.
"""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import qr

from rtoloop.experiments.studies.soc.fitted import quadratic_terms, sample_edges
from rtoloop.experiments.studies.soc.steady_runs import SteadyRuns
from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import Optimum, nominal_optimum
from rtoloop.plants.fitting.optimiser import InfillResult, infill
from rtoloop.plants.fitting.sampling import latin_hypercube
from rtoloop.plants.fitting.surrogate import Surrogate
from rtoloop.plants.modelling.declaration import Range
from rtoloop.plants.modelling.model import Model

_SEARCHED = 10.0
"""How many scales from its declared value an input with no limit is searched."""
_RADIUS = 0.005
"""Of the local samples, as a share of an input's range."""
_DISTURBANCE_RADIUS = 10 * _RADIUS
"""The same, as a share of a disturbance's Wd."""
_STEPS_PER_RADIUS = 10
"""The optimum is located, and slopes are taken, this much more finely than it is sampled."""
_SAMPLES_PER_TERM, _SPARE_SAMPLES = 4, 10
"""For each term of a quadratic; and a few more, since runs may fail."""
_RECENTRINGS = 4
_BROYDEN_STEPS = 20
_HELD_EXACTLY, _HELD_WELL_ENOUGH = 1e-8, 1e-3
"""What is left of the inputs' step, in radii. A noisy simulator gets no further than the second."""


class ReducedSpace:
    """Finds the black box's optimum, its `active` limits and its `free` inputs."""

    def __init__(self, runs: SteadyRuns, model: Model, free: Names | None) -> None:
        self._runs = runs
        self._model = model
        self._bounds = {name: _search_range(model, name) for name in model.inputs}
        self._radii = Vector.of(
            {name: _RADIUS * (high - low) for name, (low, high) in self._bounds.items()}
        )
        found = self._search()
        self._best = found.values
        self.active = found.active

        held = {self._limited_variable(limit): model.guess[limit] for limit in self.active}
        self._held_inputs = {name: held[name] for name in held if name in model.inputs}
        self._held_outputs = Vector.of(
            {name: held[name] for name in held if name not in model.inputs}
        )
        movable = tuple(name for name in model.inputs if name not in held)
        gains = self._gains_of_held_outputs(movable)
        self.free = self._weakest(movable, gains) if free is None else free
        require_known("free input", self.free, movable)
        self._manipulated = tuple(name for name in movable if name not in self.free)
        self._gains = gains[:, locate(movable, self._manipulated)]
        if self.free and not _is_invertible(self._gains):
            raise InputError(
                f"with {', '.join(self.free)} free, "
                f"the other inputs cannot hold {', '.join(self.active)}"
            )

    def optimum(self, sensors: Names) -> Optimum:
        """Of a surrogate in the free inputs. If it lies beyond the samples, they follow it."""
        centre = self._best
        for _ in range(_RECENTRINGS):
            optimum = nominal_optimum(model_of(self._fit_around(centre, sensors)))
            if not sample_edges(optimum):
                break
            centre = optimum.values
        return optimum

    def _output_limits(self) -> dict[str, float]:
        model = self._model
        return {
            name: model.guess[name]
            for name, limit in model.limits.items()
            if limit.variable not in model.inputs
        }

    def _search(self) -> InfillResult:
        try:
            found = infill(
                self._runs,
                self._bounds,
                self._output_limits(),
                start=self._model.guess.values.only(self._model.inputs),
                tolerance=_RADIUS / _STEPS_PER_RADIUS,
            )
        except SolveError as error:
            raise SolveError(f"{error} (the last because {self._runs.last_failure})") from None
        if not found.converged:
            raise SolveError(
                f"no optimum that meets all limits was found in {found.evaluations} runs "
                "of the black box"
            )
        return found

    def _limited_variable(self, limit: str) -> str:
        """The end of an input's search range is no limit, unless the model says so."""
        variable, _, side = limit.rpartition(":")
        if variable in self._bounds:
            low, high = self._bounds[variable]
            if self._model.guess.values.get(limit) != (high if side == "max" else low):
                raise InputError(
                    f"the profit still rises {_SEARCHED:g} scales from the declared {variable}: "
                    "give it limits"
                )
        return variable

    def _gains_of_held_outputs(self, inputs: Names) -> Array:
        """By one-sided differences, towards the middle of each input's range."""
        best = dict(self._best.only(inputs))
        base = self._offsets(self._run(best))
        gains = np.zeros((len(base), len(inputs)))
        for column, name in enumerate(inputs):
            step = self._radii[name] / _STEPS_PER_RADIUS
            if best[name] > np.mean(self._bounds[name]):
                step = -step
            moved = self._offsets(self._run(best | {name: best[name] + step}))
            gains[:, column] = (moved - base) / step
        if not np.isfinite(gains).all():
            raise SolveError(f"failed samples: next to its optimum, {self._runs.last_failure}")
        return gains

    def _weakest(self, inputs: Names, gains: Array) -> Names:
        """The inputs that are left once each held output has the one that moves it most."""
        if not gains.size:
            return inputs
        *_, strongest_first = qr(gains * self._radii.take(inputs), pivoting=True)
        taken = strongest_first[: len(gains)]
        return tuple(name for column, name in enumerate(inputs) if column not in taken)

    def _run(self, values: Mapping[str, float]) -> dict[str, float]:
        return self._runs({**values, **self._held_inputs})

    def _offsets(self, answer: Mapping[str, float]) -> Array:
        """Of the held outputs from their limits."""
        return np.array([answer[name] - bound for name, bound in self._held_outputs.items()])

    def _run_at_limits(self, given: Mapping[str, float]) -> Mapping[str, float]:
        """Solve offsets(u) = 0 for the manipulated inputs u by Broyden's method, or give NaN.

        With B the inverse of the gains, and y the change in the offsets over a step s = -B offsets:

            B += (s - B y) w' B / (w' B y)        w = s / radii^2
        """
        names = self._manipulated
        u, radii = self._best.take(names), self._radii.take(names)
        B = np.linalg.inv(self._gains)
        answer = self._run({**given, **Vector(names, u)})
        for _ in range(_BROYDEN_STEPS):
            s = -B @ self._offsets(answer)
            size = abs(s / radii).max(initial=0)
            if np.isnan(size) or size <= _HELD_EXACTLY:
                break
            trial = self._run({**given, **Vector(names, u + s)})
            has_gained = abs(B @ self._offsets(trial) / radii).max() < size
            if size < _HELD_WELL_ENOUGH and not has_gained:
                break
            By = B @ (self._offsets(trial) - self._offsets(answer))
            w = s / radii**2
            B += np.outer(s - By, w @ B) / (w @ By)
            u, answer = u + s, trial
        if size < _HELD_WELL_ENOUGH:
            return answer | dict(self._held_outputs)
        return dict.fromkeys(answer, np.nan)

    def _fit_around(self, centre: Vector, sensors: Names) -> Surrogate:
        model = self._model
        box = self._box_around(centre)
        count = _SAMPLES_PER_TERM * quadratic_terms(len(box)) + _SPARE_SAMPLES
        sites = latin_hypercube(list(box.values()), count)
        answers = [self._run_at_limits(Vector(box, site)) for site in sites]

        limits = self._output_limits()
        inactive = {name: limits[name] for name in limits if name not in self.active}
        limited = [model.limits[name].variable for name in inactive]
        columns = (*box, *sensors, *limited, "profit")
        nominal = dict(model.guess.values.only(model.disturbances))
        spans = {
            name: (d - model.scale[name], d + model.scale[name]) for name, d in nominal.items()
        }
        return Surrogate(
            samples={name: [answer[name] for answer in answers] for name in columns},
            inputs={name: self._bounds[name] for name in self.free},
            disturbances=spans,
            parameters=nominal,
            limits=inactive,
            noise=dict(model.noise.only(sensors)),
        )

    def _box_around(self, centre: Vector) -> dict[str, Array]:
        """Where each free input and each disturbance is sampled."""
        box = {}
        for name in self.free:
            box[name] = _around(centre[name], self._radii[name], self._bounds[name])
        for name in self._model.disturbances:
            radius = _DISTURBANCE_RADIUS * self._model.scale[name]
            box[name] = _around(centre[name], radius, self._model.variables[name].range)
        return box


def _around(centre: float, radius: float, within: Range) -> Array:
    return np.clip((centre - radius, centre + radius), *within)


def _is_invertible(gains: Array) -> bool:
    rows, columns = gains.shape
    return rows == columns and (rows == 0 or np.linalg.matrix_rank(gains) == rows)


def _search_range(model: Model, name: str) -> Range:
    (low,), (high,) = model.bounds((name,), model.guess.values)
    if np.isfinite(high - low):
        return float(low), float(high)
    reach = _SEARCHED * model.scale[name]
    return max(float(low), model.guess[name] - reach), min(float(high), model.guess[name] + reach)
