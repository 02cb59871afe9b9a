"""What a tuning will search, and on which cases, checked before any run starts."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from rtoloop.experiments.run.running import prepare
from rtoloop.experiments.spec.conversion import from_data
from rtoloop.experiments.spec.files import overridden
from rtoloop.experiments.spec.tune_options import TuneOptions
from rtoloop.experiments.studies.sweeps.plan import MOST_RUNS, Plan, make_plan
from rtoloop.experiments.studies.tuning.cases import (
    FIRST_SCORING_SEED,
    FIRST_TRAINING_SEED,
    Cases,
    drawn_history,
    remarks_on_cases,
)
from rtoloop.experiments.studies.tuning.dimensions import Choice, Dimension, Place
from rtoloop.experiments.studies.tuning.named import Check, named_dimensions
from rtoloop.experiments.studies.tuning.options import StrategyOptions
from rtoloop.experiments.studies.tuning.usual import usual_dimensions
from rtoloop.hierarchy.errors import InputError, SolveError

_HOW_TO_NAME = "name an option and its range, as with --range strategies.NAME.LABEL.OPTION=LOW,HIGH"


@dataclass(frozen=True)
class SearchSpace:
    """Of one strategy. It may have no dimension."""

    options: StrategyOptions
    dimensions: list[Dimension]


@dataclass(frozen=True)
class TuningPlan:
    experiment: Plan
    """Its data lack the budget, so that a tuning can resume with a larger one."""
    budget: int
    training: Cases
    scoring: Cases
    spaces: dict[str, SearchSpace]
    remarks: list[str]

    @property
    def size(self) -> int:
        """The number of runs, if no candidate comes up twice and each search finds a better one."""
        searched = sum(bool(space.dimensions) for space in self.spaces.values())
        training_runs = searched * (1 + self.budget) * len(self.training.seeds)
        return training_runs + (len(self.spaces) + searched) * len(self.scoring.seeds)


def make_tuning_plan(
    experiment: Any,
    budget: int | None = None,
    ranges: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> TuningPlan:
    """`budget` and `ranges` replace those of the experiment's `[tune]` table."""
    given = {"tune.budget": budget, "tune.ranges": ranges}
    given = {key: value for key, value in given.items() if value is not None}
    plan = make_plan(experiment, vary={}, seeds=1, settings={**(settings or {}), **given})
    options = TuneOptions(**plan.data.get("tune", {}))
    plan = replace(plan, data=_without_budget(plan.data))
    data, seed = plan.data, plan.seeds[0]

    # If the model is drawn, the ranges come from that of a training case.
    first_case = data | {"seed": seed + FIRST_TRAINING_SEED}
    scenario, strategies = prepare(from_data(first_case, plan.folder))
    present = [
        StrategyOptions(name, data["strategies"][name], strategy)
        for name, strategy in strategies.items()
    ]
    check = partial(_check, first_case, plan.folder)
    named = named_dimensions(options.ranges, present, check)
    spaces = {}
    for each in present:
        usual = [] if options.only_named else list(usual_dimensions(each, scenario.model))
        dimensions = _combined(_possible(usual, each, check), named[each.name])
        spaces[each.name] = SearchSpace(each, dimensions)

    history = drawn_history(data.get("disturbances", []), scenario)
    training_data = data if history is None else data | {"disturbances": history}
    tuning = TuningPlan(
        experiment=plan,
        budget=options.budget,
        training=Cases(training_data, _seeds(seed + FIRST_TRAINING_SEED, options.training_cases)),
        scoring=Cases(data, _seeds(seed + FIRST_SCORING_SEED, options.scoring_cases)),
        spaces=spaces,
        remarks=remarks_on_cases(scenario, history) + _remarks_on_own_layers(spaces),
    )
    _require_feasible(tuning)
    return tuning


def _without_budget(data: dict[str, Any]) -> dict[str, Any]:
    table = {key: value for key, value in data.get("tune", {}).items() if key != "budget"}
    others = {key: value for key, value in data.items() if key != "tune"}
    return others | {"tune": table} if table else others


def _seeds(first: int, count: int) -> range:
    return range(first, first + count)


def _check(
    case: dict[str, Any], folder: Path, options: StrategyOptions, place: Place, value: Any
) -> None:
    data = overridden(case, options.settings(options.changes({place: value})))
    with suppress(SolveError):
        prepare(from_data(data, folder), only=options.name)


def _possible(usual: list[Dimension], options: StrategyOptions, check: Check) -> list[Dimension]:
    """Without the choices that a layer refuses on this plant, which would waste its budget."""
    possible = []
    for dimension in usual:
        if not isinstance(dimension, Choice):
            possible.append(dimension)
            continue
        others = []
        for value in dimension.others:
            with suppress(InputError):
                check(options, dimension.place, value)
                others.append(value)
        if others:
            possible.append(Choice(dimension.place, others))
    return possible


def _combined(usual: list[Dimension], named: dict[Place, Dimension | None]) -> list[Dimension]:
    """An option that the user names is searched only as they say."""
    taken = {place[:2] for place in named}
    kept = [dimension for dimension in usual if dimension.place[:2] not in taken]
    return kept + [dimension for dimension in named.values() if dimension is not None]


def _remarks_on_own_layers(spaces: dict[str, SearchSpace]) -> list[str]:
    untuned = []
    for name, space in spaces.items():
        searched = {dimension.place[0] for dimension in space.dimensions}
        for label, layer in space.options.layers.items():
            if label not in searched and not type(layer).__module__.startswith("rtoloop."):
                untuned.append(f"{name}.{label}")
    if not untuned:
        return []
    return [f"Your own layers in {', '.join(untuned)} were not tuned. To do so, {_HOW_TO_NAME}."]


def _require_feasible(plan: TuningPlan) -> None:
    if not any(space.dimensions for space in plan.spaces.values()):
        raise InputError(f"no strategy has anything to tune: {_HOW_TO_NAME}")
    if plan.size > MOST_RUNS:
        raise InputError(
            f"this makes {plan.size:,} runs, and the limit is {MOST_RUNS:,}: "
            "take a smaller budget or fewer cases"
        )
