"""A plant's economic optimum at steady state: the best of the local optima that are found."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import casadi as ca

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names
from rtoloop.plants.analysis.multistart import ranked
from rtoloop.plants.analysis.plateaus import past_plateaus
from rtoloop.plants.analysis.steady_problem import ON_LIMIT, Amendment, Optimum, SteadyProblem
from rtoloop.plants.modelling.model import Model, per_model

__all__ = [
    "Amendment",
    "Optimum",
    "SteadyProblem",
    "best_optimum",
    "economic_problem",
    "nominal_optimum",
    "optimum",
]


@per_model
def economic_problem(model: Model) -> SteadyProblem:
    return SteadyProblem(model)


def nominal_optimum(model: Model) -> Optimum:
    found = _nominal_outcome(model)
    if isinstance(found, SolveError):
        raise found.with_traceback(None)
    return found


@per_model
def _nominal_outcome(model: Model) -> Optimum | SolveError:
    """A failure is kept too, since each layer asks and it takes long to find."""
    problem, theta = economic_problem(model), model.guess.theta
    if solutions := model.shared_numbers.get("optima"):
        return _with_others([problem.optimum_at(solution, theta) for solution in solutions])
    try:
        best = past_plateaus(best_optimum(problem, theta))
    except SolveError as error:
        return error
    model.shared_numbers["optima"] = [each.solution for each in (best, *best.others)]
    return best


def optimum(model: Model, values: Mapping[str, float] | None = None) -> Optimum:
    """The optimum with the named conditions changed from nominal, and the named inputs held."""
    if not values:
        return nominal_optimum(model)
    goal = model.guess.changed(values)
    if held := tuple(name for name in model.inputs if name in values):
        offsets = (model.symbols(held) - goal.values.take(held)) / ca.DM(model.scale.take(held))
        band = ca.vertcat(offsets - ON_LIMIT, -offsets - ON_LIMIT)
        problem = SteadyProblem(model, Amendment(constraints=band))
        return best_optimum(problem, goal.theta, held=held)
    near: list[Optimum] = []
    with suppress(SolveError):
        nominal = nominal_optimum(model)
        near = [nominal, *nominal.others]
    return best_optimum(economic_problem(model), goal.theta, near)


def best_optimum(
    problem: SteadyProblem, theta: Array, near: Sequence[Optimum] = (), held: Names = ()
) -> Optimum:
    """The best from several starts, with the `others`. The optima `near` are the first starts."""
    known = [problem.solve(theta, near=next(iter(near), None)).solution]
    for earlier in near[1:]:
        with suppress(SolveError):
            known.append(problem.solve(theta, near=earlier).solution)
    optima = []
    for solution in problem.local_optima(theta, ranked(known), held):
        with suppress(SolveError):  # It lies where the variables have grown without bound.
            optima.append(problem.optimum_at(solution, theta))
    return _with_others(optima)


def _with_others(optima: Sequence[Optimum]) -> Optimum:
    return replace(optima[0], others=tuple(optima[1:]))
