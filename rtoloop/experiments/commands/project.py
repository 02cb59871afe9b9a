"""A working project to start from."""

import shutil
from pathlib import Path

from rtoloop.experiments.results.storage import require_free

_TEMPLATE = Path(__file__).parent.parent / "template"


def new(folder: str | Path) -> Path:
    """Write a plant, a layer and an experiment in a new folder. Returns the experiment's file."""
    folder = Path(folder)
    require_free(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("experiment.toml", "plant.py", "layer.py"):
        shutil.copyfile(_TEMPLATE / name, folder / name)
    return folder / "experiment.toml"
