"""The JSON Schema of an experiment file.

It is pydantic's schema of each class, joined as `conversion` joins the classes.
"""

import re
from typing import Any, get_args

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from rtoloop.experiments.spec.catalog import named
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.experiments.spec.tables import DISTURBANCES
from rtoloop.hierarchy.clock import UNITS
from rtoloop.hierarchy.docstrings import field_doc
from rtoloop.hierarchy.introspection import class_doc
from rtoloop.hierarchy.options import Period, Time
from rtoloop.plants.fitting.surrogate import SUFFIXES, Surrogate
from rtoloop.plants.process.fmu import Fmu
from rtoloop.plants.process.opcua.plant import SCHEME, OpcUa

Schema = dict[str, Any]
_LOCATED: dict[type, tuple[str, str]] = {
    Fmu: ("file", r"(\.fmu)$"),
    Surrogate: ("file", f"({'|'.join(map(re.escape, SUFFIXES))})$"),
    OpcUa: ("url", f"^{re.escape(SCHEME)}"),
}
"""The plants whose name says where they are: the option that it fills, and its pattern."""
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
        cls = schema["cls"]
        made = super().model_schema(schema)
        for name, field in made["properties"].items():
            description = field_doc(cls, name)
            if description:
                field["description"] = description
            if "default" in field and (field["default"] is None or "$ref" in field):
                del field["default"]
        return made | {"description": class_doc(cls)}


def definitions(classes: list[type]) -> tuple[dict[type, str], dict[str, Schema]]:
    """The key of each class, and by key the schemas of these classes and of those within them."""
    wanted: list[Any] = [(cls, "validation") for cls in classes]
    references, top = models_json_schema(wanted, schema_generator=_Generator)
    keys: dict[type, str] = {cls: key_of(found) for (cls, _), found in references.items()}
    return keys, dict(sorted(top["$defs"].items()))


def key_of(reference: Schema) -> str:
    """The key of the definition that a schema refers to."""
    return reference["$ref"].rpartition("/")[2]


def experiment_schema() -> Schema:
    """The JSON Schema of experiment files, with which an editor can check and complete them."""
    plants = named("plant")
    layers = named("layer")
    classes = [Experiment, *_LOCATED, *plants.values(), *layers.values(), *DISTURBANCES.values()]
    keys, defined = definitions(classes)
    _add_plants(defined, keys, plants)
    _add_layers(defined, keys, layers)
    _add_disturbances(defined, keys)
    experiment = _joined(defined.pop(keys[Experiment]))
    return {
        "$schema": _Generator.schema_dialect,
        **experiment,
        "title": "rtoloop experiment",
        "$defs": defined,
    }


def _add_plants(defined: dict[str, Schema], keys: dict[type, str], plants: dict[str, type]) -> None:
    """Define "plant", and "model", which differs from it in needing no name."""
    for cls in (*_LOCATED, *plants.values()):
        defined[keys[cls]]["properties"] |= {"name": {}, "use": {}, "error": {}}
    kinds = [({"const": name}, keys[cls]) for name, cls in plants.items()]
    for cls, (option, pattern) in _LOCATED.items():
        kinds.append(({"pattern": pattern}, keys[cls]))
        table = defined[keys[cls]]
        del table["properties"][option]
        table["required"] = [name for name in table.get("required", ()) if name != option]
    defined["model"] = _chosen_by("name", list(plants), kinds)
    has_a_name = {"anyOf": [{"required": ["name"]}, {"required": ["use"]}]}
    defined["plant"] = _reference("model") | has_a_name


def _add_layers(defined: dict[str, Schema], keys: dict[type, str], layers: dict[str, type]) -> None:
    for cls in layers.values():
        fields = defined[keys[cls]]["properties"]
        fields["use"] = {}
        fields["model"] |= _reference("model")
    kinds = [({"const": name}, keys[cls]) for name, cls in layers.items()]
    defined["layer"] = _chosen_by("use", list(layers), kinds) | {"required": ["use"]}


def _add_disturbances(defined: dict[str, Schema], keys: dict[type, str]) -> None:
    """A disturbance has the key of exactly one kind, and then the options of that kind."""
    has_key = []
    options = []
    for key, cls in DISTURBANCES.items():
        has_key.append({"required": [key]})
        options.append({"if": {"required": [key]}, "then": _reference(keys[cls])})
    defined["disturbance"] = {"type": "object", "oneOf": has_key, "allOf": options}


def _joined(experiment: Schema) -> Schema:
    """Put the file's forms where the class holds objects."""
    strategy = {"type": "object", "additionalProperties": _reference("layer")}
    error = experiment["properties"]["model_error"]
    forms = {
        "noise": {"type": ["boolean", "number"], "minimum": 0},
        "plant": _reference("plant"),
        "model": _reference("model") | {"properties": {"error": error}},
        "disturbances": {"type": "array", "items": _reference("disturbance")},
        "strategies": {"type": "object", "minProperties": 1, "additionalProperties": strategy},
    }
    for name, form in forms.items():
        experiment["properties"][name] = form | {"description": field_doc(Experiment, name)}
    return experiment


def _chosen_by(key: str, names: list[str], kinds: list[tuple[Schema, str]]) -> Schema:
    """A table whose `key` picks its schema, or that name alone.

    `kinds` pairs a test of the name with the key of the schema that it picks. A user's own class
    passes none of the tests, and may have any options.
    """
    choices = []
    for test, chosen in kinds:
        condition = {"type": "object", "properties": {key: test}, "required": [key]}
        choices.append({"if": condition, "then": _reference(chosen)})
    return {
        "type": ["object", "string"],
        "properties": {key: {"type": "string", "examples": [*names, "file.py:Name"]}},
        "allOf": choices,
    }


def _reference(key: str) -> Schema:
    return {"$ref": f"#/$defs/{key}"}
