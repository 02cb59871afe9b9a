"""Put an agent in the place of one layer of a strategy, or of all."""

from dataclasses import dataclass
from typing import Any

from rtoloop.experiments.live.learning.agent import Agent, Sends
from rtoloop.experiments.run.running import prepare
from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.run.stepping import Outside
from rtoloop.experiments.run.strategy import Strategy
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.hierarchy.clock import format_time
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Move, Setpoints
from rtoloop.plants.modelling.model import Model

NAME = "agent"
"""Of the strategy that an environment runs, and of the agent's layer where it is the only one."""


class Learner(Outside, Agent):
    """The layer of an agent that acts through an environment."""

    def start(self, model: Model) -> None:  # type: ignore[override]
        Outside.start(self, model)
        Agent.start(self, model)


@dataclass(frozen=True)
class Place:
    """`layers` are the strategy's, of which the agent replaces the one with this `label`."""

    layers: dict[str, Layer]
    label: str
    options: dict[str, Any]
    """Of the agent's layer, with each range written out, so that no seed can change one."""

    def with_layer(self, layer: Layer) -> dict[str, Layer]:
        return self.layers | {self.label: layer}

    def prepared(self, experiment: Experiment) -> tuple[Scenario, dict[str, Strategy]]:
        """The experiment with a `Learner` in this place, as its only strategy."""
        strategies = {NAME: self.with_layer(Learner(**self.options))}
        return prepare(experiment.model_copy(update={"strategies": strategies}), only=NAME)

    def learner_in(self, strategies: dict[str, Strategy]) -> Learner:
        learner = strategies[NAME].layers[self.label]
        assert isinstance(learner, Learner)
        return learner


def find_place(
    experiment: Experiment, strategy: str | None, label: str | None, options: dict[str, Any]
) -> tuple[Place, Learner]:
    """The place, and a started layer in it. What `options` leave open follows what is replaced."""
    experiment = experiment.model_copy(update={"model_error": None})  # Ranges must not be drawn.
    if strategy is not None:
        require_known("strategy", [strategy], experiment.strategies)
    hears_setpoints = False
    if label is None:
        place = Place({}, NAME, {"every": _period_of_all(experiment, strategy)} | options)
    else:
        strategy = _strategy_with(label, experiment, strategy)
        _, assembled = prepare(experiment, only=strategy)
        inherited = _inherited(assembled[strategy], label, options.get("sends"))
        place = Place(experiment.strategies[strategy], label, inherited | options)
        hears_setpoints = Setpoints in _heard_by(assembled[strategy], label)

    learner = place.learner_in(place.prepared(experiment)[1])
    observations = dict(learner.observer.axes.ranges)
    if hears_setpoints and learner.observations is None:
        for name in learner.observer.controllable:
            observations[f"setpoint:{name}"] = observations[name]
    ranges = {"observations": observations, "actions": learner.actor.axes.ranges}
    place = Place(place.layers, place.label, place.options | ranges)
    return place, place.learner_in(place.prepared(experiment)[1])


def _period_of_all(experiment: Experiment, strategy: str | None) -> str:
    """That of the strategy's fastest controller, or else that of the sensors."""
    if strategy is None:
        return format_time(Scenario(experiment).measure_every)
    scenario, assembled = prepare(experiment, only=strategy)
    layers = assembled[strategy].layers.values()
    periods = [layer.period for layer in layers if Move in layer.ports().writes]
    return format_time(min(periods, default=scenario.measure_every))


def _strategy_with(label: str, experiment: Experiment, strategy: str | None) -> str:
    """The one that is named, or else the first that has such a layer."""
    names = list(experiment.strategies) if strategy is None else [strategy]
    labels = {each: name for name in reversed(names) for each in experiment.strategies[name]}
    require_known("layer", [label], labels)
    return labels[label]


def _inherited(strategy: Strategy, label: str, sends: Sends | None) -> dict[str, Any]:
    """The replaced layer's clock, inputs and model, and actions that suit the layers below."""
    layer = strategy.layers[label]
    options = {key: getattr(layer, key) for key in ("every", "offset", "delay", "inputs", "model")}
    readers = [
        strategy.layers.get(each.reader) for each in strategy.channels if each.writer == label
    ]
    below = [reader for reader in readers if reader is not None]
    options["sends"] = sends or _what_to_send(label, layer, below)
    if options["sends"] == "setpoints" and (tracked := _tracked_by(below)):
        options["actions"] = tracked
    return options


def _what_to_send(label: str, layer: Layer, below: list[Layer]) -> Sends:
    writes = set(layer.ports().writes)
    if Move in writes:
        return "moves"
    if Setpoints not in writes:
        raise InputError(
            f"{label!r} sends neither moves nor setpoints, so an agent cannot take its place: "
            "choose a controller or an optimiser"
        )
    needed = {kind for reader in below for kind in reader.ports().reads}
    return "optimum" if (needed & writes) - {Setpoints} else "setpoints"


def _tracked_by(layers: list[Layer]) -> list[str]:
    """The variables that these layers hold at setpoints. It is empty unless all of them say."""
    names: list[str] = []
    for layer in layers:
        tracked = getattr(layer, "tracked", None) or layer.chosen_defaults().get("tracked")
        if not tracked:
            return []
        names += tracked
    return list(dict.fromkeys(names))


def _heard_by(strategy: Strategy, label: str) -> set[type]:
    return {kind for each in strategy.channels if each.reader == label for kind in each.kinds}
