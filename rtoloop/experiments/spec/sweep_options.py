"""The `[sweep]` table of an experiment file."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PrivateAttr, field_validator

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.options import Options


class SweepOptions(Options):
    """What `rtoloop sweep` does unless it is told otherwise. `rtoloop run` heeds only `files`."""

    vary: dict[str, list[Any]] = {}
    """The values to try, by dotted key. Every combination runs."""
    seeds: int = Field(default=1, ge=1, strict=True)
    """How many seeds each combination gets, counting up from the experiment's `seed`."""
    files: list[str] = []
    """Patterns, such as "data/*.csv", of more files to send to workers and to save with results."""

    _folder: Path = PrivateAttr(default=Path())

    @property
    def folder(self) -> Path:
        """What `files` is relative to."""
        return self._folder

    def read_from(self, folder: Path) -> Self:
        """A copy that knows the folder of its experiment file."""
        copy = self.model_copy()
        copy._folder = folder.absolute()
        return copy

    @field_validator("vary", mode="before")
    @classmethod
    def _flatten(cls, vary: Any) -> Any:
        return dict(dotted(vary)) if isinstance(vary, Mapping) else vary

    @field_validator("vary")
    @classmethod
    def _check(cls, vary: dict[str, list[Any]]) -> dict[str, list[Any]]:
        for key, values in vary.items():
            if key == "seed":
                raise InputError(
                    "seeds are not varied like other keys: give their number with --seeds"
                )
            if not values or any(isinstance(value, str) and not value for value in values):
                raise InputError(f"{key} has an empty value: write {key}=A,B")
            if len(set(map(repr, values))) < len(values):
                raise InputError(f"{key} has a value twice: give each once")
        return vary


def dotted(table: Mapping[str, Any], prefix: str = "", leaf: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as nested tables. One with the key `leaf` stays."""
    for key, value in table.items():
        if isinstance(value, Mapping) and leaf not in value:
            yield from dotted(value, f"{prefix}{key}.", leaf)
        else:
            yield f"{prefix}{key}", value
