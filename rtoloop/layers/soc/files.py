"""A design problem from a NumPy or MATLAB file."""

from pathlib import Path
from typing import Any

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Names
from rtoloop.layers.soc.problem import SocProblem

SUFFIXES = (".npz", ".mat")
_KEYS = {"Gy": "G", "Gyd": "Gd", "Juu": "Juu", "Jud": "Jud", "Wd": "Wd", "Wn": "Wn"}
"""The matrices, each with its other name."""
_WANTED = (*_KEYS, *_KEYS.values(), "measurements")


def load(file: str | Path) -> SocProblem:
    """Read Gy (or G), Gyd (or Gd), Juu, Jud, Wd, Wn and, optionally, the names `measurements` from .npz or .mat."""
    path = Path(file)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} is neither an .npz nor a .mat file: save the matrices as one")
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    try:
        data = _numpy(path) if path.suffix.lower() == ".npz" else _matlab(path)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(f"{path} is in MATLAB's format 7.3: save it with the option -v7") from None
    except Exception:  # The readers raise whatever a damaged file leads them into.
        raise InputError(
            f"cannot read {path}: it is damaged, or not what its suffix says; save it again"
        ) from None
    if missing := [key for key, other in _KEYS.items() if key not in data and other not in data]:
        raise InputError(
            f"{path} has no {', '.join(missing)}: it needs Gy (or G), Gyd (or Gd), Juu, Jud, Wd and Wn"
        )
    matrices: dict[str, Any] = {key: data.get(key, data.get(other)) for key, other in _KEYS.items()}
    if np.size(matrices["Juu"]) == 1 and np.shape(matrices["Gy"])[:1] == (
        1,
    ):  # SciPy saves a vector as a row.
        matrices["Gy"] = np.ravel(matrices["Gy"])
    if np.size(matrices["Wd"]) == 1 and np.shape(matrices["Gyd"])[:1] == (1,):
        matrices["Gyd"], matrices["Jud"] = np.ravel(matrices["Gyd"]), np.ravel(matrices["Jud"])
    return SocProblem(**matrices, measurements=_names(data.get("measurements", ())))


def _numpy(path: Path) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as archive:
        try:
            return {key: archive[key] for key in _WANTED if key in archive}
        except ValueError:
            raise InputError(
                f"{path} holds pickled objects, which are never loaded: save plain arrays"
            ) from None


def _matlab(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat
    from scipy.sparse import issparse

    data = loadmat(path, variable_names=list(_WANTED))
    return {key: value.toarray() if issparse(value) else value for key, value in data.items()}


def _names(entries: Any) -> Names:
    """From text arrays, MATLAB's padded character matrices, or its cells."""
    return tuple("".join(np.ravel(entry).astype(str)).strip() for entry in np.ravel(entries))
