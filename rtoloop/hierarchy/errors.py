"""The two ways in which rtoloop stops: bad input, and a computation that failed."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

_MOST_CHOICES_SHOWN = 20
_LONGEST_VALUE = 60


class InputError(ValueError):
    """The user's input is wrong. The command line exits with status 2."""


class WiringError(InputError):
    """The layers of a strategy do not fit together."""


class SolveError(RuntimeError):
    """A solver or an integrator gave no usable answer. The command line exits with status 1."""


class InfeasibleError(SolveError):
    """No operating point meets all limits. `limits` names those that conflict."""

    def __init__(self, message: str, limits: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.limits = tuple(limits)


def unknown(kind: str, name: str, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest match."""
    by_lower = {choice.lower(): choice for choice in choices}
    listed = list(by_lower.values())
    if close := get_close_matches(name.lower(), by_lower, n=1):
        hint = f"did you mean {by_lower[close[0]]!r}?"
    elif len(listed) > _MOST_CHOICES_SHOWN:
        hint = f"choose from {', '.join(listed[:_MOST_CHOICES_SHOWN])}, ..."
    elif listed:
        hint = f"choose from {', '.join(listed)}"
    else:
        hint = "there are none"
    return InputError(f"unknown {kind} {name!r}: {hint}")


def briefly(value: object) -> str:
    """A wrong argument, for a message: as it was written if that is short, or else by its type."""
    text = repr(value)
    if len(text) <= _LONGEST_VALUE and "\n" not in text:
        return text
    return f"this {type(value).__name__}"


def require_known(kind: str, names: Iterable[str], choices: Collection[str]) -> None:
    """Raise for the first of `names` that is not among `choices`."""
    for name in names:
        if name not in choices:
            raise unknown(kind, name, choices)
