"""Send classes and objects that no file can name, such as a notebook's, to other processes."""

import io
import sys
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from rtoloop.experiments.spec.user_files.scanning import is_installed
from rtoloop.hierarchy.errors import InputError


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes the user's modules that the pickle only refers to."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.modules: dict[Path, Path] = {}

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if isinstance(value, ModuleType):
            self._note(value.__name__)
        elif isinstance(value, type | FunctionType) and reduced is NotImplemented:
            self._note(value.__module__)
        elif isinstance(value, type) and hasattr(value, "__pydantic_parent_namespace__"):
            # Pydantic keeps every local variable of the function that a class is defined in.
            attributes = reduced[2][0]
            attributes["__pydantic_parent_namespace__"] = None
        return reduced

    def _note(self, module_name: str) -> None:
        written = getattr(sys.modules.get(module_name), "__file__", None)
        if module_name == "__main__" or not written:
            return
        file = Path(written).resolve()
        depth = module_name.count(".")
        if file.stem == "__init__":
            depth += 1
        if not is_installed(file) and depth < len(file.parents):
            self.modules[file] = file.parents[depth]


def pickled(data: Any) -> tuple[bytes, dict[Path, Path]]:
    """The pickle, and the user's modules that it needs, each with the folder to import it from."""
    stream = io.BytesIO()
    pickler = _Pickler(stream)
    try:
        pickler.dump(data)
    except Exception as error:
        raise InputError(
            f"the plant or a layer cannot be sent to the processes that make the runs ({error}): "
            "put its class in a .py file, and let it open files and connections itself"
        ) from None
    return stream.getvalue(), pickler.modules
