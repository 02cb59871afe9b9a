"""Print pip constraints that hold each dependency at the floor that pyproject.toml states."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
requirements = list(project["dependencies"])
for extra in project["optional-dependencies"].values():
    requirements += extra

for requirement in requirements:
    floor = re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)", requirement)
    if floor:
        print(f"{floor[1]}=={floor[2]}")
