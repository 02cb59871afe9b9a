"""Turn a strategy as the user wrote it into wired, started layers."""

from collections.abc import Mapping
from dataclasses import dataclass

from rtoloop.experiments.run.operator import Operator
from rtoloop.experiments.spec.catalog import find
from rtoloop.experiments.spec.experiment import labelled
from rtoloop.hierarchy.channels import Channel
from rtoloop.hierarchy.clock import format_time
from rtoloop.hierarchy.errors import InputError, WiringError
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Estimate, Message, Move
from rtoloop.hierarchy.wiring import wire
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.process.actuators import Actuators
from rtoloop.plants.process.sensors import Sensors

FIELD = ("operator", "sensors", "actuators", "recorder")
"""The labels of the layers on the plant's side."""


@dataclass(frozen=True)
class Strategy:
    """The same layers at three stages, by label, and the channels between them."""

    untuned: dict[str, Layer]
    """As the user gave them, or as they were added."""
    specs: dict[str, Layer]
    """With the plant's tuning. They are not started."""
    layers: dict[str, Layer]
    """Started copies of the specs."""
    channels: list[Channel]
    added: set[str]
    """The labels of the layers that the user did not write."""


def assemble(written: Mapping[str, Layer], model: Model) -> Strategy:
    """Complete, wire and start a strategy. The faults of all its layers are raised together."""
    for label in written:
        if label in FIELD:
            raise WiringError(f"the label {label!r} belongs to the plant's side: choose another")
    untuned, specs = _completed(written, model)
    channels = _wired(specs, model)
    layers, faults = {}, []
    for label, spec in specs.items():
        try:
            layers[label] = _started(spec, _model_for(spec, model))
        except InputError as error:
            faults.append(f"{label!r}: {error}")
    if faults:
        raise InputError("\n".join(faults))
    return Strategy(untuned, specs, layers, channels, added=specs.keys() - written.keys())


def _completed(
    written: Mapping[str, Layer], model: Model
) -> tuple[dict[str, Layer], dict[str, Layer]]:
    """Add companions, and then an estimator, for whatever is read and not written.

    Returns all the layers, before and after the plant's tuning.
    """
    untuned = dict(written)
    layers = {label: _tuned(layer, model) for label, layer in written.items()}

    def add_unless_covered(layer: Layer, parent: Layer) -> None:
        covered = {kind for other in layers.values() for kind in other.ports().writes}
        if covered.isdisjoint(layer.ports().writes):
            inherited = {} if parent.model is None else {"model": parent.model}
            [(label, added)] = labelled([layer.with_defaults(inherited)], list(layers)).items()
            untuned[label] = added
            layers[label] = _tuned(added, model)

    for layer in list(layers.values()):
        for companion in layer.companions():
            add_unless_covered(companion, layer)
    for layer in list(layers.values()):
        if _has(layer.ports().reads, Estimate):
            estimator = find("layer", _model_for(layer, model).plant.estimator)
            add_unless_covered(estimator(), layer)
    return untuned, layers


def _wired(specs: dict[str, Layer], model: Model) -> list[Channel]:
    field: dict[str, Layer] = {"operator": Operator(), "sensors": Sensors()}
    faults = []
    if any(_has(layer.ports().writes, Move) for layer in specs.values()):
        field["actuators"] = Actuators()
    elif specs:  # A strategy with no layers at all holds the inputs.
        faults.append(
            'no layer writes Move, so nothing reaches the plant: add a controller, such as "direct"'
        )
    try:
        channels = wire(field | specs, model.inputs)
    except WiringError as error:
        faults += str(error).splitlines()
    if faults:
        raise WiringError("\n".join(faults))
    return channels


def _has(kinds: object, kind: type[Message]) -> bool:
    """A user's `reads` or `writes` may be no tuple. The wiring says so later."""
    return isinstance(kinds, tuple) and kind in kinds


def _model_for(layer: Layer, model: Model) -> Model:
    if layer.model is None:
        return model
    if not isinstance(layer.model, Plant):
        raise InputError("a layer's `model` must be a declared plant")
    return model_of(layer.model)


def _tuned(layer: Layer, model: Model) -> Layer:
    return layer.tuned(_model_for(layer, model).plant.tuning)


def _started(spec: Layer, model: Model) -> Layer:
    layer = spec.model_copy(deep=True)
    if layer.every is None:
        layer.every = format_time(layer.default_period(model))
    layer.start(model)
    return layer
