"""Sum up a run: what was simulated, and how each strategy did."""

import json
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

from rtoloop.experiments.results import verdict
from rtoloop.experiments.results.local_paths import without_folders
from rtoloop.experiments.results.optima import other_optima
from rtoloop.experiments.results.ranking import rank, scored
from rtoloop.experiments.results.summary import Outcome, Summary
from rtoloop.experiments.run.holding import holding_loss
from rtoloop.experiments.run.idealisations import idealisations
from rtoloop.experiments.run.recording import visible
from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.run.strategy import Strategy
from rtoloop.experiments.spec.catalog import reference_to
from rtoloop.experiments.spec.conversion import to_data
from rtoloop.hierarchy.channels import Channel
from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.hierarchy.layer import Layer
from rtoloop.plants.process.disturbances import timeline
from rtoloop.plants.process.draws import Draw

_MOST_DRAWS = 1000
"""In a summary. The series shows any further ones."""


def summarise(
    scenario: Scenario, strategies: dict[str, Strategy], outcomes: dict[str, Outcome]
) -> Summary:
    experiment = scenario.experiment
    summary = rank(
        {
            "description": experiment.description,
            "duration": scenario.duration / scenario.plant.time_unit,
            "seed": experiment.seed,
            "plant": _describe_plant(scenario),
            "drawn": _drawn(scenario),
            "idealisations": idealisations(scenario, strategies.values()),
            "defaults": clock_defaults(scenario),
            "layers": {name: describe_layers(strategy) for name, strategy in strategies.items()},
            "strategies": outcomes,
        }
    )
    contenders = [name for name in summary["ranking"] if strategies[name].layers]
    reference = _holding_loss(scenario, summary) if contenders else None
    for name, outcome in summary["strategies"].items():
        outcome["holding_loss"] = reference if name in contenders else None
        outcome["warnings"] = verdict.warnings_for(summary, outcome)
    return summary


def _holding_loss(scenario: Scenario, summary: Summary) -> float | None:
    outcomes = summary["strategies"]
    interrupted = any(outcome["status"] == "interrupted" for outcome in outcomes.values())
    if interrupted or not scored(summary):
        return None
    for name, outcome in outcomes.items():
        if not summary["layers"][name]:  # This strategy has held the inputs already.
            return None if outcome["unranked"] else outcome["loss"]
    with suppress(Exception, KeyboardInterrupt):  # A yardstick is never worth a finished run.
        return holding_loss(scenario)
    return None


def _describe_plant(scenario: Scenario) -> dict[str, Any]:
    plant = scenario.plant
    variables = {}
    for name in visible(plant):
        variable = plant.variables[name]
        measured = name in plant.noise
        variables[name] = {"kind": variable.kind, "unit": variable.unit, "measured": measured}
    return {
        "name": plant.name if scenario.known else f"black box, modelled by {plant.name}",
        "stand_in": scenario.experiment.plant.stand_in,
        "time_unit": plant.plant.time_unit,
        "profit_unit": plant.profit_unit,
        "optimum_known": scenario.known,
        "local_optima": _local_optima(scenario),
        "variables": variables,
    }


def _local_optima(scenario: Scenario) -> dict[str, Any] | None:
    """The first conditions at which several were known, the best of them, and the others."""
    best = scenario.benchmarks.optima.first_contest if scenario.benchmarks else None
    if best is None:
        return None
    plant = scenario.plant
    changed = [name for name in plant.conditions if best[name] != plant.guess[name]]
    return {
        "conditions": dict(best.values.only(changed)),
        "profit": best.profit,
        "inputs": dict(best.values.only(plant.inputs)),
        "others": other_optima(best),
    }


def _drawn(scenario: Scenario) -> dict[str, Any]:
    """The random case: the model's wrong parameters, and the values that each draw set."""
    plant = scenario.plant
    draws = [source for source in scenario.disturbances if isinstance(source, Draw)]
    history = timeline(draws, plant, scenario.experiment.seed, scenario.duration)
    steps = [
        {"time": time / plant.time_unit, "values": values}
        for time, values in islice(history, _MOST_DRAWS)
    ]
    return {"parameters": scenario.drawn_parameters, "disturbances": steps}


def clock_defaults(scenario: Scenario) -> dict[str, str]:
    """The experiment's own periods, where the user left them open."""
    defaults = {}
    if scenario.experiment.measure_every is None:
        defaults["measure_every"] = format_time(scenario.measure_every)
    if scenario.experiment.log_every is None:
        defaults["log_every"] = format_time(scenario.log_every)
    return defaults


def describe_layers(strategy: Strategy) -> dict[str, dict[str, Any]]:
    """For each layer: what it is, when it runs, its channels, and every choice left open."""
    described = {}
    for label, layer in strategy.layers.items():
        spec = strategy.specs[label]
        described[label] = {
            "use": without_folders(reference_to("layer", type(spec))),
            "stage": layer.stage,
            "trigger": layer.trigger,
            "every": layer.every,
            "delay": layer.delay if ticks(layer.delay) else None,
            "reads": {c.writer: _kinds(c) for c in strategy.channels if c.reader == label},
            "sends": {c.reader: _kinds(c) for c in strategy.channels if c.writer == label},
            "added": label in strategy.added,
            "tuning": _plain(_from_tuning(spec, strategy.untuned[label])),
            "defaults": _defaults(spec, layer),
        }
    return described


def _kinds(channel: Channel) -> list[str]:
    return [kind.__name__ for kind in channel.kinds]


def _from_tuning(spec: Layer, untuned: Layer) -> dict[str, Any]:
    given = untuned.given()
    return {option: value for option, value in spec.given().items() if option not in given}


def _defaults(spec: Layer, started: Layer) -> dict[str, Any]:
    defaults = {}
    if spec.every is None and started.trigger not in ("once", "message"):
        defaults["every"] = started.every
    try:
        return defaults | _plain(started.chosen_defaults())
    except Exception as error:  # A slip in a user's layer must not cost a finished run.
        return defaults | {"chosen_defaults()": f"raised {error!r}"}


def _plain(options: Mapping[str, Any]) -> dict[str, Any]:
    """As JSON holds them. It has no infinity and no NaN, so those become text."""
    return dict(json.loads(json.dumps(to_data(options)), parse_constant=str))
