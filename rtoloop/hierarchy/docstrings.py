"""Read the string that stands under each field of an option class."""

import ast
import inspect
import textwrap
from functools import cache
from itertools import pairwise


def declarer(cls: type, field: str) -> type:
    """The class that gives `cls` this field."""
    return next(iter(_declarers(cls, field)), cls)


def field_doc(cls: type, field: str) -> str:
    """On one line. A field that is declared again without a docstring keeps its base's."""
    for base in _declarers(cls, field):
        if field in _field_docs(base):
            return _field_docs(base)[field]
    return ""


def on_one_line(text: str) -> str:
    return " ".join(text.split())


def _declarers(cls: type, field: str) -> list[type]:
    return [base for base in cls.__mro__ if field in inspect.get_annotations(base)]


@cache
def _field_docs(cls: type) -> dict[str, str]:
    try:
        [definition] = ast.parse(textwrap.dedent(inspect.getsource(cls))).body
    except (OSError, TypeError, SyntaxError):  # A class from a notebook has no source.
        return {}
    assert isinstance(definition, ast.ClassDef)
    docs = {}
    for statement, following in pairwise(definition.body):
        if isinstance(statement, ast.AnnAssign):
            match following:
                case ast.Expr(value=ast.Constant(value=str(text))):
                    docs[ast.unparse(statement.target)] = on_one_line(text)
    return docs
