"""A design problem from a NumPy or MATLAB file."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Names
from rtoloop.layers.soc.problem import SocProblem
from rtoloop.plants.data.paths import local_path

SUFFIXES = (".npz", ".mat")
_SPELLINGS = {
    "Gy": ("Gy", "G"),
    "Gyd": ("Gyd", "Gd"),
    "Juu": ("Juu",),
    "Jud": ("Jud",),
    "Wd": ("Wd",),
    "Wn": ("Wn",),
}
_WANTED = ("Gy", "G", "Gyd", "Gd", "Juu", "Jud", "Wd", "Wn", "measurements")
_SAVE_AS_V7 = "load it in MATLAB or Octave, and save it with save('problem.mat', '-v7')"


def load(file: str | Path) -> SocProblem:
    """Read Gy (or G), Gyd (or Gd), Juu, Jud, Wd and Wn from an .npz or a .mat file.

    It may name the rows of Gy in `measurements`.
    """
    path = local_path(file)
    variables = _read(path)
    matrices: dict[str, Any] = {}
    for key, spellings in _SPELLINGS.items():
        if present := [name for name in spellings if name in variables]:
            matrices[key] = variables[present[0]]
    if missing := [key for key in _SPELLINGS if key not in matrices]:
        raise InputError(
            f"{path} has no {', '.join(missing)}: "
            "it needs Gy (or G), Gyd (or Gd), Juu, Jud, Wd and Wn"
        )

    # SciPy saves a vector as a row, where one input or one disturbance needs a column.
    if np.size(matrices["Juu"]) == 1 and _is_row(matrices["Gy"]):
        matrices["Gy"] = np.ravel(matrices["Gy"])
    if np.size(matrices["Wd"]) == 1 and _is_row(matrices["Gyd"]):
        matrices["Gyd"] = np.ravel(matrices["Gyd"])
        matrices["Jud"] = np.ravel(matrices["Jud"])
    return SocProblem(**matrices, measurements=_names(variables.get("measurements", ())))


def _read(path: Path) -> dict[str, Any]:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} is neither an .npz nor a .mat file: save the matrices as one")
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    is_numpy = path.suffix.lower() == ".npz"
    try:
        return _read_numpy(path) if is_numpy else _read_matlab(path)
    except InputError:
        raise
    except Exception:  # The readers raise whatever a damaged file leads them into.
        remedy = "save it again" if is_numpy else _SAVE_AS_V7
        raise InputError(
            f"cannot read {path}: it is damaged, or not what its suffix says; {remedy}"
        ) from None


def _read_numpy(path: Path) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as archive:
        try:
            return {key: archive[key] for key in _WANTED if key in archive}
        except ValueError:
            raise InputError(
                f"{path} holds pickled objects, which are never loaded: save plain arrays"
            ) from None


def _read_matlab(path: Path) -> dict[str, Any]:
    from scipy.io import matlab  # It is slow to import.
    from scipy.sparse import issparse

    major_version, _ = matlab.matfile_version(str(path))
    if major_version == 2:
        raise InputError(f"{path} is in MATLAB's format 7.3, which is not read: {_SAVE_AS_V7}")
    variables = matlab.loadmat(path, variable_names=list(_WANTED))
    if major_version == 1:
        variables.update(_matlab_objects(path))

    for name in _WANTED:
        value = variables.get(name)
        if issparse(value):
            variables[name] = variables[name].toarray()
        elif value is not None and _holds_objects(value):
            converter = "cellstr" if name == "measurements" else "double"
            raise InputError(
                f"{name} in {path} is a MATLAB string array or other object, which is not read: "
                f"convert it with {name} = {converter}({name}), and save it again"
            )
    return variables


def _matlab_objects(path: Path) -> dict[str, Any]:
    """SciPy calls each object "None", so they are read one by one. The first field is the name."""
    from scipy.io import matlab

    objects = {}
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        for label, content in matlab.varmats_from_mat(file):
            if label == "None":
                value = matlab.loadmat(content)[label]
                objects[value[0][0].decode()] = value
    return objects


def _holds_objects(value: Any) -> bool:
    """Whether it is an object, or a cell array with one."""
    if value.dtype.names:
        return True
    return value.dtype == object and any(map(_holds_objects, value.ravel()))


def _is_row(values: Any) -> bool:
    return np.shape(values)[:1] == (1,)


def _names(entries: Any) -> Names:
    """From text arrays, MATLAB's padded character matrices, or its cells."""
    return tuple("".join(np.ravel(entry).astype(str)).strip() for entry in np.ravel(entries))
