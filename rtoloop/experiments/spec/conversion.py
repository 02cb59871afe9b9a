"""Between the plain data of an experiment file and the objects of the Python interface."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from rtoloop.experiments.spec.catalog import Family, class_reference, reference_to
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.experiments.spec.files import locate_experiment, overridden, read_data
from rtoloop.experiments.spec.python_objects import as_table, as_written, is_simulator
from rtoloop.experiments.spec.tables import with_objects
from rtoloop.hierarchy.errors import InputError, briefly
from rtoloop.hierarchy.options import Options

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
"""The part of an object's default `repr` that differs from one process to the next."""


def load_experiment(
    experiment: Experiment | str | Path, settings: Mapping[str, Any] | None = None
) -> Experiment:
    """A built-in experiment, a TOML file, or a copy of an experiment.

    `settings` overrides its keys, by dotted path.
    """
    if isinstance(experiment, Experiment) and not settings:
        return Experiment(**experiment.given())  # Its keys may have been assigned to since.
    data, folder = written(experiment)
    return from_data(overridden(data, as_written(settings or {})), folder)


def written(experiment: Experiment | str | Path) -> tuple[dict[str, Any], Path]:
    """The experiment as in a file, and the folder that its paths are relative to."""
    if isinstance(experiment, Experiment):
        folder = experiment.sweep.folder if experiment.sweep else Path()
        return as_written(experiment), folder.absolute()
    if not isinstance(experiment, str | Path):
        raise InputError(
            f"{briefly(experiment)} is not an experiment: give an rl.Experiment, a name or a file"
        )
    path = locate_experiment(experiment)
    return read_data(path), path.parent


def from_data(data: Mapping[str, Any], folder: Path = Path()) -> Experiment:
    """Files that the data name are relative to `folder`."""
    experiment = Experiment(**with_objects(data, folder))
    if experiment.sweep is not None:
        experiment.sweep = experiment.sweep.read_from(folder)
    return experiment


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
