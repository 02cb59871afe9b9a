"""Find plants, layers and experiments: built in, installed by others, or in a user's file."""

import importlib
import os
import pkgutil
import sys
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Literal

from rtoloop.experiments.spec.paths import locate, split_reference
from rtoloop.experiments.spec.user_files.loading import load_module
from rtoloop.experiments.spec.user_files.scanning import is_installed
from rtoloop.hierarchy.errors import InputError, require_known, unknown
from rtoloop.plants.modelling.linear_plant import LinearPlant

Family = Literal["plant", "layer"]
_PACKAGES = {
    "plant": ["plants.builtin"],
    "layer": ["layers.estimation", "layers.rto", "layers.control", "layers.soc"],
}
_SESSION = "<session>"
"""Stands in place of the file of a class that has none, as one from a notebook."""


@cache
def built_in(family: Family) -> dict[str, type]:
    """The classes that run as they are, by the `name` that they state."""
    found = {}
    for package_name in _PACKAGES[family]:
        package = importlib.import_module(f"rtoloop.{package_name}")
        for info in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            for cls in _classes(importlib.import_module(info.name)).values():
                if cls.__module__ == info.name and _can_run(cls):
                    found[vars(cls)["name"]] = cls
    return dict(sorted(found.items()))


def _can_run(cls: type) -> bool:
    """A class that states `family` beside its `name` is a base, and only names a tuning."""
    return isinstance(vars(cls).get("name"), str) and not vars(cls).get("family")


def named(family: Family) -> dict[str, type]:
    """The built-in classes, and the linear plant, which needs its matrices before it can run."""
    if family == "plant":
        return built_in(family) | {LinearPlant.name: LinearPlant}
    return built_in(family)


def installed(family: Family) -> dict[str, EntryPoint]:
    """The entry points of the groups "rtoloop.plants" and "rtoloop.layers", not yet loaded."""
    return {point.name: point for point in entry_points(group=f"rtoloop.{family}s")}


def built_in_experiments() -> dict[str, Path]:
    files = sorted((Path(__file__).parents[1] / "builtin").glob("*.toml"))
    return {file.stem: file for file in files}


def find(family: Family, reference: object, folder: Path = Path()) -> type:
    """The class for a name, for "package.module:Name", or for "file.py:Name" from `folder`."""
    if isinstance(reference, type):
        return reference
    if not isinstance(reference, str):
        example = next(iter(built_in(family)))
        raise InputError(f'name a {family} with text, such as "{example}" or "file.py:Name"')
    file, class_name = split_reference(reference)
    if file != reference:
        return _class_in(load_module(locate(folder, file)), class_name, file)
    if reference.endswith(".py"):
        raise InputError(f'name the class too: "{reference}:Name"')
    if reference in named(family):
        return named(family)[reference]
    entries = installed(family)
    if reference in entries:
        return entries[reference].load()
    module_name, _, class_name = reference.rpartition(":")
    if module_name == _SESSION:
        raise InputError(
            f"{class_name} was defined in a notebook or a function, and so was not saved: put the "
            f'class in a .py file, and name it here as "file.py:{class_name}"'
        )
    if all(part.isidentifier() for part in module_name.split(".")):
        return _class_in(_imported(module_name, class_name), class_name, module_name)
    raise unknown(family, reference, [*built_in(family), *entries])


def reference_to(family: Family, cls: type) -> str:
    """What `find` takes to give this class. One that no file holds is marked as such."""
    name = getattr(cls, "name", "")
    if isinstance(name, str) and named(family).get(name) is cls:
        return name
    for name, point in installed(family).items():
        if (point.module, point.attr) == (cls.__module__, cls.__qualname__):
            return name
    return class_reference(cls)


def class_reference(cls: type) -> str:
    """A class by its file, or by its module if that is installed."""
    file = source_file(cls)
    if file is None:
        return f"{_SESSION}:{cls.__name__}"
    if is_installed(file) and cls.__module__ != "__main__":
        return f"{cls.__module__}:{cls.__name__}"
    return f"{file}:{cls.__name__}"


def source_file(cls: type) -> Path | None:
    """The Python file whose running gives this class, if there is one."""
    module = sys.modules.get(cls.__module__)
    file = getattr(module, "__file__", None)
    if file is None:
        file = _file_of_methods(cls)
    elif not _is_member(cls, module):
        return None
    if file is None or not os.path.isfile(file):
        return None
    path = Path(file).resolve()
    return path if path.suffix == ".py" or is_installed(path) else None


def _is_member(cls: type, module: object) -> bool:
    """A module that has been reloaded holds a newer class of the same name, which will do."""
    member = getattr(module, cls.__name__, None)
    return member is cls or (member is not None and cls.__qualname__ == cls.__name__)


def _file_of_methods(cls: type) -> str | None:
    """A file that `runpy` has run leaves no module behind, but its functions still know it."""
    for member in vars(cls).values():
        namespace = getattr(member, "__globals__", {})
        if namespace.get(cls.__name__) is cls:
            return namespace.get("__file__")
    return None


def _imported(module_name: str, class_name: str) -> ModuleType:
    try:
        return importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        raise InputError(
            f"the package {error.name} is not installed: install it, or name a file, as in "
            f'"{module_name}.py:{class_name}"'
        ) from None


def _classes(module: ModuleType) -> dict[str, type]:
    members = vars(module).copy()  # Another thread's import may add to a package meanwhile.
    return {name: member for name, member in members.items() if isinstance(member, type)}


def _class_in(module: ModuleType, name: str, place: str) -> type:
    classes = _classes(module)
    require_known(f"class in {place}:", [name], classes)
    return classes[name]
