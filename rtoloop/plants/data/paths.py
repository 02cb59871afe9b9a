"""File names that were written on Windows."""

import os
from pathlib import Path


def local_path(path: str | Path) -> Path:
    """The path with its backslashes taken as separators, unless a file has that very name."""
    if os.path.exists(path):
        return Path(path)
    return Path(str(path).replace("\\", "/"))
