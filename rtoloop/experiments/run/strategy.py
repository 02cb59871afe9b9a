"""Turn a strategy as the user wrote it into wired, started layers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

from rtoloop.experiments.run.operator import Operator
from rtoloop.experiments.spec.catalog import find
from rtoloop.experiments.spec.python_objects import labelled
from rtoloop.hierarchy.channels import Channel
from rtoloop.hierarchy.clock import format_time
from rtoloop.hierarchy.errors import InputError, WiringError
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Conditions, Estimate, Measurement, Message, Move, Setpoints
from rtoloop.hierarchy.wiring import wire
from rtoloop.layers.control.direct import Direct
from rtoloop.layers.control.pi.console import Console
from rtoloop.layers.control.pi.layer import PI
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.process.actuators import Actuators
from rtoloop.plants.process.sensors import Sensors

FIELD = ("operator", "sensors", "actuators", "recorder")
"""The labels of the layers on the plant's side."""
_ModelFor = Callable[[Layer], Model]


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
    for label, layer in written.items():
        if isinstance(layer, PI) and layer.tuned(_model_for(layer, model).plant.tuning).regulatory:
            return _on_loops(written, label, model)
    return _on_plant(written, partial(_model_for, model=model), model.inputs)


def _on_plant(
    written: Mapping[str, Layer], model_for: _ModelFor, inputs: Sequence[str]
) -> Strategy:
    """The layers between the sensors and the actuators of a plant with these `inputs`."""
    untuned, specs = _completed(written, model_for)
    channels = _wired(specs, inputs)
    layers, faults = {}, []
    for label, spec in specs.items():
        try:
            layers[label] = _started(spec, model_for(spec))
        except InputError as error:
            faults.append(f"{label!r}: {error}")
    if faults:
        raise InputError("\n".join(faults))
    return Strategy(untuned, specs, layers, channels, added=specs.keys() - written.keys())


def _on_loops(written: Mapping[str, Layer], label: str, model: Model) -> Strategy:
    """The other layers take the regulatory loops `label` for a plant, through a console."""
    lower = _on_plant({label: written[label]}, partial(_model_for, model=model), model.inputs)
    loops = lower.layers[label]
    assert isinstance(loops, PI)
    above = {name: layer for name, layer in written.items() if name != label}
    if not above:
        return lower
    if others := [name for name, x in above.items() if isinstance(x, PI) and x.regulatory]:
        raise WiringError(f"{label!r} and {others[0]!r} are both regulatory: join their loops")

    if not any(_has(layer.ports().writes, Move) for layer in above.values()):
        above |= labelled([Direct()], list(written))
    if not any(isinstance(layer, Console) for layer in above.values()):
        above |= labelled([Console()], list(written))
    console = next(name for name, layer in above.items() if isinstance(layer, Console))
    untuned = above.pop(console)
    spec = untuned.tuned(model.plant.tuning)

    @cache
    def closed(open_loop: Model) -> Model:
        try:
            return loops.closed(open_loop, spec.every or format_time(model.sample_time))
        except InputError as error:
            raise InputError(f"{label!r}: {error}") from None

    upper = _on_plant(above, lambda layer: closed(_model_for(layer, model)), closed(model).inputs)
    specs = {console: spec} | upper.specs | lower.specs
    return Strategy(
        untuned={console: untuned} | upper.untuned | lower.untuned,
        specs=specs,
        layers={console: _started(spec, closed(model))} | upper.layers | lower.layers,
        channels=[*_through_console(upper.channels, console, label), *lower.channels],
        added=specs.keys() - written.keys(),
    )


def _through_console(channels: list[Channel], console: str, loops: str) -> Iterator[Channel]:
    """To the layers above, the console is the sensors and the actuators."""
    yield Channel("operator", console, (Conditions,))
    yield Channel("sensors", console, (Measurement,))
    for channel in channels:
        writer = console if channel.writer == "sensors" else channel.writer
        reader = console if channel.reader == "actuators" else channel.reader
        yield Channel(writer, reader, channel.kinds)
    yield Channel(console, loops, (Setpoints,))


def _completed(
    written: Mapping[str, Layer], model_for: _ModelFor
) -> tuple[dict[str, Layer], dict[str, Layer]]:
    """Add companions, and then an estimator, for whatever is read and not written.

    Returns all the layers, before and after the plant's tuning.
    """
    untuned = dict(written)
    layers = {label: _tuned(layer, model_for(layer)) for label, layer in written.items()}

    def add_unless_covered(layer: Layer, parent: Layer) -> None:
        covered = {kind for other in layers.values() for kind in other.ports().writes}
        if covered.isdisjoint(layer.ports().writes):
            inherited = {} if parent.model is None else {"model": parent.model}
            [(label, added)] = labelled([layer.with_defaults(inherited)], list(layers)).items()
            untuned[label] = added
            layers[label] = _tuned(added, model_for(added))

    for layer in list(layers.values()):
        for companion in layer.companions():
            add_unless_covered(companion, layer)
    for layer in list(layers.values()):
        if _has(layer.ports().reads, Estimate):
            estimator = find("layer", model_for(layer).plant.estimator)
            add_unless_covered(estimator(), layer)
    return untuned, layers


def _wired(specs: dict[str, Layer], inputs: Sequence[str]) -> list[Channel]:
    field: dict[str, Layer] = {"operator": Operator(), "sensors": Sensors()}
    faults = []
    if any(_has(layer.ports().writes, Move) for layer in specs.values()):
        field["actuators"] = Actuators()
    elif specs:  # A strategy with no layers at all holds the inputs.
        faults.append(
            'no layer writes Move, so nothing reaches the plant: add a controller, such as "direct"'
        )
    try:
        channels = wire(field | specs, inputs)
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
    return layer.tuned(model.plant.tuning)


def _started(spec: Layer, model: Model) -> Layer:
    layer = spec.model_copy(deep=True)
    if layer.every is None:
        layer.every = format_time(layer.default_period(model))
    layer.start(model)
    return layer
