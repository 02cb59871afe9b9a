"""The JSON Schema of an experiment file: pydantic's schema of each class, joined as `conversion` joins the classes."""

import re
from typing import Any, get_args

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from rtoloop.experiments.spec.catalog import built_in
from rtoloop.experiments.spec.conversion import DISTURBANCES
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.experiments.spec.reference.docstrings import class_doc, field_doc
from rtoloop.hierarchy.clock import UNITS
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.options import Period, Time
from rtoloop.plants.fitting.surrogate import SUFFIXES, Surrogate
from rtoloop.plants.modelling.linear_plant import LinearPlant
from rtoloop.plants.process.fmu import Fmu

Schema = dict[str, Any]
_FILES: dict[type, tuple[str, ...]] = {Fmu: (".fmu",), Surrogate: SUFFIXES}
"""The plants whose name is a file's."""
_TIME_CHECKS = [get_args(kind)[1].func for kind in (Time, Period)]
_TIME = {
    "type": "string",
    "pattern": rf"^\s*\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*({'|'.join(UNITS)})\s*$",
    "examples": ["10 min"],
}


class _Generator(GenerateJsonSchema):
    """TOML has no null, and a validator may take more than the field's type."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def is_instance_schema(self, schema: Any) -> Schema:
        return {}

    def sort(self, value: Schema, parent_key: str | None = None) -> Schema:
        return value

    def function_before_schema(self, schema: Any) -> Schema:
        if schema["function"]["function"] in _TIME_CHECKS:
            return dict(_TIME)
        declared = super().function_before_schema(schema)
        if "json_schema_input_schema" in schema or "type" not in declared:
            return declared
        return {"anyOf": [declared, {}]}

    def model_schema(self, schema: Any) -> Schema:
        cls, made = schema["cls"], super().model_schema(schema)
        for name, field in made["properties"].items():
            if text := field_doc(cls, name):
                field["description"] = text
            if "default" in field and (field["default"] is None or "$ref" in field):
                del field["default"]
        return made | {"description": class_doc(cls)}


def named_plants() -> dict[str, type]:
    return built_in("plant") | {LinearPlant.name: LinearPlant}


def definitions(classes: list[type]) -> tuple[dict[type, str], dict[str, Schema]]:
    """The key of each class, and by key the schemas of these classes and of those within them."""
    references, top = models_json_schema(
        [(cls, "validation") for cls in classes], schema_generator=_Generator
    )
    keys: dict[type, str] = {
        cls: found["$ref"].rpartition("/")[2] for (cls, _), found in references.items()
    }
    return keys, dict(sorted(top["$defs"].items()))


def experiment_schema() -> Schema:
    plants, layers = named_plants(), built_in("layer")
    keys, defined = definitions(
        [Experiment, *_FILES, *plants.values(), *layers.values(), *DISTURBANCES.values()]
    )
    for cls, key in keys.items():
        fields = defined[key]["properties"]
        if issubclass(cls, Layer):
            fields |= {"use": {}, "model": fields["model"] | _reference("model")}
        elif cls in _FILES or cls in plants.values():
            fields |= {"name": {}, "use": {}}

    kinds = [({"const": name}, keys[cls]) for name, cls in plants.items()]
    for cls, suffixes in _FILES.items():
        kinds.append(({"pattern": f"({'|'.join(map(re.escape, suffixes))})$"}, keys[cls]))
        table = defined[keys[cls]]
        del table["properties"]["file"]
        table["required"] = [name for name in table.get("required", ()) if name != "file"]
    defined["model"] = _chosen_by("name", list(plants), kinds)
    defined["plant"] = _reference("model") | {
        "anyOf": [{"required": ["name"]}, {"required": ["use"]}]
    }
    kinds = [({"const": name}, keys[cls]) for name, cls in layers.items()]
    defined["layer"] = _chosen_by("use", list(layers), kinds) | {"required": ["use"]}
    defined["disturbance"] = {
        "type": "object",
        "oneOf": [{"required": [key]} for key in DISTURBANCES],
        "allOf": [
            {"if": {"required": [key]}, "then": _reference(keys[cls])}
            for key, cls in DISTURBANCES.items()
        ],
    }
    top = _joined(defined.pop(keys[Experiment]))
    return {
        "$schema": _Generator.schema_dialect,
        **top,
        "title": "rtoloop experiment",
        "$defs": defined,
    }


def _joined(experiment: Schema) -> Schema:
    """Put the file's forms where the class holds objects."""
    strategy = {"type": "object", "additionalProperties": _reference("layer")}
    forms = {
        "noise": {"type": ["boolean", "number"], "minimum": 0},
        "plant": _reference("plant"),
        "model": _reference("model"),
        "disturbances": {"type": "array", "items": _reference("disturbance")},
        "strategies": {"type": "object", "minProperties": 1, "additionalProperties": strategy},
    }
    for name, form in forms.items():
        experiment["properties"][name] = form | {"description": field_doc(Experiment, name)}
    return experiment


def _chosen_by(key: str, names: list[str], kinds: list[tuple[Schema, str]]) -> Schema:
    """A table whose `key` picks its schema, or that name alone. A user's own class may have any options."""
    return {
        "type": ["object", "string"],
        "properties": {key: {"type": "string", "examples": [*names, "file.py:Name"]}},
        "allOf": [
            {
                "if": {"type": "object", "properties": {key: test}, "required": [key]},
                "then": _reference(chosen),
            }
            for test, chosen in kinds
        ],
    }


def _reference(key: str) -> Schema:
    return {"$ref": f"#/$defs/{key}"}
