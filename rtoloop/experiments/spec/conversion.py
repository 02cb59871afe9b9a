"""Between the plain data of an experiment file and the objects of the Python interface."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic_core import to_jsonable_python

from rtoloop.experiments.spec.catalog import find, reference_to
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.experiments.spec.files import locate_experiment, overridden, read_data
from rtoloop.hierarchy.errors import InputError, unknown
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.options import OptionError, Options
from rtoloop.plants.fitting.surrogate import SUFFIXES, Surrogate
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.process.black_box import BlackBox, Stepper
from rtoloop.plants.process.disturbances import Disturbance, Ramp, RandomWalk, Sine, Step
from rtoloop.plants.process.fmu import Fmu
from rtoloop.plants.process.replay import Replay

T = TypeVar("T")
DISTURBANCES: dict[str, type[Disturbance]] = {
    kind.key: kind for kind in (Step, Ramp, Sine, RandomWalk, Replay)
}


def load_experiment(
    experiment: str | Path, settings: Mapping[str, Any] | None = None
) -> Experiment:
    path = locate_experiment(experiment)
    return from_data(overridden(read_data(path), settings or {}), path.parent)


def from_data(data: Mapping[str, Any], folder: Path = Path()) -> Experiment:
    """Files that the data name are relative to `folder`."""
    options = dict(data)
    if "plant" in data:
        options["plant"] = _at("plant", plant_from, data["plant"], folder)
    if "model" in data:
        options["model"] = _at("model", _model_from, data["model"], data.get("plant"), folder)
    if "disturbances" in data:
        if not isinstance(entries := data["disturbances"], list):
            raise InputError(
                "disturbances: head each one with [[disturbances]], in double brackets"
            )
        options["disturbances"] = [
            _at(f"disturbances.{i}", _disturbance_from, e, folder) for i, e in enumerate(entries)
        ]
    if "strategies" in data:
        options["strategies"] = {
            name: {
                label: _at(
                    f"strategies.{name}.{label}", _layer_from, layer, data.get("plant"), folder
                )
                for label, layer in _at(f"strategies.{name}", _table, layers).items()
            }
            for name, layers in _at("strategies", _table, data["strategies"]).items()
        }
    return Experiment(**options)


def _at(path: str, build: Callable[..., T], *arguments: Any) -> T:
    try:
        return build(*arguments)
    except OptionError as error:
        raise OptionError(
            [(".".join(filter(None, (path, inner))), text) for inner, text in error.faults]
        ) from None
    except InputError as error:
        raise OptionError([(path, str(error))]) from None


def _table(value: Any, key: str = "") -> dict[str, Any]:
    """With `key`, plain text is short for a table of that one entry."""
    if key and isinstance(value, str):
        return {key: value}
    if not isinstance(value, dict):
        raise InputError(f"expected a table such as {{ key = value }}, not {value!r:.60}")
    return dict(value)


def _reference(options: dict[str, Any], *keys: str) -> Any:
    for key in keys:
        if key in options:
            return options.pop(key)
    strays = "".join(
        f"; {error}" for key in options if "mean" in str(error := unknown("key", key, keys))
    )
    raise InputError(f'say what this is, with {keys[0]} = "..." (see `rtoloop list`){strays}')


def _built(cls: type[Options], options: dict[str, Any], folder: Path) -> Any:
    files = [
        key for key, field in cls.model_fields.items() if field.annotation in (Path, Path | None)
    ]
    return cls(
        **options
        | {
            key: (folder / options[key]).resolve()
            for key in files
            if isinstance(options.get(key), str)
        }
    )


def plant_from(data: Any, folder: Path = Path()) -> Plant | BlackBox:
    options = _table(data, "name")
    reference = _reference(options, "name", "use")
    if isinstance(reference, str) and reference.endswith(".fmu"):
        return _built(Fmu, options | {"file": reference}, folder)
    if isinstance(reference, str) and reference.lower().endswith(SUFFIXES):
        return _built(Surrogate, options | {"file": reference}, folder)
    cls = find("plant", reference, folder)
    if issubclass(cls, Plant | BlackBox):
        return _built(cls, options, folder)
    if not callable(getattr(cls, "step", None)):
        raise InputError(
            f"{reference} is not a plant: derive it from rl.Plant, or give it a method step"
        )
    return Stepper.of_class(cls, options)


def _model_from(data: Any, plant: Any, folder: Path) -> Plant:
    """Without a name of its own, a model is the plant's kind and options, at the declared parameters."""
    options = _table(data, "name")
    if not {"name", "use"} & options.keys():
        options = {
            key: value for key, value in _table(plant or {}, "name").items() if key != "parameters"
        } | options
    if not isinstance(model := plant_from(options, folder), Plant):
        raise InputError("a model needs equations: name a declared plant here, not a black box")
    return model


def _disturbance_from(data: Any, folder: Path) -> Disturbance:
    options = _table(data)
    if len(keys := [key for key in DISTURBANCES if key in options]) != 1:
        strays = [
            key
            for key in options
            if not any(key in kind.model_fields for kind in DISTURBANCES.values())
        ]
        hint = f"; {unknown('key', strays[0], DISTURBANCES)}" if strays else ""
        raise InputError(f"give exactly one of {', '.join(DISTURBANCES)}{hint}")
    return _built(DISTURBANCES[keys[0]], options, folder)


def _layer_from(data: Any, plant: Any, folder: Path) -> Layer:
    options = _table(data, "use")
    cls = find("layer", reference := _reference(options, "use"), folder)
    if not issubclass(cls, Layer):
        raise InputError(f"{reference} is not a layer: derive it from rl.Layer")
    if "model" in options:
        options["model"] = _at("model", _model_from, options["model"], plant, folder)
    return _built(cls, options, folder)


def to_data(value: Any) -> Any:
    """The plain data that `from_data` turns back into this, with every default written out."""
    if isinstance(value, Options):
        data = to_data(value.to_keywords())
        if isinstance(value, Fmu | Surrogate) and "file" in data:
            return {"name": data.pop("file")} | data
        if isinstance(value, Stepper):
            del data["simulator"]
            return (
                {"name": reference_to("plant", type(value.simulator))} | data.pop("options") | data
            )
        if isinstance(value, Plant | BlackBox):
            return {"name": reference_to("plant", type(value))} | data
        return (
            {"use": reference_to("layer", type(value))} | data if isinstance(value, Layer) else data
        )
    if isinstance(value, Mapping):
        return {str(key): to_data(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [to_data(item) for item in value]
    return to_jsonable_python(
        value, fallback=lambda other: other.tolist() if hasattr(other, "tolist") else repr(other)
    )
