"""Plants, layers and disturbances made in Python, as the tables of an experiment file."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rtoloop.experiments.spec.catalog import Family, reference_to, source_file
from rtoloop.experiments.spec.paths import path_options
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.options import Options
from rtoloop.plants.fitting.surrogate import Surrogate
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.process.black_box import BlackBox, Stepper
from rtoloop.plants.process.fmu import Fmu
from rtoloop.plants.process.opcua.plant import OpcUa

Naming = Callable[[Family, Any], Any]
"""What stands in a table for the class of a plant or a layer."""


def is_simulator(value: object) -> bool:
    """Whether this is a user's black box: any object with a method `step`, other than a layer."""
    return not isinstance(value, type | Options) and callable(getattr(value, "step", None))


def as_table(value: Options, keywords: Mapping[str, Any], naming: Naming) -> dict[str, Any]:
    """These keywords of an object, under the `name` or `use` that says what it is."""
    table = dict(keywords)
    for key in path_options(type(value)):
        if isinstance(table.get(key), Path):
            table[key] = str(table[key].resolve())
    if isinstance(value, Fmu | Surrogate) and table.get("file") is not None:
        return {"name": table.pop("file")} | table
    if isinstance(value, OpcUa):
        return {"name": table.pop("url")} | table
    if isinstance(value, Stepper):
        name = naming("plant", table.pop("simulator"))
        return {"name": name} | table.pop("options", {}) | table
    if isinstance(value, Plant | BlackBox):
        return {"name": naming("plant", value)} | table
    if isinstance(value, Layer):
        return {"use": naming("layer", value)} | table
    return table


def as_written(value: Any, is_option: bool = False) -> Any:
    """Settings given in Python, as one would write them in a file, so that dotted keys reach in.

    Options that were not given stay out, and so still come from a plant's tuning. What a file
    cannot hold stays as it is: a class from a notebook, a black box, a function. So does an array
    that `is_option` of an object.
    """
    if isinstance(value, Options) and _has_table(value):
        return as_written(as_table(value, _given(value), _name_or_class), is_option=True)
    if isinstance(value, Mapping):
        return {key: as_written(item, is_option) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        if value and all(isinstance(item, Layer) for item in value):
            return as_written(labelled(value))
        return [as_written(item, is_option) for item in value]
    if isinstance(value, Path) and not is_option:
        return str(value)
    if hasattr(value, "tolist") and not is_option:
        return value.tolist()
    return value


def _has_table(value: Options) -> bool:
    """A table can name the class of a plant or a layer, but not a user's class of another kind."""
    if isinstance(value, Plant | BlackBox | Layer):
        return True
    return type(value).__module__.startswith("rtoloop.")


def _given(value: Options) -> dict[str, Any]:
    keywords = value.to_keywords()
    has_own_constructor = keywords.keys() != type(value).model_fields.keys()
    if has_own_constructor:
        return keywords
    return {key: item for key, item in keywords.items() if key in value.model_fields_set}


def _name_or_class(family: Family, value: Any) -> Any:
    """A name, where another process can find the class by it without running the user's script."""
    if is_simulator(value):
        return value
    cls = type(value)
    if cls.__module__ == "__main__" or source_file(cls) is None:
        return cls
    return reference_to(family, cls)


def labelled(layers: Sequence[Any], taken: Sequence[str] = ()) -> dict[str, Any]:
    """Label layers by their names, numbered where one recurs."""
    labels: dict[str, Any] = {}
    for layer in layers:
        name = vars(type(layer)).get("name") or type(layer).__name__
        label, number = name, 1
        while label in labels or label in taken:
            number += 1
            label = f"{name}-{number}"
        labels[label] = layer
    return labels
