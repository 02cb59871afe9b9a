"""What `rtoloop soc` may be pointed at: matrices, samples, a plant or a black box."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtoloop.experiments.spec.catalog import find
from rtoloop.experiments.spec.files import overridden, read_data
from rtoloop.experiments.spec.tables import plant_from
from rtoloop.experiments.studies.soc.local_model import LocalModel, local_model_of
from rtoloop.hierarchy.errors import InputError
from rtoloop.layers.soc import files
from rtoloop.layers.soc.problem import SocProblem
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.data.paths import local_path
from rtoloop.plants.fitting import surrogate
from rtoloop.plants.fitting.outline import Outline
from rtoloop.plants.fitting.surrogate import Surrogate
from rtoloop.plants.modelling.plant import Plant

Settings = Mapping[str, Any]
Measurements = Sequence[str] | None
_NEEDS_OUTLINE = (
    "say what its variables are with --model outline.toml, a file with the keys inputs, "
    "disturbances, noise and limits, such as: inputs = { F1 = [8.5, 20] }, noise = { T2 = 1.0 }, "
    'limits = { "X2:min" = 35.5 }'
)


def open_source(
    source: Any, model: Any, settings: Settings, measurements: Measurements
) -> LocalModel:
    """`settings` change the plant, or else the `model` that describes it."""
    if isinstance(source, str | Path) and not isinstance(model, Plant | Mapping):
        return _of_names(str(source), model and str(model), settings, measurements)
    if settings:
        raise InputError("`settings` apply to names and files: give an object its own options")
    if isinstance(source, SocProblem):
        chosen = source if measurements is None else source.subset(measurements)
        return LocalModel(chosen, "matrices")
    return local_model_of(source, measurements, model=model)


def _of_names(
    reference: str, model: str | None, settings: Settings, measurements: Measurements
) -> LocalModel:
    path = local_path(reference)
    suffix = path.suffix.lower()
    if suffix in files.SUFFIXES:
        return _of_matrices(path, model, settings, measurements)
    if suffix in surrogate.SUFFIXES:
        return _of_samples(path, model, settings, measurements)
    if suffix == ".fmu":
        return _of_black_box(reference, model, settings, measurements)
    is_a_path = path.is_file() or len(path.parts) > 1
    if is_a_path and ".py" not in path.name:
        raise InputError(
            f"cannot design from {path}: give a plant, or a file .npz, .mat, .csv, .xlsx or .fmu"
        )
    if issubclass(find("plant", reference), Plant):
        return _of_plant(reference, model, settings, measurements)
    return _of_black_box(reference, model, settings, measurements)


def _of_matrices(
    path: Path, model: str | None, settings: Settings, measurements: Measurements
) -> LocalModel:
    if model or settings:
        raise InputError("--model and --set do not apply to a file of matrices")
    problem = files.load(path)
    return LocalModel(problem if measurements is None else problem.subset(measurements), path.name)


def _of_samples(
    path: Path, model: str | None, settings: Settings, measurements: Measurements
) -> LocalModel:
    if not (model and model.endswith(".toml")):
        raise InputError(f"{path.name} holds only samples: {_NEEDS_OUTLINE}")
    fitted = Surrogate(**_outline(model, {**settings, "file": path}))
    return replace(local_model_of(fitted, measurements), name=path.name)


def _of_plant(
    reference: str, model: str | None, settings: Settings, measurements: Measurements
) -> LocalModel:
    if model:
        raise InputError(f"{reference} has equations of its own: leave out --model")
    plant = _declared_plant(reference, settings)
    for name in model_of(plant).inputs:
        if name in settings:
            raise InputError(
                f"{name} is an input, which the optimum decides: set {name}:min or {name}:max"
            )
    return local_model_of(plant, measurements)


def _of_black_box(
    reference: str, model: str | None, settings: Settings, measurements: Measurements
) -> LocalModel:
    if not model:
        raise InputError(
            f"{reference} is a black box: name a declared plant with --model, or {_NEEDS_OUTLINE}"
        )
    if model.endswith(".toml"):
        description: Plant = Outline(**_outline(model, settings))
    else:
        description = _declared_plant(model, settings)
    local = local_model_of(plant_from(reference), measurements, model=description)
    return replace(local, name=local_path(reference).name)


def _outline(file: str, settings: Settings) -> dict[str, Any]:
    path = local_path(file)
    if not path.is_file():
        raise InputError(f"there is no file {file}")
    return overridden(read_data(path), _as_options(Surrogate, settings))


def _declared_plant(reference: str, settings: Settings) -> Plant:
    cls = find("plant", reference)
    if not issubclass(cls, Plant):
        raise InputError(f"{reference} declares no variables: derive it from rl.Plant")
    return cls(**overridden({}, _as_options(cls, settings)))


def _as_options(cls: type[Plant], settings: Settings) -> dict[str, Any]:
    """What is not an option of the plant is a nominal value, which goes into its `parameters`."""
    options = {}
    for key, value in settings.items():
        is_option = key.split(".")[0] in cls.model_fields
        options[key if is_option else f"parameters.{key}"] = value
    return options
