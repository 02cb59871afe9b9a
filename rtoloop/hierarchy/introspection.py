"""What `help()` and a notebook's tooltips show of a class of options: its options.

Reading their docstrings means parsing the source, so all of it is worked out only when asked for.
"""

import inspect
import textwrap
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

from rtoloop.hierarchy.docstrings import declarer, field_doc, on_one_line

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)

_Parameter = inspect.Parameter
_WIDTH = 92
"""Of a line of text, to which `help()` adds its margin."""
_INDENT = "    "


class _Help:
    """Stands in a class for its docstring, so that an instance shows the options too."""

    def __init__(self, written: str | None) -> None:
        self.written = written

    def __get__(self, instance: object, cls: Any) -> str:
        return f"{inspect.cleandoc(self.written or '')}\n\n{_options_text(cls)}".strip()


class SelfDescribing(ModelMetaclass):
    """The type of a pydantic model whose docstring and signature list its fields."""

    def __new__(mcs, name: str, bases: Any, namespace: dict[str, Any], **keywords: Any) -> Any:
        namespace["__doc__"] = _as_help(namespace.get("__doc__"))
        return super().__new__(mcs, name, bases, namespace, **keywords)

    def __init_subclass__(mcs) -> None:
        """`help()` passes over a `_Help` in a class, but heeds a property of the class's type."""
        mcs.__doc__ = property(_get_doc, _set_doc)  # type: ignore[assignment]

    @property
    def __signature__(cls) -> inspect.Signature:
        return inspect.Signature(_parameters(cls))

    @__signature__.setter
    def __signature__(cls, signature: object) -> None:
        """Pydantic's own is missing until a class is first used, and so is not taken."""

    def __dir__(cls) -> list[str]:
        """Without pydantic's and Python's members, which would fill most of the help."""
        hidden = set(dir(BaseModel))
        return [name for name in super().__dir__() if name not in hidden and name[:2] != "__"]


def class_doc(cls: type) -> str:
    """The docstring without the list of options, and with each paragraph on one line."""
    doc = _as_help(vars(cls).get("__doc__")).written or ""
    return "\n\n".join(map(on_one_line, inspect.cleandoc(doc).split("\n\n")))


def _as_help(doc: str | _Help | None) -> _Help:
    return doc if isinstance(doc, _Help) else _Help(doc)


def _get_doc(cls: type) -> str:
    return vars(cls)["__doc__"].__get__(None, cls)


def _set_doc(cls: type, doc: str | _Help | None) -> None:
    vars(type)["__doc__"].__set__(cls, _as_help(doc))


def _fields(cls: Any) -> list[str]:
    """A class's own options, and then those of its bases."""
    return sorted(cls.model_fields, key=lambda name: cls.__mro__.index(declarer(cls, name)))


def _default(cls: Any, name: str) -> Any:
    field = cls.model_fields[name]
    if field.is_required():
        return _Parameter.empty
    return field.get_default(call_default_factory=True, validated_data={})


def _parameters(cls: Any) -> list[_Parameter]:
    """Those that its `__init__` names, and a keyword for each other option."""
    _, *own = inspect.signature(cls.__init__).parameters.values()
    named = [parameter for parameter in own if parameter.kind is not _Parameter.VAR_KEYWORD]
    taken = {parameter.name for parameter in own}
    options = [
        _Parameter(name, _Parameter.KEYWORD_ONLY, default=_default(cls, name))
        for name in _fields(cls)
        if name not in taken
    ]
    takes_only_options = [parameter.name for parameter in own] == ["options"]
    return options if takes_only_options else named + options + own[len(named) :]


def _options_text(cls: Any) -> str:
    lines = []
    for name in _fields(cls):
        default = _default(cls, name)
        lines.append(
            f"{name} (required)" if default is _Parameter.empty else f"{name} = {default!r}"
        )
        meaning = field_doc(cls, name)
        lines += textwrap.wrap(meaning, _WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT)
    return "\n".join(["Options", "-------", *lines]) if lines else ""
