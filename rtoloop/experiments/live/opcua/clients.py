"""The place of a server's clients in a strategy, and what they are left to decide."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from rtoloop.experiments.run.stepping import Outside
from rtoloop.experiments.run.strategy import Strategy
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.layer import Kinds, Layer, Ports
from rtoloop.hierarchy.messages import Conditions, Estimate, Measurement, Message, Move, Setpoints
from rtoloop.hierarchy.named import Names
from rtoloop.hierarchy.wiring import run_order
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.modelling.model import Model

LABEL = "opcua"
PLANT_ALONE = "outside"
"""The name of the strategy in which the clients decide everything."""


class Clients(Outside):
    """The clients of `rtoloop serve`. They move `inputs`, and see the setpoints of `source`."""

    stage = "coordinate"

    sends_setpoints: bool = False
    """Whether they take the place of the RTO."""

    def ports(self) -> Ports:
        may_read: Kinds = (Conditions, Setpoints) if self.source else (Conditions,)
        writes: Kinds = (Move,) if self.inputs else ()
        if self.sends_setpoints:
            writes += (Setpoints,)
        return Ports((Measurement,), may_read, writes)

    def start(self, model: object) -> None:
        super().start(model)
        self.readings: dict[str, tuple[int, float]] = {}
        """The newest of each sensor, with its time. An analyser's may come between two turns."""

    def receive(self, message: Message) -> bool:
        if isinstance(message, Measurement):
            for name, value in message.values.items():
                if math.isfinite(value):
                    self.readings[name] = message.taken.get(name, message.time), value
        return False


def with_clients(
    experiment: Experiment, strategy: str | None, without: Sequence[str]
) -> Experiment:
    """The experiment with one strategy, in which the clients decide whatever no layer does."""
    name, layers = _chosen(experiment, strategy, without)
    model = model_of(experiment.layers_model)
    tuned = {label: layer.tuned(model.plant.tuning) for label, layer in layers.items()}

    free = list(model.inputs)
    for layer in tuned.values():
        if Move in layer.ports().writes:
            owned = model.inputs if layer.inputs is None else layer.inputs
            free = [name for name in free if name not in owned]

    writers = [label for label in run_order(tuned) if Setpoints in tuned[label].ports().writes]
    originators = [label for label in writers if not _follows_setpoints(tuned[label])]
    has_followers = any(_follows_setpoints(layer) for layer in tuned.values())
    clients = Clients(
        every=experiment.measure_every,
        inputs=free,
        source=originators[-1:],
        sends_setpoints=has_followers and not originators,
    )
    strategies = {name: {LABEL: clients} | layers}
    return experiment.model_copy(update={"strategies": strategies, "sweep": None})


def writable_setpoints(strategy: Strategy, model: Model, chosen: Sequence[str] | None) -> Names:
    """Those that are `chosen`, or else those that the layers beneath the clients work towards."""
    followers = [
        strategy.layers[channel.reader]
        for channel in strategy.channels
        if channel.writer == LABEL and Setpoints in channel.kinds
    ]
    if chosen is None:
        names = [name for layer in followers for name in _followed(layer, model)]
        return tuple(dict.fromkeys(name for name in names if name in model.variables))
    if not followers:
        raise InputError(
            "no layer would follow the clients' setpoints: serve a strategy that has a "
            "controller, and leave out its RTO with --without"
        )
    require_known("setpoint", chosen, model.variables)
    return tuple(dict.fromkeys(chosen))


def _chosen(
    experiment: Experiment, name: str | None, without: Sequence[str]
) -> tuple[str, dict[str, Layer]]:
    """The strategy's name and its layers. Clients that a saved result names are made afresh."""
    strategies = experiment.strategies
    if name is None and len(strategies) == 1:
        [name] = strategies
    if name is None:
        if without:
            raise InputError(f"--without needs a --strategy: choose from {', '.join(strategies)}")
        return PLANT_ALONE, {}
    require_known("strategy", [name], strategies)
    require_known(f"layer of {name}:", without, strategies[name])
    layers = {
        label: layer
        for label, layer in strategies[name].items()
        if label not in without and not isinstance(layer, Clients)
    }
    if LABEL in layers:
        raise InputError(f"the label {LABEL!r} belongs to the server's clients: choose another")
    return name, layers


def _follows_setpoints(layer: Layer) -> bool:
    ports = layer.ports()
    return layer.stage != "optimise" and Setpoints in ports.reads + ports.may_read


def _followed(layer: Layer, model: Model) -> list[str]:
    """From its `tracked`, `penalties` or `loops`. Any other layer is offered all that it sees."""
    options: dict[str, Any] = dict(layer)
    for key, chosen in layer.chosen_defaults().items():
        options[key] = options.get(key) or chosen
    owned = list(model.inputs if layer.inputs is None else layer.inputs)
    if tracked := options.get("tracked") or options.get("penalties"):
        return list(tracked)
    if isinstance(options.get("loops"), Mapping):
        loops = {name: dict(loop) for name, loop in options["loops"].items()}
        held = [name for name, loop in loops.items() if loop.get("setpoint") is None]
        moved = [loop["by"] for loop in loops.values()]
        in_manual = [name for name in owned if name not in moved]
        return held + in_manual if Move in layer.ports().writes else held
    sees_the_plant = not {Measurement, Estimate}.isdisjoint(layer.ports().reads)
    return [*model.measurements, *owned] if sees_the_plant else owned
