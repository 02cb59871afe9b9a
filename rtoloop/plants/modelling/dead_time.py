"""Dead time on a declared signal, as a few more states."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.modelling.entries import Entries, Name, SymbolVector, scalars
from rtoloop.plants.modelling.state_space import HIGHEST_PADE_ORDER, balanced_pade
from rtoloop.plants.modelling.variables import Expression, VariableTable, default_scale


@dataclass(frozen=True)
class DeadTime:
    """One scalar signal's. Its states z have the signal's unit and scale."""

    name: str
    signal: Expression
    dead_time: Expression
    guess: Array
    """z at rest, with the signal at its declared value."""
    unit: str
    scale: float

    def equations(self, z: Expression) -> tuple[Expression, Expression]:
        """dz/dt = (A z + B signal) / dead_time, and the delayed signal C z."""
        pade = balanced_pade(len(self.guess))
        rates = (ca.mtimes(ca.DM(pade.A), z) + ca.DM(pade.B) * self.signal) / self.dead_time
        return rates, ca.mtimes(ca.DM(pade.C), z)


def dead_times(
    variables: VariableTable, signal: Any, dead_time: Any, name: Name | None, order: int
) -> Iterator[DeadTime]:
    """One for each entry of `signal`. Declare each before the next, so that names are unique."""
    if not (isinstance(order, int | np.integer) and 1 <= order <= HIGHEST_PADE_ORDER):
        raise InputError(f"pade_order must be a whole number from 1 to {HIGHEST_PADE_ORDER}")
    if isinstance(dead_time, str):
        raise InputError(f"give the dead time {dead_time!r} as a number, in the plant's time unit")
    signals = scalars(signal, "a delayed signal")
    originals = [signal] if len(signals) == 1 else signals
    if isinstance(signal, SymbolVector):
        originals = list(signal)
    entries = Entries.named("delayed" if name is None else name, signals)
    entries.one_each("signal", signals)

    for i, given in enumerate(entries.each("dead time", dead_time)):
        length = scalars(given, "a dead time")[0]
        if not (length.is_zero() or 0 < variables.declared_value(length) < np.inf):
            raise InputError("a dead time must be positive at the declared values")
        source = variables.behind(originals[i])
        label = entries.names[i]
        if name is None:
            label = variables.unused_name(f"{source.name}_delayed" if source else label)
        value = variables.declared_value(signals[i])
        if not np.isfinite(value):
            raise InputError("the delayed signal is not finite at the declared values: check them")
        guess = value * np.eye(order)[0]
        unit, scale = (source.unit, source.scale) if source else ("", None)
        yield DeadTime(label, signals[i], length, guess, unit, scale or default_scale(value))
