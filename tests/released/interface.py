"""List what programs and experiment files can rely on: names, arguments, flags and keys.

At a release, `python tests/released/interface.py > tests/released/VERSION/interface.txt` records
them. Each line holds an owner, a colon, and what that owner has.
"""

import dataclasses
import inspect
import json
import subprocess
import sys
from collections import defaultdict
from importlib import import_module

import typer.main

MODULES = ("rtoloop", "rtoloop.plants", "rtoloop.soc", "rtoloop.surrogates")


def python_names():
    found = {}
    for module in map(import_module, MODULES):
        found[module.__name__] = set(module.__all__)
        for name in module.__all__:
            value = getattr(module, name)
            owner = f"{module.__name__}.{name}"
            if inspect.isclass(value):
                found |= class_names(owner, value)
            elif callable(value):
                found[f"{owner}()"] = arguments(value)
    return found


def class_names(owner, cls):
    """Without what pydantic and Python give to every class."""
    members = set(getattr(cls, "model_fields", ()))
    if dataclasses.is_dataclass(cls):
        members |= {field.name for field in dataclasses.fields(cls)}
    for base in cls.__mro__:
        if base.__module__.startswith("rtoloop"):
            members |= set(vars(base))
    members = {name for name in members if not name.startswith(("_", "model_"))}
    found = {owner: members}
    for name in members:
        method = getattr(cls, name, None) if name not in getattr(cls, "model_fields", ()) else None
        if inspect.isfunction(method):
            found[f"{owner}.{name}()"] = arguments(method)
    if inspect.isfunction(cls.__init__):
        found[f"{owner}()"] = arguments(cls.__init__)
    return found


def arguments(function):
    """One that can be passed by its place is listed with that place too, as in `0=plant`."""
    parameters = list(inspect.signature(function).parameters.values())
    if parameters and parameters[0].name == "self":
        del parameters[0]
    names = set()
    for place, parameter in enumerate(parameters):
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            names |= {parameter.name, f"{place}={parameter.name}"}
        elif parameter.kind == parameter.KEYWORD_ONLY:
            names.add(parameter.name)
    return names


def flags():
    app = import_module("rtoloop.experiments.cli.main").app
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        options = [option for parameter in command.params for option in parameter.opts]
        found[f"rtoloop {name}"] = {option for option in options if option.startswith("-")}
    return found


def experiment_keys():
    """From the JSON Schema, by dotted path. A choice such as `use = "pi"` is part of the path."""
    command = [sys.executable, "-m", "rtoloop", "schema"]
    schema = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    found = defaultdict(set)

    def visit(node, path):
        if "$ref" in node:
            name = node["$ref"].rpartition("/")[2]
            if name != "model" or path == "plant":  # Every model takes what the plant takes.
                visit(schema["$defs"][name], path)
        for key, inner in node.get("properties", {}).items():
            found[f"[{path}]"].add(key)
            visit(inner, f"{path}.{key}".lstrip("."))
        for key in ("additionalProperties", "items"):
            if isinstance(node.get(key), dict):
                visit(node[key], f"{path}.*")
        for value in node.get("enum", [node["const"]] if "const" in node else []):
            found[f"[{path}] values"].add(str(value))
        for alternative in node.get("anyOf", ()):
            visit(alternative, path)
        for choice in node.get("allOf", ()):
            visit(choice["then"], f"{path}<{chosen(choice['if'])}>")

    visit(schema, "")
    return found


def chosen(condition):
    [key] = condition["required"]
    test = condition.get("properties", {}).get(key, {"const": key})
    if "pattern" in test:
        return "fmu" if "fmu" in test["pattern"] else "table"
    return test["const"]


def interface():
    return python_names() | flags() | experiment_keys()


if __name__ == "__main__":
    for owner, names in sorted(interface().items()):
        if names:
            print(f"{owner}: {' '.join(sorted(names))}")
