"""Turn whatever goes wrong in a user's `declare` into their line, the cause and the remedy."""

import inspect
import re
from collections.abc import Callable
from contextvars import ContextVar
from traceback import walk_tb
from typing import Any

import casadi as ca

from rtoloop.hierarchy.errors import InputError, SolveError, unknown
from rtoloop.plants.modelling.source_lines import SourceLine, error_at, users_lines

NO_MX = "variables are casadi.SX, which does not mix with MX: use casadi.SX or plain numbers"
_OTHER_WORDS = {
    **dict.fromkeys(
        ("cost", "objective", "minimize", "minimise", "maximize", "maximise"),
        "m.profit states what to maximise, so give it a cost with a minus sign",
    ),
    **dict.fromkeys(("constraint", "subject_to", "bound"), "use m.limit(variable, min=, max=)"),
    **dict.fromkeys(("ode", "der", "rhs"), "use m.derivative(state, expression)"),
    "sensor": "use m.measure(variable, noise=)",
}
"""What other modelling tools call the methods of a declaration. No spelling check finds these."""
_NO_NUMBER = (
    "a variable is a symbol with no value yet, which math's functions, float() and arrays of "
    "floats cannot take: use casadi's functions, such as casadi.exp, casadi.sqrt and casadi.fabs, "
    "casadi.vertcat for a vector, and m.lookup for a table"
)
_NO_TRUTH = (
    "a variable is a symbol with no value yet, so Python's max, min, `if`, `and` and `or` cannot "
    "decide on it: use casadi.fmax or casadi.if_else (or casadi.fmin, casadi.logic_and)"
)
_NO_LIST = (
    "a CasADi expression is not a list: use casadi.vertsplit(v) for its entries, "
    "casadi.sum1(v) for their sum, and v.numel() for their number"
)
_NO_FIT = (
    "the sizes of these vectors or matrices do not fit: a declared vector is a column, "
    "and casadi.dot(a, b) is the scalar product"
)
_REMEDIES = {
    r"truth value of a CasADi|truth value of (an )?SX": _NO_TRUTH,
    r"'MX'|casadi\.MX|You have: .*\bMX\b": NO_MX,
    r"to_int not defined|indices must be .*SX|'SX' object cannot be interpreted": _NO_NUMBER,
    r"Implicit conversion of symbolic|casadi SX does not support": _NO_NUMBER,
    r"no implementation found for 'numpy.*casadi|for abs\(\): 'SX'": _NO_NUMBER,
    r"object arrays are not supported|function 'DM_set'": _NO_NUMBER,
    r"not iterable by design|'SX' has no len": _NO_LIST,
    r"Dimension mismatch|incompatible dimensions": _NO_FIT,
    r"for \^: .*'(SX|SymbolVector)'": "a power is written x**2, not x^2",
}
"""By what Python, NumPy or CasADi say."""
_LONGEST_CAUSE = 300

_declaring: ContextVar[bool] = ContextVar("declaring", default=False)
_casadi_float = ca.SX.__float__


class _SymbolAsNumberError(TypeError):
    """A TypeError, as for any other object that is no number."""


def _checked_float(expression: ca.SX) -> float:
    """CasADi turns a symbol into NaN, so that max(0, math.exp(x)) would silently be 0.

    No later check can find that, so the conversion itself is refused while a plant is declared.
    At any other time, and in any other thread, it is CasADi's.
    """
    if _declaring.get() and not expression.is_constant():
        raise _SymbolAsNumberError(_NO_NUMBER)
    return _casadi_float(expression)


ca.SX.__float__ = _checked_float


def call_declare(declare: Callable[[Any], None], declaration: Any) -> None:
    """Run `declare(declaration)`. An error in the user's code becomes an `InputError`."""
    code = getattr(declare, "__code__", None)
    try:
        inspect.signature(declare).bind(declaration)
    except (TypeError, ValueError):
        line = SourceLine(code.co_filename, code.co_firstlineno) if code else None
        raise error_at(line, "a plant's method must be declare(self, m)") from None
    token = _declaring.set(True)
    try:
        declare(declaration)
    except SolveError:
        raise
    except Exception as error:
        lines = users_lines(error, code.co_filename if code else "")
        if not lines:
            raise
        explained = error_at(lines[0], _explanation(error, declaration), callers=lines[1:])
        raise explained from None
    finally:
        _declaring.reset(token)


def _explanation(error: Exception, declaration: Any) -> str:
    if isinstance(error, InputError):
        return str(error)
    if any(isinstance(cause, _SymbolAsNumberError) for cause in (error, error.__cause__)):
        return _NO_NUMBER
    if isinstance(error, AttributeError) and error.obj is declaration:
        if error.name in _OTHER_WORDS:
            return f"there is no m.{error.name}: {_OTHER_WORDS[error.name]}"
        methods = [f"m.{name}" for name in dir(declaration) if not name.startswith("_")]
        return str(unknown("method", f"m.{error.name}", methods))
    text = str(error)
    if call := re.match(r"Declaration\.(\w+)\(\) (.*)", text):
        return _wrong_call(getattr(declaration, call[1]), call[2])
    for pattern, remedy in _REMEDIES.items():
        if re.search(pattern, text):
            return remedy
    if _raised_in_casadi(error):
        text = _casadi_cause(text)
    return f"{type(error).__name__}: {' '.join(text.split()):.{_LONGEST_CAUSE}}"


def _wrong_call(method: Callable[..., Any], complaint: str) -> str:
    """Python's complaint about the arguments of a method of the declaration, with its usage."""
    parameters = inspect.signature(method).parameters.values()
    arguments = [f"{p.name}=" if p.kind is p.KEYWORD_ONLY else p.name for p in parameters]
    usage = f"m.{method.__name__}({', '.join(arguments)})"
    keyword = re.search(r"unexpected keyword argument '(\w+)'", complaint)
    if keyword is None:
        return f"the arguments do not fit {usage}"
    text = f"{usage} has no keyword {keyword[1]!r}"
    if keyword[1] in ("min", "max"):
        return f"{text}: use m.limit() for an operating limit, or `range` for a physical one"
    if keyword[1] == "noise":
        return f"{text}: fit a sensor with m.measure()"
    return f"{text}: use one of these"


def _raised_in_casadi(error: Exception) -> bool:
    *_, (innermost, _) = walk_tb(error.__traceback__)
    return str(innermost.f_globals.get("__name__")).startswith("casadi")


def _casadi_cause(text: str) -> str:
    """Without CasADi's list of overloads and the places in its C++."""
    overloaded = re.search(r"overloaded function '(\w+)'.*You have: '(.*?)'", text, re.DOTALL)
    if overloaded:
        return f"CasADi's {overloaded[1]} does not take {overloaded[2]}"
    return re.split(r"\.[ch]pp:\d+: ", text)[-1]
