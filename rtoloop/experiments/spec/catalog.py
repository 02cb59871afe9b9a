"""Find plants, layers and experiments: built in, installed by other packages, or in a user's file."""

import hashlib
import importlib
import inspect
import pkgutil
import sys
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from pydantic import PydanticUserError

from rtoloop.hierarchy.errors import InputError, require_known, unknown
from rtoloop.plants.modelling.linear_plant import LinearPlant

Family = Literal["plant", "layer"]
_PACKAGES = {
    "plant": ["plants.builtin"],
    "layer": ["layers.estimation", "layers.rto", "layers.control", "layers.soc"],
}


@cache
def built_in(family: Family) -> dict[str, type]:
    """Classes that state a `name`. Those that state `family` beside it are bases, and only name a tuning."""
    found = {}
    for package in _PACKAGES[family]:
        parent = importlib.import_module(f"rtoloop.{package}")
        for info in pkgutil.walk_packages(parent.__path__, f"{parent.__name__}."):
            for member in vars(importlib.import_module(info.name)).values():
                own = (
                    vars(member)
                    if isinstance(member, type) and member.__module__ == info.name
                    else {}
                )
                if isinstance(own.get("name"), str) and not own.get("family"):
                    found[own["name"]] = member
    return dict(sorted(found.items()))


def installed(family: Family) -> dict[str, Any]:
    """The entry points of the groups "rtoloop.plants" and "rtoloop.layers", not yet loaded."""
    return {point.name: point for point in entry_points(group=f"rtoloop.{family}s")}


def built_in_experiments() -> dict[str, Path]:
    return {
        path.stem: path for path in sorted((Path(__file__).parents[1] / "builtin").glob("*.toml"))
    }


def find(family: Family, reference: object, folder: Path = Path()) -> type:
    """The class for a name, or for "file.py:Name" with the file relative to `folder`."""
    if not isinstance(reference, str):
        raise InputError(
            f'name a {family} with text, such as "{next(iter(built_in(family)))}" or "file.py:Name"'
        )
    file, _, name = reference.rpartition(":")
    if file.endswith(".py"):
        module = _module(folder / file)
        classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
        require_known(f"class in {file}:", [name], classes)
        return classes[name]
    if reference.endswith(".py"):
        raise InputError(f'name the class too: "{reference}:Name"')
    if reference in built_in(family):
        return built_in(family)[reference]
    if (
        family == "plant" and reference == LinearPlant.name
    ):  # Not among the built-in ones, which run as they are.
        return LinearPlant
    if reference in (others := installed(family)):
        return others[reference].load()
    raise unknown(family, reference, [*built_in(family), *others])


def reference_to(family: Family, cls: type) -> str:
    """What `find` takes to give this class. A class that has no file is recorded by its name alone."""
    if built_in(family).get(name := getattr(cls, "name", "")) is cls or cls is LinearPlant:
        return name
    for name, point in installed(family).items():
        if (point.module, point.attr) == (cls.__module__, cls.__qualname__):
            return name
    try:
        return f"{Path(inspect.getfile(cls)).resolve()}:{cls.__name__}"
    except (TypeError, OSError):
        return cls.__name__


def _module(path: Path) -> ModuleType:
    path = path.resolve()
    if not path.is_file():
        raise InputError(
            f"there is no file {path}: paths in an experiment are relative to its own folder"
        )
    source = path.read_bytes()
    name = f"rtoloop_user_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        if str(path.parent) not in sys.path:
            sys.path.append(
                str(path.parent)
            )  # Last, so that its neighbours are found but shadow nothing.
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException as error:
            del sys.modules[name]
            if isinstance(error, SyntaxError):
                raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from None
            if isinstance(error, PydanticUserError):
                cause = error.message.partition(". ")[0]
                raise InputError(
                    f"{path}: {cause}; check its spelling, or give an option its type, as in `gain: float = 1`"
                ) from None
            raise
    return sys.modules[name]
