"""Each strategy as a stack of boxes over the plant, with its periods and its messages."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from rtoloop.experiments.results import layer_setup
from rtoloop.experiments.results.layer_setup import LayerSetup
from rtoloop.experiments.results.parquet import groups
from rtoloop.experiments.results.report.record import Record
from rtoloop.experiments.results.report.stacks import Arrow, Box, Stack

_PLANT = "sensors"
"""The label that stands for the plant's whole side. No layer may have it."""
_PLANT_SIDE = ("operator", "sensors", "actuators")
_STAGES_FROM_THE_TOP = ("record", "optimise", "coordinate", "control", "estimate", "measure")
_UPWARD_STAGES = ("estimate", "measure")
"""Their layers pass readings up, so the first to run lies lowest."""

_Channels = dict[tuple[str, str], list[str]]
"""The types of message, by writer and reader."""


def stacks(record: Record) -> list[Stack]:
    if has_wiring(record):
        return [_wired(record, name) for name in record.summary["layers"]]
    messages = record.by_strategy("messages")
    return [_unwired(record, name, messages.get(name)) for name in record.summary["layers"]]


def has_wiring(record: Record) -> bool:
    """Version 0.1.0 saved which messages were sent, but not who read them."""
    strategies = record.summary["layers"].values()
    return all("sends" in layer for layers in strategies for layer in layers.values())


def _wired(record: Record, strategy: str) -> Stack:
    layers = record.summary["layers"][strategy]
    channels = _channels(layers)
    order = [*_from_the_top(layers), _PLANT]
    boxes = [_box(record, layers, label, _sent_to(channels, label)) for label in order]
    arrows = []
    for (writer, reader), kinds in channels.items():
        note = f"From {_shown(writer)} to {_shown(reader)}: {', '.join(kinds)}"
        arrows.append(Arrow(order.index(writer), order.index(reader), note))
    return Stack(strategy, record.colours[strategy], boxes, arrows)


def _unwired(record: Record, strategy: str, messages: Any) -> Stack:
    layers = record.summary["layers"][strategy]
    sent = {} if messages is None else groups(messages, "source")
    boxes = []
    for label in [*_from_the_top(layers), _PLANT]:
        lines = [f"sent {', '.join(groups(sent[label], 'type'))}"] if label in sent else []
        boxes.append(_box(record, layers, label, lines))
    return Stack(strategy, record.colours[strategy], boxes, arrows=[])


def _channels(layers: Mapping[str, LayerSetup]) -> _Channels:
    channels: _Channels = defaultdict(list)
    for label, layer in layers.items():
        for reader, kinds in layer["sends"].items():
            channels[label, _PLANT if reader in _PLANT_SIDE else reader] += kinds
        for writer, kinds in layer["reads"].items():
            if writer in _PLANT_SIDE:
                channels[_PLANT, label] += kinds
    return channels


def _from_the_top(layers: Mapping[str, LayerSetup]) -> list[str]:
    """Optimisers, controllers and estimators; then a console, and the loops that it commands."""
    order: list[str] = []
    for stage in _STAGES_FROM_THE_TOP:
        labels = [label for label, layer in layers.items() if layer["stage"] == stage]
        order += reversed(labels) if stage in _UPWARD_STAGES else labels
    order += [label for label in layers if label not in order]
    if any(layer["use"] == "console" for layer in layers.values()):
        order.sort(key=lambda label: "actuators" in layers[label].get("sends", {}))
    return order


def _sent_to(channels: _Channels, label: str) -> list[str]:
    """Lines such as "Estimate → rto, control"."""
    readers_of: dict[str, list[str]] = defaultdict(list)
    for (writer, reader), kinds in channels.items():
        if writer == label:
            for kind in kinds:
                readers_of[kind].append(_shown(reader))
    kinds_for: dict[str, list[str]] = defaultdict(list)
    for kind, readers in readers_of.items():
        kinds_for[", ".join(readers)].append(kind)
    return [f"{', '.join(kinds)} → {readers}" for readers, kinds in kinds_for.items()]


def _box(record: Record, layers: Mapping[str, LayerSetup], label: str, sent: list[str]) -> Box:
    if label == _PLANT:
        if not layers:
            return Box("plant", record.plant["name"], "inputs held", [], "plant")
        period = f"read every {record.measure_every}" if record.measure_every else ""
        return Box("plant", record.plant["name"], period, sent, "plant")
    layer = layers[label]
    use = "" if layer["use"] == label else layer["use"]
    style = "added" if layer.get("added") else "layer"
    return Box(label, use, layer_setup.schedule(layer), sent, style)


def _shown(label: str) -> str:
    return "plant" if label == _PLANT else label
