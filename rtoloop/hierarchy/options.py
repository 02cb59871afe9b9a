"""Checked options: the base of everything that an experiment file can describe."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import InputError, unknown


def _time(text: Any) -> Any:
    ticks(text)
    return text


def _period(text: Any) -> Any:
    if ticks(text) == 0:
        raise InputError(f"{text!r} is too short: it must be longer than zero")
    return text


def _ordered(window: tuple[str, str]) -> tuple[str, str]:
    if ticks(window[0]) >= ticks(window[1]):
        raise InputError(f"{list(window)} ends before it starts: write [from, until]")
    return window


Time = Annotated[str, BeforeValidator(_time)]
"""Zero or more, such as "8 min"."""
Period = Annotated[str, BeforeValidator(_period)]
"""More than zero."""
Interval = Annotated[tuple[Time, Time], AfterValidator(_ordered)]
"""From one time until another, such as ["2 h", "5 h"]."""


def during(intervals: list[Interval], time: int) -> bool:
    """Whether the time lies in an interval, which includes its start and not its end."""
    return any(ticks(start) <= time < ticks(end) for start, end in intervals)


class OptionError(InputError):
    """Wrong options, each with its dotted path."""

    def __init__(self, faults: list[tuple[str, str]]) -> None:
        lines = [f"{path}: {text}" if path else text for path, text in faults]
        super().__init__("\n".join(lines))
        self.faults = faults

    def __reduce__(self) -> tuple[Any, ...]:
        return OptionError, (self.faults,)


class Options(BaseModel):
    """Plain data whose annotated attributes are checked keyword arguments."""

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, defer_build=True, protected_namespaces=()
    )

    def __init__(self, /, **options: Any) -> None:
        try:
            super().__init__(**options)
        except ValidationError as error:
            faults = []
            for item in error.errors():
                faults += self._explain(item)
            raise OptionError(faults) from None

    @classmethod
    def _explain(cls, item: Mapping[str, Any]) -> list[tuple[str, str]]:
        """One of pydantic's errors in plain words, as pairs of a path and a text."""
        # Pydantic puts the branch of a union, such as "dict[str,float]", into the location.
        path = ".".join(str(key) for key in item["loc"] if "[" not in str(key))
        cause = item.get("ctx", {}).get("error")
        if isinstance(cause, OptionError):
            return [(_joined(path, inner), text) for inner, text in cause.faults]
        if item["type"] == "extra_forbidden":
            return [("", str(unknown("key", path, cls.model_fields)))]
        if item["type"] == "missing":
            return [(path, "this key is required: add it")]
        if isinstance(cause, Exception):
            return [(path, str(cause))]
        demand = item["msg"].replace("Input", "the value", 1)
        return [(path, f"{demand}, not {item['input']!r:.60}")]

    def given(self) -> dict[str, Any]:
        """The options that were set, as opposed to left at their defaults."""
        keys = [key for key in type(self).model_fields if key in self.model_fields_set]
        return {key: getattr(self, key) for key in keys}

    def with_defaults(self, defaults: Mapping[str, Any]) -> Self:
        """A fresh copy, whose options that were not given come from `defaults`."""
        return type(self)(**{**defaults, **self.given()})

    def to_keywords(self) -> dict[str, Any]:
        """The keywords that build it again, with every default written out."""
        return {key: getattr(self, key) for key in type(self).model_fields}


def _joined(outer: str, inner: str) -> str:
    """Two dotted paths as one. Either may be empty."""
    return ".".join(path for path in (outer, inner) if path)
