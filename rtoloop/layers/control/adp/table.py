"""What training leaves for the controller, and its file: NumPy arrays and JSON, with no pickle."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from zipfile import BadZipFile
from zlib import error as DecompressionError

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array, Names
from rtoloop.layers.control.adp.options import TrainingOptions

FILE_NAME = "table.npz"
"""In the folder that `rtoloop train` writes."""
_FORMAT_VERSION = 1
_BY_POINT = ("features", "J", "actions", "moves")
_ARRAYS = ("projection", "trend", "law", *_BY_POINT)


@dataclass(frozen=True, eq=False)
class Table:
    plant: str
    options: TrainingOptions
    """With every default worked out."""
    feature_names: Names
    projection: Array
    """Takes features to coordinates in which the distance is Euclidean."""
    trend: Array
    """The cost-to-go is interpolated around these times the squared features."""
    law: Array
    """(features, 1) @ law  is the linear fit to the recorded moves."""
    features: Array
    """A row for each point, as in all that follow."""
    J: Array
    """The cost-to-go."""
    actions: Array
    """The best ones, each from its anchor."""
    moves: Array
    """The same, each from the inputs before it."""
    ceiling: float
    """The cost-to-go far from all points."""

    @property
    def discount(self) -> float:
        return self.options.discount or 1.0

    def only(self, rows: Array) -> "Table":
        return replace(self, **{name: getattr(self, name)[rows] for name in _BY_POINT})

    def write(self, file: Path) -> None:
        header = {
            "format_version": _FORMAT_VERSION,
            "plant": self.plant,
            "options": self.options.to_keywords(),
            "feature_names": self.feature_names,
            "ceiling": self.ceiling,
        }
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        np.savez_compressed(file, header=json.dumps(header), **arrays)

    @staticmethod
    def read(file: Path) -> "Table":
        if not file.is_file():
            raise InputError(f"there is no table {file}: make one with `rtoloop train`")
        try:
            with file.open("rb") as stream, np.load(stream, allow_pickle=False) as saved:
                header = json.loads(str(saved["header"]))
                is_newer = header["format_version"] > _FORMAT_VERSION
                if not is_newer:
                    return Table(
                        plant=str(header["plant"]),
                        options=TrainingOptions(**header["options"]),
                        feature_names=tuple(header["feature_names"]),
                        ceiling=float(header["ceiling"]),
                        **{name: saved[name].astype(float) for name in _ARRAYS},
                    )
        except (OSError, EOFError, ValueError, KeyError, TypeError, BadZipFile, DecompressionError):
            raise InputError(
                f"{file} is damaged, or is no table for adp: make one with `rtoloop train`"
            ) from None
        raise InputError(f"{file} was written by a newer rtoloop: upgrade it, or train again")

    def __post_init__(self) -> None:
        """Raises `ValueError` unless the parts fit each other."""
        options = self.options
        points, features, inputs = len(self.J), len(self.feature_names), len(options.inputs or ())
        fits = (
            None not in (options.every, options.discount)
            and self.J.shape == (points,)
            and points > 1
            and self.features.shape == (points, features)
            and self.trend.shape == (features,)
            and self.law.shape == (features + 1, inputs)
            and self.projection.ndim == 2
            and len(self.projection) == features
            and self.actions.shape == self.moves.shape == (points, inputs)
            and all(np.isfinite(getattr(self, name)).all() for name in (*_ARRAYS, "ceiling"))
        )
        if not fits:
            raise ValueError("the parts of the table do not fit each other")
