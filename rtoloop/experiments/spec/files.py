"""Read an experiment file into plain data, and apply overrides to it."""

import copy
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtoloop.experiments.spec.catalog import built_in_experiments
from rtoloop.experiments.spec.toml_text import decode_toml, with_literal_backslashes
from rtoloop.hierarchy.errors import InputError, briefly, unknown
from rtoloop.plants.data.paths import local_path

LARGEST_FILE = 2**20
_PASTED_CHARACTERS = frozenset("\u201c\u201d\u00a0")
"""Curly quotes and the no-break space, which word processors and web pages put in."""
_PYTHON_REFERENCE = re.compile(r".+\.py(:\w+)?")
_DOT_OUTSIDE_QUOTES = re.compile(r'\.(?=(?:[^"]*"[^"]*")*[^"]*$)')


def locate_experiment(experiment: str | Path) -> Path:
    """A file, a folder that holds experiment.toml, or else a built-in name."""
    path, built_in = local_path(experiment), built_in_experiments()
    if _PYTHON_REFERENCE.fullmatch(path.name):
        raise InputError(
            f"{path.name} is Python, and an experiment is a TOML file that names its plant and "
            "strategies: `rtoloop new DIR` writes one to start from"
        )
    if path.is_file():
        return path
    if isinstance(experiment, str) and experiment in built_in:
        return built_in[experiment]
    if (path / "experiment.toml").is_file():
        return path / "experiment.toml"
    if path.suffix or len(path.parts) > 1:
        raise InputError(
            f"there is no file {path}: give a TOML file, or a name from `rtoloop list`"
        )
    raise unknown("experiment", str(experiment), built_in)


def read_data(path: Path) -> dict[str, Any]:
    if path.stat().st_size > LARGEST_FILE:
        raise InputError(
            f"{path} is larger than 1 MiB, which no experiment is: "
            "put long signals in a CSV to replay"
        )
    try:
        text = decode_toml(path, path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        return tomllib.loads(with_literal_backslashes(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        problem = "; ".join([str(error), *_hints(text)])
        raise InputError(f"{path} is not valid TOML: {problem}") from None


def _hints(text: str) -> list[str]:
    hints = []
    if _PASTED_CHARACTERS.intersection(text):
        hints.append("retype its curly quotes and special spaces")
    if text.lstrip().startswith("```"):
        hints.append("remove the lines of ``` around it")
    if '\\"' in text:
        hints.append("write a path that ends in a backslash with forward slashes")
    return hints


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that `duration=2 h` needs no quotes."""
    with suppress(tomllib.TOMLDecodeError, RecursionError):
        return tomllib.loads(with_literal_backslashes(f"value = {text}"))["value"]
    with suppress(ValueError):
        return float(text)
    return text.strip()


def split_setting(setting: str) -> tuple[str, str]:
    key, equals, text = setting.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"{setting!r} is not a setting: write KEY=VALUE")
    return key.strip(), text


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    return {key: parse_value(text) for key, text in map(split_setting, settings or ())}


def split_key(key: str) -> list[str]:
    """The steps of a dotted path. A dot within quotes is part of a name."""
    return [step.replace('"', "") for step in _DOT_OUTSIDE_QUOTES.split(key)]


def join_key(*steps: str) -> str:
    return ".".join(f'"{step}"' if "." in step else step for step in steps)


def overridden(data: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with values set at dotted paths.

    A number picks from a list, * stands for every entry, and a dot within quotes is part of a name.
    """
    if not isinstance(settings, Mapping):
        raise InputError(
            f'give settings by key, such as {{"duration": "2 h"}}, not {briefly(settings)}'
        )
    result = copy.deepcopy(dict(data))
    for key, value in settings.items():
        path = split_key(key)
        # A misspelled strategy or layer is refused, unless the setting says what a new one is.
        is_checked = path[0] == "strategies" and path[-1] != "use"
        try:
            _put(result, path, value, ["", "strategy", "layer"] if is_checked else [])
        except InputError as error:
            raise InputError(f"cannot set {key}: {error}") from None
    return result


def _put(node: Any, path: list[str], value: Any, must_exist: list[str]) -> None:
    """`must_exist` says, for each step of the path, what kind of thing may not be added there."""
    step, *rest = path
    for key in _keys(node, step, rest):
        if not rest:
            node[key] = copy.deepcopy(value)
            continue
        if isinstance(node, dict) and key not in node:
            if must_exist and must_exist[0]:
                raise unknown(must_exist[0], key, node)
            node[key] = {}
        _put(node[key], rest, value, must_exist[1:])


def _keys(node: Any, step: str, rest: list[str]) -> list[Any]:
    """The entries of a list or a table that one step of a path stands for."""
    if isinstance(node, list):
        if step == "*":
            return list(range(len(node)))
        if step.isdecimal() and int(step) < len(node):
            return [int(step)]
        raise InputError(f"{step!r} is not an index of this list of {len(node)}, counted from 0")
    if not isinstance(node, dict):
        raise InputError(f"{node!r} is a value, and has no key {step!r}")
    if step != "*":
        return [step]
    keys = [key for key, child in node.items() if _can_follow(child, rest)]
    if not keys:
        raise InputError("* matches nothing")
    return keys


def _can_follow(child: Any, path: list[str]) -> bool:
    """`strategies.*.rto.every` passes over the strategies that have no layer called rto."""
    return len(path) < 2 or not isinstance(child, dict) or path[0] in child
