"""What `rtoloop soc` may be pointed at."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtoloop.experiments.spec.catalog import find
from rtoloop.experiments.spec.conversion import plant_from
from rtoloop.experiments.spec.files import overridden, read_data
from rtoloop.experiments.studies.soc.subject import Subject, subject_of
from rtoloop.hierarchy.errors import InputError
from rtoloop.layers.soc import files
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.fitting import surrogate
from rtoloop.plants.fitting.outline import Outline
from rtoloop.plants.fitting.surrogate import Surrogate
from rtoloop.plants.modelling.plant import Plant

_NEEDS_OUTLINE = (
    "say what its variables are with --model outline.toml, a file with the keys inputs, disturbances, noise and "
    'limits, such as: inputs = { F1 = [8.5, 20] }, noise = { T2 = 1.0 }, limits = { "X2:min" = 35.5 }'
)


def open_subject(
    reference: str,
    model: str | None,
    settings: Mapping[str, Any],
    measurements: Sequence[str] | None,
) -> Subject:
    """`settings` change the plant, or else the model that describes it."""
    path = Path(reference)
    if path.suffix.lower() in files.SUFFIXES:
        if model or settings:
            raise InputError("--model and --set do not apply to a file of matrices")
        problem = files.load(path)
        return Subject(path.name, problem if measurements is None else problem.subset(measurements))
    if path.suffix.lower() in surrogate.SUFFIXES:
        if not (model and model.endswith(".toml")):
            raise InputError(f"{path.name} holds only samples: {_NEEDS_OUTLINE}")
        fitted = Surrogate(**_outline(model, {**settings, "file": path}))
        return replace(subject_of(fitted, measurements), name=path.name)
    if path.suffix != ".fmu" and (path.is_file() or len(path.parts) > 1) and ".py" not in path.name:
        raise InputError(
            f"cannot design from {path}: give a plant, or a file .npz, .mat, .csv, .xlsx or .fmu"
        )
    if path.suffix != ".fmu" and issubclass(find("plant", reference), Plant):
        if model:
            raise InputError(f"{reference} has equations of its own: leave out --model")
        plant = _declared(reference, settings)
        if held := [name for name in model_of(plant).inputs if name in settings]:
            raise InputError(
                f"{held[0]} is an input, which the optimum decides: set {held[0]}:min or {held[0]}:max"
            )
        return subject_of(plant, measurements)
    if not model:
        raise InputError(
            f"{reference} is a black box: name a declared plant with --model, or {_NEEDS_OUTLINE}"
        )
    described = (
        Outline(**_outline(model, settings))
        if model.endswith(".toml")
        else _declared(model, settings)
    )
    return replace(subject_of(plant_from(reference), measurements, model=described), name=path.name)


def _outline(file: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    if not Path(file).is_file():
        raise InputError(f"there is no file {file}")
    return overridden(read_data(Path(file)), _keyed(Surrogate, settings))


def _declared(reference: str, settings: Mapping[str, Any]) -> Plant:
    if not issubclass(cls := find("plant", reference), Plant):
        raise InputError(f"{reference} declares no variables: derive it from rl.Plant")
    return cls(**overridden({}, _keyed(cls, settings)))


def _keyed(cls: type[Plant], settings: Mapping[str, Any]) -> dict[str, Any]:
    """What is not an option is a nominal value."""
    return {
        key if key.split(".")[0] in cls.model_fields else f"parameters.{key}": v
        for key, v in settings.items()
    }
