"""The options of every built-in layer and plant, as a Markdown page."""

import json
import re
from collections.abc import Iterator
from typing import Any

from rtoloop.experiments.spec.catalog import built_in
from rtoloop.experiments.spec.reference.docstrings import class_doc, declarer
from rtoloop.experiments.spec.reference.schema import Schema, definitions, named_plants
from rtoloop.hierarchy.layer import STAGES, Layer
from rtoloop.plants.fitting.surrogate import Surrogate
from rtoloop.plants.modelling.plant import Plant

_INTRODUCTION = """# Options of the built-in layers and plants

`rtoloop schema --out docs` writes this page and the [JSON Schema](experiment.schema.json) from the docstrings of the
option classes: edit those. The other keys, and the options that all layers and all plants take, are in
[experiment files](experiment-files.md).

A plant may carry defaults of its own, which come before those given here; a result's `experiment.toml` shows the values
that were used. In Python, options are keywords. `NAME` stands for a name of your choice, and `N` for a place in a list.
"""
_STAGES = {
    "estimate": "Estimators",
    "optimise": "Optimisers",
    "coordinate": "Coordinators",
    "control": "Controllers",
}
_WORDS = {"string": "text", "boolean": "true or false", "integer": "integer", "number": "number"}
_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}


def reference_page() -> str:
    layers, plants = built_in("layer"), named_plants() | {"file.csv": Surrogate}
    families = {
        vars(b)["name"]: b for cls in layers.values() for b in cls.__mro__ if vars(b).get("family")
    }
    page = _Reference({**layers, **families, **plants})
    parts = [_INTRODUCTION]
    for stage in STAGES:
        if members := [
            cls for cls in layers.values() if issubclass(cls, Layer) and cls.stage == stage
        ]:
            parts += [f"## {_STAGES.get(stage, stage.title())}\n", *map(page.section, members)]
    parts += [
        "## Families of layers\n",
        "These cannot be run themselves. They hold what several layers share.\n",
    ]
    parts += map(page.section, families.values())
    parts += ["## Plants\n", *map(page.section, plants.values())]
    return "\n".join(parts)


class _Reference:
    def __init__(self, classes: dict[str, type]) -> None:
        self._names = {cls: name for name, cls in classes.items()}
        self._keys, self._defined = definitions(list(classes.values()))

    def section(self, cls: Any) -> str:
        """A class's own options. Those of a base that has a section too are left to that."""
        bases = [base for base in cls.__mro__[1:] if base in self._names]
        shared = {cls for base in (*bases, Layer, Plant) for cls in base.__mro__}
        rows = [
            row
            for name, field in self._defined[self._keys[cls]]["properties"].items()
            if declarer(cls, name) not in shared
            and (cls, name) != (Surrogate, "file")  # That is its `name`.
            for row in self._rows(name, field, cls.model_fields[name].is_required())
        ]
        notes = [f"Stand-in: {cls.stand_in}."] if getattr(cls, "stand_in", "") else []
        if issubclass(cls, Layer) and not vars(cls).get("family"):
            ports = {"Reads": cls.reads, "Uses, if sent,": cls.may_read, "Writes": cls.writes}
            notes += [
                f"{verb} {', '.join(f'`{x.__name__}`' for x in kinds)}."
                for verb, kinds in ports.items()
                if kinds
            ]
        if bases:
            links = (f"[`{self._names[base]}`](#{self._names[base]})" for base in bases)
            notes.append(f"Takes the options of {' and '.join(links)} too.")
        table = (
            "\n".join(["| Option | Type | Default | Meaning |", "|---|---|---|---|", *rows])
            if rows
            else ""
        )
        paragraphs = [f"### {self._names[cls]}", _markdown(class_doc(cls)), " ".join(notes), table]
        return "\n\n".join(filter(None, paragraphs)) + "\n"

    def _rows(self, path: str, field: Schema, required: bool) -> Iterator[str]:
        default = field.get("default")
        shown = (
            "required"
            if required
            else ""
            if default in (None, {}, [])
            else f"`{json.dumps(default)}`"
        )
        meaning = field.get("description") or self._resolved(field).get("description", "")
        cells = [f"`{path}`", self._type(field), shown, _markdown(" ".join(meaning.split()))]
        yield "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
        yield from self._inner_rows(path, field)

    def _inner_rows(self, path: str, field: Schema) -> Iterator[str]:
        field = self._resolved(field)
        for name, inner in field.get("properties", {}).items():
            yield from self._rows(f"{path}.{name}", inner, name in field.get("required", ()))
        for option in field.get("anyOf", ()):
            yield from self._inner_rows(path, option)
        for key, step in (("additionalProperties", "NAME"), ("items", "N")):
            if isinstance(field.get(key), dict):
                yield from self._inner_rows(f"{path}.{step}", field[key])

    def _type(self, field: Schema) -> str:
        field = self._resolved(field)
        match field:
            case {"anyOf": options}:
                return " or ".join(
                    dict.fromkeys(self._type(option) for option in options if option)
                )
            case {"enum": values}:
                return ", ".join(f"`{json.dumps(value)}`" for value in values)
            case {"const": value}:
                return f"`{json.dumps(value)}`"
            case {"type": "string", "pattern": _}:
                return "time"
            case {"prefixItems": items}:
                return f"[{', '.join(map(self._type, items))}]"
            case {"items": dict(item)}:
                return f"[{self._type(item)}, ...]"
            case {"additionalProperties": dict(item)}:
                return f"{{ NAME = {self._type(item)} }}"
            case {"type": "object"}:
                return "table"
        bounds = ", ".join(
            f"{sign} {field[key]:g}" for key, sign in _BOUNDS.items() if key in field
        )
        return f"{_WORDS.get(field.get('type', ''), 'any')} {bounds}".rstrip()

    def _resolved(self, field: Schema) -> Schema:
        return self._defined[field["$ref"].rpartition("/")[2]] if "$ref" in field else field


def _markdown(text: str) -> str:
    """Docstrings use backticks, and no other markup."""
    return re.sub(
        r"`[^`]*`|([*<$]|\](?=\())", lambda match: f"\\{match[1]}" if match[1] else match[0], text
    )
