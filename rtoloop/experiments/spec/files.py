"""Read an experiment file into plain data, and apply overrides to it."""

import codecs
import copy
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rtoloop.experiments.spec.catalog import built_in_experiments
from rtoloop.hierarchy.errors import InputError, unknown

LARGEST_FILE = 2**20
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def locate_experiment(experiment: str | Path) -> Path:
    """A file, a folder that holds experiment.toml, or else a built-in name."""
    path, built_in = Path(experiment), built_in_experiments()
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
            f"{path} is larger than 1 MiB, which no experiment is: put long signals in a CSV to replay"
        )
    text = _text(path)
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = (
            "; retype its curly quotes and special spaces"
            if set(text) & set("\u201c\u201d\u00a0")
            else ""
        )
        hint += "; remove the lines of ``` around it" if text.lstrip().startswith("```") else ""
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None


def _text(path: Path) -> str:
    try:
        raw = path.read_bytes()
        text = raw.decode(
            next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
        )
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path} is not UTF-8 text (see line {line}): save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text: save it as UTF-8")
    return text


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that `duration=2 h` needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        try:
            return float(text)
        except ValueError:
            return text.strip()


def split_setting(setting: str) -> tuple[str, str]:
    key, equals, text = setting.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"{setting!r} is not a setting: write KEY=VALUE")
    return key.strip(), text


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    return {key: parse_value(text) for key, text in map(split_setting, settings or ())}


def overridden(data: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with values set at dotted paths. A number picks from a list, and * stands for every entry."""
    result = copy.deepcopy(dict(data))
    for key, value in settings.items():
        try:
            _put(result, _steps(key), value, key.startswith("strategies."))
        except InputError as error:
            raise InputError(f"cannot set {key}: {error}") from None
    return result


def _steps(key: str) -> list[str]:
    """A dot within quotes belongs to the name."""
    return [step.replace('"', "") for step in re.split(r'\.(?=(?:[^"]*"[^"]*")*[^"]*$)', key)]


def _put(node: Any, path: list[str], value: Any, must_exist: bool, depth: int = 0) -> None:
    head, *rest = path
    keys: list[Any]
    if isinstance(node, list):
        if head != "*" and not (head.isdecimal() and int(head) < len(node)):
            raise InputError(
                f"{head!r} is not an index of this list of {len(node)}, counted from 0"
            )
        keys = list(range(len(node))) if head == "*" else [int(head)]
    elif not isinstance(node, dict):
        raise InputError(f"{node!r} is a value, and has no key {head!r}")
    elif head == "*":
        # `strategies.*.rto.every` passes over the strategies that have no such label.
        keys = [
            key
            for key, child in node.items()
            if len(rest) < 2 or not isinstance(child, dict) or rest[0] in child
        ]
        if not keys:
            raise InputError("* matches nothing")
    else:
        if rest and head not in node and must_exist and depth in (1, 2) and rest[-1] != "use":
            raise unknown(("strategy", "layer")[depth - 1], head, node)
        keys = [head]
    for key in keys:
        if rest:
            _put(
                node.setdefault(key, {}) if isinstance(node, dict) else node[key],
                rest,
                value,
                must_exist,
                depth + 1,
            )
        else:
            node[key] = copy.deepcopy(value)
