"""Arithmetic on named signals, as in the calculation blocks of a control system.

The text is parsed, and never executed. The same formula works on numbers in the running loops, and
on symbols in the model of those loops.
"""

import ast
import math
import operator
import sys
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any

import casadi as ca

from rtoloop.hierarchy.errors import InputError, require_known

Values = Mapping[str, Any]
_Term = Callable[[Values], Any]

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: ca.power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_OF_ONE = {"sqrt": ca.sqrt, "exp": ca.exp, "log": ca.log, "abs": ca.fabs}
_OF_SEVERAL = {"min": ca.fmin, "max": ca.fmax}
_LONGEST = 400
"""Characters. Python's parser and the evaluation both recurse, once for each operator."""
_GRAMMAR = f"use numbers, names, + - * / **, brackets and {', '.join(_OF_ONE | _OF_SEVERAL)}"


class Formula:
    """Such as "ratio * feed". A number is a formula too."""

    def __init__(self, text: str | float, known: Collection[str]) -> None:
        self.text = str(text).strip()
        self.names: list[str] = []
        """Those that it reads."""
        self._known = known
        self._evaluate = self._compiled(self._parsed())

    def __call__(self, values: Values) -> Any:
        """On numbers, it is NaN after a division by zero."""
        try:
            return self._evaluate(values)
        except ZeroDivisionError:
            return math.nan

    def _parsed(self) -> ast.expr:
        if self.text in self._known:  # Whatever characters the name has.
            return ast.Name(self.text)
        if len(self.text) > _LONGEST:
            raise InputError(f"the formula {self.text!r:.40}... is too long: split it into several")
        try:
            return ast.parse(self.text, mode="eval").body
        except (SyntaxError, ValueError, MemoryError):
            raise self._unreadable() from None

    def _compiled(self, node: ast.expr) -> _Term:
        match node:
            case ast.Constant(value=int() | float() as number) if number < sys.float_info.max:
                return lambda values: float(number)
            case ast.Name(id=name):
                require_known(f"name in the formula {self.text!r}:", [name], self._known)
                if name not in self.names:
                    self.names.append(name)
                return operator.itemgetter(name)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], [left, right])
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], [operand])
            case ast.Call(ast.Name(id=name), [argument], []) if name in _OF_ONE:
                return self._applied(_OF_ONE[name], [argument])
            case ast.Call(ast.Name(id=name), [_, _, *_] as arguments, []) if name in _OF_SEVERAL:
                return self._applied(lambda *parts: reduce(_OF_SEVERAL[name], parts), arguments)
        raise self._unreadable()

    def _applied(self, function: Callable[..., Any], operands: list[ast.expr]) -> _Term:
        terms = [self._compiled(operand) for operand in operands]
        return lambda values: function(*[term(values) for term in terms])

    def _unreadable(self) -> InputError:
        return InputError(f"cannot read the formula {self.text!r}: {_GRAMMAR}")
