"""The options of every built-in layer and plant, as a Markdown page."""

import json
import re
from collections.abc import Iterator
from typing import Any

from rtoloop.experiments.spec.catalog import built_in, named
from rtoloop.experiments.spec.reference.schema import Schema, definitions, key_of
from rtoloop.hierarchy.docstrings import declarer, on_one_line
from rtoloop.hierarchy.introspection import class_doc
from rtoloop.hierarchy.layer import STAGES, Layer
from rtoloop.plants.fitting.surrogate import Surrogate
from rtoloop.plants.modelling.plant import Plant

_INTRODUCTION = """# Options of the built-in layers and plants

`rtoloop schema --out docs` writes this page and the [JSON Schema](experiment.schema.json) from the
docstrings of the option classes: edit those. The other keys, and the options that all layers and
all plants take, are in [experiment files](experiment-files.md).

A plant may carry defaults of its own, which come before those given here; a result's
`experiment.toml` shows the values that were used. In Python, options are keywords. `NAME` stands
for a name of your choice, and `N` for a place in a list.
"""
_STAGES = {
    "estimate": "Estimators",
    "optimise": "Optimisers",
    "coordinate": "Coordinators",
    "control": "Controllers",
}
_WORDS = {"string": "text", "boolean": "true or false", "integer": "integer", "number": "number"}
_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}
_TABLE_HEAD = ["| Option | Type | Default | Meaning |", "|---|---|---|---|"]
_CODE_OR_MARKUP = re.compile(r"`[^`]*`|(?P<markup>[*<$]|\](?=\())")


def reference_page() -> str:
    layers = built_in("layer")
    families = _families(layers)
    plants = named("plant") | {"file.csv": Surrogate}
    reference = _Reference(layers | families | plants)

    parts = [_INTRODUCTION]
    for stage in STAGES:
        members = [cls for cls in layers.values() if issubclass(cls, Layer) and cls.stage == stage]
        if members:
            parts.append(f"## {_STAGES.get(stage, stage.title())}\n")
            parts += map(reference.section, members)
    parts.append("## Families of layers\n")
    parts.append("These cannot be run themselves. They hold what several layers share.\n")
    parts += map(reference.section, families.values())
    parts.append("## Plants\n")
    parts += map(reference.section, plants.values())
    return "\n".join(parts)


def _families(layers: dict[str, type]) -> dict[str, type]:
    """The bases of these layers that have a name for tuning."""
    families = {}
    for cls in layers.values():
        for base in cls.__mro__:
            if vars(base).get("family"):
                families[vars(base)["name"]] = base
    return families


class _Reference:
    """Writes a section for each of these classes, by name."""

    def __init__(self, classes: dict[str, type]) -> None:
        self._names = {cls: name for name, cls in classes.items()}
        self._keys, self._schemas = definitions(list(classes.values()))

    def section(self, cls: type) -> str:
        """A class's own options. Those of a base that has a section too are left to that."""
        bases = [base for base in cls.__mro__[1:] if base in self._names]
        paragraphs = [
            f"### {self._names[cls]}",
            _escaped(class_doc(cls)),
            self._notes(cls, bases),
            self._table(cls, bases),
        ]
        return "\n\n".join(filter(None, paragraphs)) + "\n"

    def _notes(self, cls: Any, bases: list[type]) -> str:
        notes = []
        if getattr(cls, "stand_in", ""):
            notes.append(f"Stand-in: {cls.stand_in}.")
        if issubclass(cls, Layer) and not vars(cls).get("family"):
            ports = {"Reads": cls.reads, "Uses, if sent,": cls.may_read, "Writes": cls.writes}
            for verb, kinds in ports.items():
                if kinds:
                    listed = ", ".join(f"`{kind.__name__}`" for kind in kinds)
                    notes.append(f"{verb} {listed}.")
        if bases:
            names = [self._names[base] for base in bases]
            links = " and ".join(f"[`{name}`](#{name})" for name in names)
            notes.append(f"Takes the options of {links} too.")
        return " ".join(notes)

    def _table(self, cls: Any, bases: list[type]) -> str:
        described_elsewhere: set[type] = set()
        for base in (*bases, Layer, Plant):
            described_elsewhere.update(base.__mro__)
        rows: list[str] = []
        for name, field in self._schemas[self._keys[cls]]["properties"].items():
            is_its_name = cls is Surrogate and name == "file"
            if declarer(cls, name) not in described_elsewhere and not is_its_name:
                rows += self._rows(name, field, cls.model_fields[name].is_required())
        return "\n".join(_TABLE_HEAD + rows) if rows else ""

    def _rows(self, path: str, field: Schema, required: bool) -> Iterator[str]:
        """The row of an option, and those of the options within it."""
        default = "required" if required else _default(field)
        meaning = field.get("description") or self._resolved(field).get("description", "")
        cells = [f"`{path}`", self._type(field), default, _escaped(on_one_line(meaning))]
        yield "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
        yield from self._inner_rows(path, field)

    def _inner_rows(self, path: str, field: Schema) -> Iterator[str]:
        field = self._resolved(field)
        for name, inner in field.get("properties", {}).items():
            yield from self._rows(f"{path}.{name}", inner, name in field.get("required", ()))
        for alternative in field.get("anyOf", ()):
            yield from self._inner_rows(path, alternative)
        for key, placeholder in (("additionalProperties", "NAME"), ("items", "N")):
            if isinstance(field.get(key), dict):
                yield from self._inner_rows(f"{path}.{placeholder}", field[key])

    def _type(self, field: Schema) -> str:
        field = self._resolved(field)
        match field:
            case {"anyOf": alternatives}:
                types = [self._type(alternative) for alternative in alternatives if alternative]
                return " or ".join(dict.fromkeys(types))
            case {"enum": values}:
                return ", ".join(map(_as_code, values))
            case {"const": value}:
                return _as_code(value)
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
        word = _WORDS.get(field.get("type", ""), "any")
        bounds = [f"{sign} {field[key]:g}" for key, sign in _BOUNDS.items() if key in field]
        return f"{word} {', '.join(bounds)}".rstrip()

    def _resolved(self, field: Schema) -> Schema:
        if "$ref" in field:
            return self._schemas[key_of(field)]
        return field


def _default(field: Schema) -> str:
    default = field.get("default")
    return "" if default in (None, {}, []) else _as_code(default)


def _as_code(value: object) -> str:
    return f"`{json.dumps(value)}`"


def _escaped(text: str) -> str:
    """Docstrings use backticks, and no other markup. Outside those, what looks like it is text."""

    def escape(match: re.Match[str]) -> str:
        return f"\\{match[0]}" if match["markup"] else match[0]

    return _CODE_OR_MARKUP.sub(escape, text)
