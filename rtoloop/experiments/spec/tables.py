"""From the tables of an experiment file to plants, layers and disturbances.

In Python, an object may stand wherever a table does.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rtoloop.experiments.spec.catalog import find
from rtoloop.experiments.spec.paths import (
    PLANT_SUFFIX,
    expand_folder,
    locate,
    path_options,
    with_texts,
)
from rtoloop.experiments.spec.plant_files import read_plant
from rtoloop.experiments.spec.python_objects import as_written, is_simulator, labelled
from rtoloop.hierarchy.errors import InputError, briefly, unknown
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.options import OptionError, Options
from rtoloop.plants.fitting.surrogate import SUFFIXES, Surrogate
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.process.black_box import BlackBox, Stepper
from rtoloop.plants.process.disturbances import Disturbance, Ramp, RandomWalk, Sine, Step
from rtoloop.plants.process.draws import Draw
from rtoloop.plants.process.fmu import Fmu
from rtoloop.plants.process.opcua.plant import SCHEME, OpcUa
from rtoloop.plants.process.random_variation import RandomVariation
from rtoloop.plants.process.replay import Replay
from rtoloop.plants.process.upsets import Upset

DISTURBANCES: dict[str, type[Disturbance]] = {
    kind.key: kind for kind in (Step, Ramp, Sine, RandomWalk, RandomVariation, Draw, Replay, Upset)
}
_WRITTEN = (str, Path, Mapping)
"""How a file gives a plant or a layer."""


def with_objects(keys: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """An experiment's keys, with an object for each table. Files are relative to `folder`."""
    options = with_texts(dict(keys), lambda text: expand_folder(text, folder))
    plant = options.get("plant")
    if isinstance(plant, _WRITTEN):
        with _under("plant"):
            options["plant"] = plant_from(plant, folder)
    if not isinstance(options.get("model"), Plant | None):
        with _under("model"):
            options |= _model_and_error(options.pop("model"), plant, folder)
    if "disturbances" in options:
        options["disturbances"] = _disturbances_from(options["disturbances"], folder)
    if "strategies" in options:
        with _under("strategies"):
            options["strategies"] = _strategies_from(options["strategies"], plant, folder)
    return options


def plant_from(data: Any, folder: Path = Path()) -> Plant | BlackBox:
    if is_simulator(data):
        return Stepper(simulator=data)
    options = _table(data, short_for="name")
    reference = _pop_reference(options, "name", "use")
    if is_simulator(reference):
        return Stepper(simulator=reference, **options)
    if isinstance(reference, str) and reference.startswith(SCHEME):
        return _built(OpcUa, options | {"url": reference}, folder)
    if isinstance(reference, str) and reference.endswith(PLANT_SUFFIX):
        return read_plant(locate(folder, reference), options)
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
    return {"model": model, "model_error": error} if options else {"model_error": error}


def _model_from(data: Any, plant: Any, folder: Path) -> Plant:
    """A model with no name of its own is the plant, but at its declared parameters."""
    if isinstance(data, Plant):
        return data
    options = _table(data, short_for="name")
    if "name" not in options and "use" not in options:
        written = {"name": plant} if is_simulator(plant) else as_written(plant or {})
        inherited = _table(written, short_for="name")
        inherited.pop("parameters", None)
        options = inherited | options
    model = plant_from(options, folder)
    if not isinstance(model, Plant):
        raise InputError("a model needs equations: name a declared plant here, not a black box")
    return model


def _disturbances_from(entries: Any, folder: Path) -> list[Disturbance]:
    if isinstance(entries, Disturbance):
        raise InputError("disturbances: put it in a list")
    if isinstance(entries, _WRITTEN) or not isinstance(entries, Iterable):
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
    if isinstance(data, list | tuple) and any(isinstance(each, Layer) for each in data):
        raise InputError('give each list of layers a name, as in {"mine": [rto, mpc]}')
    strategies: dict[str, dict[str, Layer]] = {}
    for name, written in _table(data).items():
        with _under(name):
            strategies[name] = _layers_from(written, plant, folder)
    return strategies


def _layers_from(data: Any, plant: Any, folder: Path) -> dict[str, Layer]:
    """Layers in a list are labelled by their names."""
    is_list = isinstance(data, list | tuple)
    if is_list and any(isinstance(each, Mapping) and "use" not in each for each in data):
        is_list = False  # A file has [[strategies.NAME]], which `_table` refuses.
    layers = {}
    for label, layer in enumerate(data) if is_list else _table(data).items():
        with _under(str(label)):
            layers[str(label)] = _layer_from(layer, plant, folder)
    return labelled(list(layers.values())) if is_list else layers


def _layer_from(data: Any, plant: Any, folder: Path) -> Layer:
    if isinstance(data, Layer):
        if not isinstance(data.model, _WRITTEN):
            return data
        with _under("model"):
            return data.model_copy(update={"model": _model_from(data.model, plant, folder)})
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
    if short_for and isinstance(value, str | Path):
        return {short_for: str(value)}
    if isinstance(value, type):
        raise InputError(f"pass an instance: {value.__name__}()")
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table such as {{ key = value }}, not {briefly(value)}")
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
