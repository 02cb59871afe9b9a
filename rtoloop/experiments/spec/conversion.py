"""Between the plain data of an experiment file and the objects of the Python interface."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from rtoloop.experiments.spec.catalog import Family, class_reference, find, reference_to
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.experiments.spec.files import locate_experiment, overridden, read_data
from rtoloop.experiments.spec.paths import expand_folder, locate, path_options, with_texts
from rtoloop.experiments.spec.python_objects import as_table, as_written, is_simulator
from rtoloop.hierarchy.errors import InputError, unknown
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.options import OptionError, Options
from rtoloop.plants.fitting.surrogate import SUFFIXES, Surrogate
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.process.black_box import BlackBox, Stepper
from rtoloop.plants.process.disturbances import Disturbance, Ramp, RandomWalk, Sine, Step
from rtoloop.plants.process.draws import Draw
from rtoloop.plants.process.fmu import Fmu
from rtoloop.plants.process.random_variation import RandomVariation
from rtoloop.plants.process.replay import Replay
from rtoloop.plants.process.upsets import Upset

DISTURBANCES: dict[str, type[Disturbance]] = {
    kind.key: kind for kind in (Step, Ramp, Sine, RandomWalk, RandomVariation, Draw, Replay, Upset)
}
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
"""The part of an object's default `repr` that differs from one process to the next."""


def load_experiment(
    experiment: str | Path, settings: Mapping[str, Any] | None = None
) -> Experiment:
    path = locate_experiment(experiment)
    data = overridden(read_data(path), as_written(settings or {}))
    return from_data(data, path.parent)


def from_data(data: Mapping[str, Any], folder: Path = Path()) -> Experiment:
    """Files that the data name are relative to `folder`."""
    options = with_texts(dict(data), lambda text: expand_folder(text, folder))
    plant = options.get("plant")
    if "plant" in options:
        with _under("plant"):
            options["plant"] = plant_from(plant, folder)
    if "model" in options:
        with _under("model"):
            options |= _model_and_error(options["model"], plant, folder)
    if "disturbances" in options:
        options["disturbances"] = _disturbances_from(options["disturbances"], folder)
    if "strategies" in options:
        with _under("strategies"):
            options["strategies"] = _strategies_from(options["strategies"], plant, folder)
    experiment = Experiment(**options)
    if experiment.sweep is not None:
        experiment.sweep = experiment.sweep.read_from(folder)
    return experiment


def plant_from(data: Any, folder: Path = Path()) -> Plant | BlackBox:
    if is_simulator(data):
        return Stepper(simulator=data)
    options = _table(data, short_for="name")
    reference = _pop_reference(options, "name", "use")
    if is_simulator(reference):
        return Stepper(simulator=reference, **options)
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


def _model_and_error(data: Any, plant: Any, folder: Path) -> dict[str, Any]:
    """An experiment's `model` and `model_error`. With `error` alone, the model is the plant.

    A user's plant that has an option called `error` keeps it.
    """
    options = _table(data, short_for="name")
    if "error" not in options:
        return {"model": _model_from(options, plant, folder)}
    with suppress(InputError):
        return {"model": _model_from(options, plant, folder)}
    error = options.pop("error")
    model = _model_from(options, plant, folder)
    return {"model": model if options else None, "model_error": error}


def _model_from(data: Any, plant: Any, folder: Path) -> Plant:
    """A model with no name of its own is the plant, but at its declared parameters."""
    options = _table(data, short_for="name")
    if "name" not in options and "use" not in options:
        inherited = _table(plant or {}, short_for="name")
        inherited.pop("parameters", None)
        options = inherited | options
    model = plant_from(options, folder)
    if not isinstance(model, Plant):
        raise InputError("a model needs equations: name a declared plant here, not a black box")
    return model


def _disturbances_from(entries: Any, folder: Path) -> list[Disturbance]:
    if not isinstance(entries, list):
        raise InputError("disturbances: head each one with [[disturbances]], in double brackets")
    disturbances = []
    for number, entry in enumerate(entries):
        with _under(f"disturbances.{number}"):
            disturbances.append(_disturbance_from(entry, folder))
    return disturbances


def _disturbance_from(data: Any, folder: Path) -> Disturbance:
    if isinstance(data, Disturbance):
        return data
    options = _table(data)
    kinds = [kind for key, kind in DISTURBANCES.items() if key in options]
    if len(kinds) == 1:
        return _built(kinds[0], options, folder)
    message = f"give exactly one of {', '.join(DISTURBANCES)}"
    for key in options:
        if all(key not in kind.model_fields for kind in DISTURBANCES.values()):
            raise InputError(f"{message}; {unknown('key', key, DISTURBANCES)}")
    raise InputError(message)


def _strategies_from(data: Any, plant: Any, folder: Path) -> dict[str, dict[str, Layer]]:
    strategies: dict[str, dict[str, Layer]] = {}
    for name, written in _table(data).items():
        strategies[name] = {}
        with _under(name):
            layers = {} if written == [] else _table(written)
            for label, layer in layers.items():
                with _under(label):
                    strategies[name][label] = _layer_from(layer, plant, folder)
    return strategies


def _layer_from(data: Any, plant: Any, folder: Path) -> Layer:
    options = _table(data, short_for="use")
    reference = _pop_reference(options, "use")
    cls = find("layer", reference, folder)
    if not issubclass(cls, Layer):
        raise InputError(f"{reference} is not a layer: derive it from rl.Layer")
    if options.get("model") is not None:
        with _under("model"):
            options["model"] = _model_from(options["model"], plant, folder)
    return _built(cls, options, folder)


@contextmanager
def _under(key: str) -> Iterator[None]:
    """Put this key in front of the dotted path of any fault."""
    try:
        yield
    except OptionError as error:
        faults = [(f"{key}.{path}" if path else key, text) for path, text in error.faults]
        raise OptionError(faults) from None
    except InputError as error:
        raise OptionError([(key, str(error))]) from None


def _table(value: Any, short_for: str = "") -> dict[str, Any]:
    """A copy of a table. Plain text may be short for a table with the one key `short_for`."""
    if short_for and isinstance(value, str):
        return {short_for: value}
    if not isinstance(value, dict):
        raise InputError(f"expected a table such as {{ key = value }}, not {value!r:.60}")
    return dict(value)


def _pop_reference(options: dict[str, Any], *keys: str) -> Any:
    """Take out the entry that says which class the options are for. It has one of these keys."""
    for key in keys:
        if key in options:
            return options.pop(key)
    message = f'say what this is, with {keys[0]} = "..." (see `rtoloop list`)'
    for key in options:
        hint = str(unknown("key", key, keys))
        if "did you mean" in hint:
            message += f"; {hint}"
    raise InputError(message)


def _built(cls: type[Options], options: dict[str, Any], folder: Path) -> Any:
    for key in path_options(cls):
        if isinstance(options.get(key), str):
            options = options | {key: locate(folder, options[key])}
    return cls(**options)


def to_data(value: Any) -> Any:
    """The plain data that `from_data` turns back into this, with every default written out.

    What plain data cannot hold, such as a function, is described in words.
    """
    if isinstance(value, Options):
        return to_data(as_table(value, value.to_keywords(), _reference))
    if isinstance(value, Mapping):
        return {str(key): to_data(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [to_data(item) for item in value]
    if isinstance(value, type):
        return class_reference(value)
    if is_simulator(value):
        return class_reference(type(value))
    return to_jsonable_python(value, fallback=_described)


def _reference(family: Family, value: object) -> str:
    return reference_to(family, type(value))


def _described(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    return _ADDRESS.sub("", repr(value))
