"""The experiments, plants and layers that have a name."""

from rtoloop.experiments.results.display import Block, Displayed, Table
from rtoloop.experiments.spec.catalog import Family, built_in_experiments, installed, named
from rtoloop.experiments.spec.files import read_data
from rtoloop.hierarchy.introspection import class_doc


class Catalog(Displayed):
    """Each table holds a line about each name."""

    def __init__(self) -> None:
        self.experiments: dict[str, str] = {
            name: read_data(path).get("description", "")
            for name, path in built_in_experiments().items()
        }
        self.plants = _headlines("plant")
        self.layers = _headlines("layer")

    def blocks(self) -> list[Block]:
        tables = {"Experiments": self.experiments, "Plants": self.plants, "Layers": self.layers}
        return [Table(title, ["name", ""], list(rows.items())) for title, rows in tables.items()]


def catalog() -> Catalog:
    """What `rtoloop list` prints: the `experiments`, `plants` and `layers` that have a name."""
    return Catalog()


def _headlines(family: Family) -> dict[str, str]:
    lines = {name: f"Installed: {point.value}" for name, point in installed(family).items()}
    return {name: _headline(cls) for name, cls in named(family).items()} | lines


def _headline(cls: type) -> str:
    first_line = class_doc(cls).partition("\n")[0]
    return f"{first_line} Stand-in." if getattr(cls, "stand_in", "") else first_line
