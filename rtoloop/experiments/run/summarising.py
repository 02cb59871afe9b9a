"""Sum up a run: what was simulated, and how each strategy did."""

from typing import Any

from rtoloop.experiments.run.recording import visible
from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.run.strategy import Strategy
from rtoloop.experiments.spec.conversion import to_data


def summarise(
    scenario: Scenario, strategies: dict[str, Strategy], outcomes: dict[str, Any]
) -> dict[str, Any]:
    plant, experiment = scenario.plant, scenario.experiment
    return {
        "description": experiment.description,
        "duration": scenario.duration / plant.time_unit,
        "seed": experiment.seed,
        "plant": {
            "name": plant.name if scenario.known else f"black box, modelled by {plant.name}",
            "stand_in": experiment.plant.stand_in,
            "time_unit": plant.plant.time_unit,
            "profit_unit": plant.profit_unit,
            "optimum_known": scenario.known,
            "variables": {
                name: {
                    "kind": plant.variables[name].kind,
                    "unit": plant.variables[name].unit,
                    "measured": name in plant.noise,
                }
                for name in visible(plant)
            },
        },
        "idealisations": [
            text
            for text, holds in {
                "the layers' model is exact": scenario.known
                and scenario.model.plant == plant.plant,
                "measurements have no noise": not (
                    experiment.noise or any(s.noise for s in experiment.sensors.values())
                ),
            }.items()
            if holds
        ],
        "layers": {
            name: {
                label: {
                    "use": to_data(strategy.specs[label])["use"],
                    "stage": x.stage,
                    "trigger": x.trigger,
                    "every": x.every,
                }
                for label, x in strategy.layers.items()
            }
            for name, strategy in strategies.items()
        },
        "strategies": outcomes,
    }
