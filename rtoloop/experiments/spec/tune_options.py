"""The `[tune]` table of an experiment file."""

import math
from collections.abc import Mapping
from typing import Any

from pydantic import Field, field_validator

from rtoloop.experiments.spec.sweep_options import dotted
from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.options import Options

_FORMS = "give [low, high] as two numbers or two times, { choices = [A, B] }, or false"


class TuneOptions(Options):
    """What `rtoloop tune` does unless it is told otherwise."""

    budget: int = Field(default=30, ge=1, strict=True)
    """How many candidates each strategy gets, beside its defaults."""
    training_cases: int = Field(default=4, ge=1, strict=True)
    """How many cases each candidate runs on."""
    scoring_cases: int = Field(default=8, ge=1, strict=True)
    """On how many other cases the best candidate meets the defaults."""
    ranges: dict[str, Any] = {}
    """More options to search, by dotted key: [low, high], or { choices = [A, B] }. False leaves an
    option as it is."""
    only_named: bool = False
    """Search nothing but `ranges`."""

    @field_validator("ranges", mode="before")
    @classmethod
    def _flatten(cls, ranges: Any) -> Any:
        return dict(dotted(ranges, leaf="choices")) if isinstance(ranges, Mapping) else ranges

    @field_validator("ranges")
    @classmethod
    def _check(cls, ranges: dict[str, Any]) -> dict[str, Any]:
        for key, form in ranges.items():
            if form is False or _is_choice(form):
                continue
            if not isinstance(form, list | tuple) or len(form) != 2:
                raise InputError(f"{key}: {_FORMS}, not {form!r:.60}")
            low, high = _ends(key, form)
            if not low < high:
                raise InputError(f"{key}: {list(form)} is empty: put the lower end first")
        return ranges


def _is_choice(form: Any) -> bool:
    if not isinstance(form, Mapping) or form.keys() != {"choices"}:
        return False
    return isinstance(form["choices"], list | tuple) and len(form["choices"]) > 0


def _ends(key: str, form: Any) -> list[float]:
    if all(_is_number(end) for end in form):
        return list(form)
    try:
        return [ticks(end) for end in form]
    except InputError:
        raise InputError(f"{key}: {_FORMS}, not {form!r:.60}") from None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
