"""`rtoloop schema`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.hierarchy.errors import InputError

_HELP = "Write experiment.schema.json and reference.md, the options of all layers and plants, in this folder."


def schema(out: Annotated[Path | None, typer.Option(metavar="DIR", help=_HELP)] = None) -> None:
    """Print the JSON Schema of experiment files, for an editor to check and complete them."""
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
        raise InputError(
            f"cannot write in {out} ({error.strerror}): choose another folder"
        ) from None


def _folded(value: Any, depth: int = 0) -> str:
    """JSON with one option a line, so that a change reads well."""
    if not isinstance(value, dict) or depth == 4 or len(json.dumps(value)) < 100:
        return json.dumps(value)
    entries = (
        f"{' ' * (depth + 1)}{json.dumps(key)}: {_folded(item, depth + 1)}"
        for key, item in value.items()
    )
    return "{\n" + ",\n".join(entries) + f"\n{' ' * depth}}}"
