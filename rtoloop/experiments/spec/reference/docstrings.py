"""Read the string that stands under each field of an option class."""

import ast
import inspect
import textwrap
from functools import cache
from itertools import pairwise


def declarer(cls: type, field: str) -> type:
    """The class that gives `cls` this field."""
    return next(base for base in cls.__mro__ if field in inspect.get_annotations(base))


def field_doc(cls: type, field: str) -> str:
    """On one line. A field that is declared again without a docstring keeps its base's."""
    declarers = (base for base in cls.__mro__ if field in inspect.get_annotations(base))
    return next(filter(None, (_docs(base).get(field) for base in declarers)), "")


def class_doc(cls: type) -> str:
    """With each paragraph on one line."""
    return "\n\n".join(
        " ".join(paragraph.split())
        for paragraph in inspect.cleandoc(cls.__doc__ or "").split("\n\n")
    )


@cache
def _docs(cls: type) -> dict[str, str]:
    [definition] = ast.parse(textwrap.dedent(inspect.getsource(cls))).body
    assert isinstance(definition, ast.ClassDef)
    docs = {}
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(
                value=ast.Constant(value=str(text))
            ):
                docs[name] = " ".join(text.split())
    return docs
