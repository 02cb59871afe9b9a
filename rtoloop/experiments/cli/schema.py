"""`rtoloop schema`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from rtoloop.experiments.cli import terminal

_HELP = (
    "Write experiment.schema.json and reference.md, the options of all layers and plants, "
    "in this folder."
)
_LINE_LENGTH = 100
_OPTION_DEPTH = 4
"""How deep an option lies in the schema: under "$defs", its class and "properties"."""


def schema(out: Annotated[Path | None, typer.Option(metavar="DIR", help=_HELP)] = None) -> None:
    """Print the JSON Schema of experiment files, for an editor to check and complete them."""
    from rtoloop.experiments.results.storage import unwritable
    from rtoloop.experiments.spec.reference.manual import reference_page
    from rtoloop.experiments.spec.reference.schema import experiment_schema

    if out is None:
        terminal.print_json(experiment_schema())
        return
    texts = {
        "experiment.schema.json": _folded(experiment_schema()) + "\n",
        "reference.md": reference_page(),
    }
    try:
        out.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            (out / name).write_text(text, encoding="utf-8", newline="\n")
            print(out / name)
    except OSError as error:
        raise unwritable(out, error) from None


def _folded(value: Any, depth: int = 0) -> str:
    """JSON with one option a line, so that a change reads well."""
    one_line = json.dumps(value)
    if not isinstance(value, dict) or depth == _OPTION_DEPTH or len(one_line) < _LINE_LENGTH:
        return one_line
    indent = " " * depth
    entries = []
    for key, item in value.items():
        entries.append(f"{indent} {json.dumps(key)}: {_folded(item, depth + 1)}")
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"
