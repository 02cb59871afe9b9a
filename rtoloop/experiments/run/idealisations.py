"""The ways in which an experiment is kinder than a real plant."""

from collections.abc import Iterable

from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.run.strategy import Strategy
from rtoloop.hierarchy.options import Options

_NO_MISMATCH = {"noise", "every", "hold", "missing", "since"}
"""The options of a sensor that leave each of its readings true, but for noise."""


def idealisations(scenario: Scenario, strategies: Iterable[Strategy]) -> list[str]:
    experiment = scenario.experiment
    texts = []
    if _model_is_exact(scenario, strategies):
        texts.append("the layers' model is exact")
    if not experiment.noise and not any(sensor.noise for sensor in experiment.sensors.values()):
        texts.append("measurements have no noise")
    return texts


def _model_is_exact(scenario: Scenario, strategies: Iterable[Strategy]) -> bool:
    if not scenario.known:
        return False
    experiment, shared_model = scenario.experiment, scenario.model.plant
    layers = [layer for strategy in strategies for layer in strategy.specs.values()]
    models = [layer.model or shared_model for layer in layers] or [shared_model]
    if any(model != scenario.plant.plant for model in models):
        return False
    instruments = [*experiment.sensors.values(), *experiment.actuators.values()]
    if any(_differs_from_the_model(instrument) for instrument in instruments):
        return False
    return not _parameters_change(scenario)


def _differs_from_the_model(instrument: Options) -> bool:
    """A model knows nothing of a sensor's bias or delay, or of an actuator that sticks or lags."""
    return bool(instrument.model_dump(exclude_defaults=True, exclude=_NO_MISMATCH))


def _parameters_change(scenario: Scenario) -> bool:
    """Layers are told of prices and limits, and expect disturbances. Parameters they trust."""
    plant = scenario.plant
    disturbed = {name for source in scenario.disturbances for name in source.names()}
    parameters = {name for name in disturbed if plant.variables[name].kind == "parameter"}
    if not parameters:
        return False
    for _, conditions in scenario.timeline():
        if any(conditions[name] != plant.guess[name] for name in parameters & conditions.keys()):
            return True
    return False
