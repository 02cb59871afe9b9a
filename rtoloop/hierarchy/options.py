"""Checked options: the base of everything that an experiment file can describe."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PydanticUserError,
    ValidationError,
)

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.constructors import Call, Constructor, has_own_constructor, same_value
from rtoloop.hierarchy.errors import InputError, require_known, unknown
from rtoloop.hierarchy.introspection import SelfDescribing

_CALL = "_constructor_call"
"""The attribute in which an object with its own constructor keeps how it was built."""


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


class _OptionsType(SelfDescribing):
    def __call__(cls, /, *positional: Any, **keywords: Any) -> Any:
        if has_own_constructor(cls):
            return _construct(cls, positional, keywords)
        return super().__call__(*positional, **keywords)


class Options(BaseModel, metaclass=_OptionsType):
    """Plain data whose annotated attributes are checked keyword arguments.

    A user's subclass may have its own `__init__`, and then also plain attributes.
    """

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, defer_build=True, protected_namespaces=()
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        """Build a user's class at once: `@dataclass` trips over one whose build is deferred."""
        if not cls.__module__.startswith("rtoloop."):
            with suppress(PydanticUserError):  # It is raised again if the class is used.
                cls.model_rebuild(raise_errors=False)

    def __init__(self, /, **options: Any) -> None:
        # Pydantic replaces all attributes, and a user's constructor may have set some already.
        fields = type(self).model_fields
        options = {key: value for key, value in vars(self).items() if key in fields} | options
        attributes = self._plain_attributes()
        try:
            super().__init__(**options)
        except ValidationError as error:
            faults = []
            for item in error.errors():
                faults += self._explain(item)
            raise OptionError(faults) from None
        vars(self).update(attributes)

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
        call = vars(self).get(_CALL)
        if call is None:
            return type(self)(**{**defaults, **self.given()})
        decided = self.given() | self.to_keywords()
        left_open = {key: value for key, value in defaults.items() if key not in decided}
        if not left_open:
            return self.model_copy()
        return type(self)(*call.positional, **left_open, **self.to_keywords())

    def to_keywords(self) -> dict[str, Any]:
        """The keywords that build it again: every option, or else its own constructor's."""
        options = self._options()
        call = vars(self).get(_CALL)
        if call is None:
            return options
        changed = [key for key in options if not same_value(options[key], call.options[key])]
        return call.keywords | {key: options[key] for key in changed}

    def _options(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in type(self).model_fields}

    def _plain_attributes(self) -> dict[str, Any]:
        not_plain = {*type(self).model_fields, _CALL}
        return {key: value for key, value in vars(self).items() if key not in not_plain}

    def __setattr__(self, name: str, value: Any) -> None:
        if has_own_constructor(type(self)):
            object.__setattr__(self, name, value)
        else:
            super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        if not (has_own_constructor(type(self)) and isinstance(other, Options)):
            return super().__eq__(other)
        return (
            type(self) is type(other)
            and same_value(self._options(), other._options())
            and same_value(self._plain_attributes(), other._plain_attributes())
        )

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        yield from super().__repr_args__()
        if has_own_constructor(type(self)):
            yield from self._plain_attributes().items()

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        try:
            return super().__deepcopy__(memo)
        except TypeError as error:
            raise InputError(
                f"each run works on a copy of {type(self).__name__}, which cannot be made "
                f"({error}): open files, locks and connections in `start`"
            ) from None


def _construct(cls: Any, positional: tuple[Any, ...], keywords: dict[str, Any]) -> Options:
    """Run a user's constructor. Options that it does not take, such as `every`, are set after."""
    constructor = Constructor(cls)
    fields = cls.model_fields
    if not constructor.takes_any_keyword:
        require_known("key", keywords, [*constructor.names, *fields])
    taken = {key: value for key, value in keywords.items() if constructor.takes(key)}
    if is_dataclass(cls):  # Pydantic hid the defaults from its generated constructor.
        for key in constructor.names[len(positional) :]:
            if key in fields and not fields[key].is_required():
                taken.setdefault(key, fields[key].get_default(call_default_factory=True))
    constructor.check(positional, taken)
    instance: Options = cls.__new__(cls)
    cls.__init__(instance, *positional, **taken)

    _require_methods_unhidden(instance)
    _settle_options(instance, constructor, keywords)

    if (named := constructor.by_keyword(positional)) is not None:
        positional, keywords = (), named | keywords
    vars(instance)[_CALL] = Call(positional, keywords, instance._options())
    return instance


def _settle_options(instance: Options, constructor: Constructor, keywords: dict[str, Any]) -> None:
    """Check the options after a user's constructor has run, and fill in the defaults.

    What the constructor assigned stands, unless the caller gave an option that it does not take.
    An option that went into its **keywords and was dropped there is set all the same.
    """
    fields = type(instance).model_fields
    assigned = _assigned_options(instance)
    options = dict(assigned)
    for key, value in keywords.items():
        if not constructor.takes(key):
            options[key] = value
        elif key in fields and key not in constructor.names:
            options.setdefault(key, value)
    for key in fields:
        vars(instance).pop(key, None)
    try:
        Options.__init__(instance, **options)
    except OptionError as error:
        raise OptionError(_with_clash_hints(error, assigned.keys() - keywords.keys())) from None


def _require_methods_unhidden(instance: Options) -> None:
    """A constructor that sets, say, `self.step = 0.1` has replaced a method that a run calls."""
    cls = type(instance)
    for name, value in instance._plain_attributes().items():
        is_method = inspect.isfunction(getattr(cls, name, None)) and not hasattr(BaseModel, name)
        if is_method and not callable(value):
            raise InputError(
                f"{cls.__name__} sets `{name}`, which hides its method of that name: "
                "rename the attribute"
            )


def _assigned_options(instance: Options) -> dict[str, Any]:
    """The options that a user's constructor passed on to ours, or set as attributes."""
    fields = type(instance).model_fields
    present = {key: value for key, value in vars(instance).items() if key in fields}
    try:
        passed_on = instance.model_fields_set
    except AttributeError:  # It never called super().__init__.
        return present
    assigned = {}
    for key, value in present.items():
        default = fields[key].get_default(call_default_factory=True, validated_data=present)
        if key in passed_on or not same_value(value, default):
            assigned[key] = value
    return assigned


def _with_clash_hints(error: OptionError, assigned: set[str]) -> list[tuple[str, str]]:
    """A constructor that sets, say, `self.offset` may not know that this is an option."""
    hint = "; if __init__ means something else by this name, rename its attribute"
    return [(path, text + hint if path in assigned else text) for path, text in error.faults]


def _joined(outer: str, inner: str) -> str:
    """Two dotted paths as one. Either may be empty."""
    return ".".join(path for path in (outer, inner) if path)
