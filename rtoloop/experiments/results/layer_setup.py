"""How a strategy's layers are set up, in words, for `rtoloop check` and the report."""

import re
from collections.abc import Mapping
from typing import Any

from rtoloop.hierarchy.clock import format_rounded_time, ticks

LayerSetup = Mapping[str, Any]
"""What a summary holds under `layers.STRATEGY.LABEL`."""

DEFAULTS_HEADER = ["layer", "option", "value", "chosen by"]
_SCHEDULES = {"periodic": "every {every}", "once": "once", "message": "on each message"}
_DIGITS = 4
_UNWIELDY_TIME = re.compile(r"\d{4,18} us|\d{4,15} ms|\d{4,12} s")
"""A time that was worked out from the model, and is exact only in a small unit."""


def schedule(layer: LayerSetup) -> str:
    """When the layer runs, and how long it computes."""
    template = _SCHEDULES.get(layer["trigger"], "when {trigger}, at most every {every}")
    if layer.get("delay"):
        template += ", taking {delay}"
    return template.format_map(layer)


def default_rows(layers: Mapping[str, LayerSetup]) -> list[list[str]]:
    """A row under `DEFAULTS_HEADER` for each choice that the user left open."""
    rows = []
    for label, layer in layers.items():
        if layer.get("added"):
            rows.append([label, "use", layer["use"], "the wiring, which added this layer"])
        for option, value in layer.get("tuning", {}).items():
            rows.append([label, option, _shown(value), "the plant's tuning"])
        for option, value in layer.get("defaults", {}).items():
            rows.append([label, option, _shown(value), "the layer"])
    return rows


def experiment_defaults(defaults: Mapping[str, Any]) -> str:
    """A sentence on the experiment's own keys that were left open. It is empty if none was."""
    return f"Chosen for the experiment: {_shown(dict(defaults))}." if defaults else ""


def _shown(value: Any, nested: bool = False) -> str:
    if isinstance(value, dict):
        text = ", ".join(f"{key} = {_shown(item, nested=True)}" for key, item in value.items())
        return f"{{{text}}}" if nested else text or "none"
    if isinstance(value, list):
        text = ", ".join(_shown(item, nested=True) for item in value)
        return f"[{text}]" if nested else text or "none"
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.{_DIGITS}g}"
    if isinstance(value, str) and _UNWIELDY_TIME.fullmatch(value):
        return format_rounded_time(ticks(value), _DIGITS)
    return str(value)
