"""A linear plant in a TOML file of its own, as `rtoloop identify` writes it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from rtoloop.experiments.spec.files import read_data
from rtoloop.hierarchy.errors import InputError
from rtoloop.plants.modelling.linear_plant import LinearPlant

_HEAD = """\
# Name this file as an experiment's [plant] or [model]. Add min, max, price or target to the inputs
# and outputs, here or in the experiment.
"""


def read_plant(path: Path, additions: Mapping[str, Any]) -> LinearPlant:
    """The `additions` are merged into the file's tables."""
    if not path.is_file():
        raise InputError(f"there is no file {path}: give one that `rtoloop identify` wrote")
    options = read_data(path)
    if "strategies" in options:
        raise InputError(
            f"{path.name} is an experiment, and a plant is needed here: "
            'give a built-in name or "file.py:Name"'
        )
    if options.pop("name", None) != LinearPlant.name:
        raise InputError(f'{path.name} is not a plant\'s file, which starts with name = "linear"')
    return LinearPlant(**merged(options, additions))


def merged(table: Mapping[str, Any], additions: Mapping[str, Any]) -> dict[str, Any]:
    """Tables are merged key by key, and any other value is replaced."""
    result = dict(table)
    for key, value in additions.items():
        if isinstance(value, Mapping) and isinstance(result.get(key), Mapping):
            value = merged(result[key], value)
        result[key] = value
    return result


def plant_text(options: Mapping[str, Any]) -> str:
    filled = {key: value for key, value in options.items() if value != {}}
    return _HEAD + tomli_w.dumps({"name": LinearPlant.name} | filled)
