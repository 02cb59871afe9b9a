"""Speed and memory, as ratios measured in one run: `python -m benchmarks [PART]...`."""

from importlib import import_module
from typing import NamedTuple

PARTS = {
    "plant": "steps",
    "sample": "steps",
    "nmpc": "steps",
    "startup": "commands",
    "release": "release",
    "duration": "commands",
    "stages": "steps",
    "design": "commands",
    "workers": "commands",
    "dask": "commands",
    "eastman": "eastman",
}
"""Each is a function in that module."""


class Figure(NamedTuple):
    what: str
    measured: str
    target: str = ""
    met: bool | None = None


def measure(part: str) -> list[Figure]:
    module = import_module(f"benchmarks.{PARTS[part]}")
    return list(getattr(module, part)())
