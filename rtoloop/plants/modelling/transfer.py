"""Transfer functions with dead time, and their realisation as one state-space model."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import comb, perm
from typing import Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator
from scipy.linalg import block_diag

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array, Names
from rtoloop.hierarchy.options import Options


class Transfer(Options):
    """gain * num(s) / den(s) * exp(-dead_time s) / ((lag s + 1) ...), with times in the plant's time unit."""

    gain: float = 1.0
    lags: list[PositiveFloat] = []
    """Time constants."""
    dead_time: NonNegativeFloat = 0.0
    num: list[float] = Field(default=[1.0], min_length=1)
    """Coefficients, highest power first."""
    den: list[float] = Field(default=[1.0], min_length=1)
    """Likewise. [1, 0] integrates."""

    def __init__(self, system: Any = None, **options: Any) -> None:
        """`system`, a python-control transfer function of one input and one output, gives `num` and `den`."""
        if system is not None:
            (row, *rows) = polynomials(system)
            if rows or len(row) > 1:
                raise InputError(
                    "this system has several inputs or outputs: pass it as the plant's `system`"
                )
            options = row[0] | options
        super().__init__(**options)

    @model_validator(mode="after")
    def _realisable(self) -> Self:
        numerator, denominator = self.rational()
        if not len(denominator) or len(numerator) > len(denominator):
            raise InputError(
                "the denominator is zero, or of lower degree than the numerator: add a lag"
            )
        if len(denominator) > 2 and not denominator[-2:].any():
            raise InputError("a double integrator needs a state-space model: give A, B, C and D")
        return self

    def rational(self) -> tuple[Array, Array]:
        """Numerator and denominator, without the dead time."""
        denominator = np.array(self.den)
        for lag in self.lags:
            denominator = np.convolve(denominator, [lag, 1])
        return np.trim_zeros(self.gain * np.array(self.num), "f"), np.trim_zeros(denominator, "f")


def polynomials(system: Any) -> list[list[dict[str, list[float]]]]:
    """`num` and `den` of each entry of a python-control transfer function."""
    require_continuous(system)
    if not hasattr(system, "num"):
        raise InputError(
            "expected a python-control transfer function here: convert it with control.tf()"
        )
    return [
        [
            {"num": list(map(float, num)), "den": list(map(float, den))}
            for num, den in zip(*row, strict=True)
        ]
        for row in zip(system.num, system.den, strict=True)
    ]


def require_continuous(system: Any) -> None:
    if not hasattr(system, "input_labels") or not (hasattr(system, "A") or hasattr(system, "num")):
        raise InputError("`system` takes a python-control model, from control.ss() or control.tf()")
    if system.dt:
        raise InputError("this system is in discrete time: give a continuous one")


@dataclass(frozen=True)
class StateSpace:
    """dx/dt = A x + B v and y = C x + D v."""

    A: Array
    B: Array
    C: Array
    D: Array

    def then(self, other: "StateSpace") -> "StateSpace":
        """The two in series."""
        A = block_diag(self.A, other.A)
        A[len(self.A) :, : len(self.A)] = other.B @ self.C
        B, C = np.vstack([self.B, other.B @ self.D]), np.hstack([other.D @ self.C, other.C])
        return StateSpace(A, B, C, other.D @ self.D)


def _companion(numerator: Array, denominator: Array) -> StateSpace:
    order = len(denominator) - 1
    numerator = np.pad(numerator, (order + 1 - len(numerator), 0)) / denominator[0]
    feedback = denominator[1:] / denominator[0]
    A = np.eye(order, k=-1)
    A[:1] = -feedback
    return StateSpace(
        A, np.eye(order, 1), (numerator[1:] - numerator[0] * feedback)[None], numerator[None, :1]
    )


def _delay(dead_time: float, order: int) -> StateSpace:
    """Padé's approximant with one zero fewer than poles, whose step response starts at zero."""
    if not dead_time:
        return _companion(np.ones(1), np.ones(1))
    numerator, denominator = (
        np.array(
            [sign**k * comb(degree, k) / perm(2 * order - 1, k) for k in range(degree, -1, -1)]
        )
        for sign, degree in ((-1, order - 1), (1, order))
    )
    unit = _companion(numerator, denominator)
    return StateSpace(unit.A / dead_time, unit.B / dead_time, unit.C, unit.D)


def _path(transfer: Transfer, pade_order: int) -> StateSpace:
    """Two outputs: the response without its integrator, and what the integrator is fed."""
    numerator, denominator = transfer.rational()
    numerator, slope = np.pad(numerator, (len(denominator) - len(numerator), 0)), 0.0
    if not denominator[-1]:
        denominator = denominator[:-1]
        slope = numerator[-1] / denominator[-1]
        numerator = np.polysub(numerator, slope * denominator)[:-1]
    rest = _companion(numerator, denominator)
    both = StateSpace(
        rest.A, rest.B, np.pad(rest.C, ((0, 1), (0, 0))), np.vstack([rest.D, [slope]])
    )
    return _delay(transfer.dead_time, pade_order).then(both)


def realise(
    transfers: Mapping[str, Mapping[str, Transfer]], outputs: Names, drivers: Names, pade_order: int
) -> tuple[StateSpace, Names]:
    """One model, and its states' names: OUTPUT_DRIVER_1, ..., and OUTPUT_level for all of an output's integrators."""
    entries = {
        (y, v): entry
        for y, row in transfers.items()
        for v, entry in row.items()
        if len(entry.rational()[0])
    }
    _refuse_shared_instability(entries)
    paths = {pair: _path(entry, pade_order) for pair, entry in entries.items()}
    levels = list(
        dict.fromkeys(y for (y, _), path in paths.items() if path.C[1].any() or path.D[1].any())
    )
    states = [f"{y}_{v}_{i + 1}" for (y, v), path in paths.items() for i in range(len(path.A))]
    size = len(states) + len(levels)
    whole, first = np.zeros((size + len(outputs), size + len(drivers))), 0
    for (y, v), path in paths.items():
        own = np.arange(first, first := first + len(path.A))
        rows = [size + outputs.index(y)] + ([len(states) + levels.index(y)] if y in levels else [])
        block = np.block([[path.A, path.B], [path.C, path.D]])[: len(own) + len(rows)]
        whole[np.ix_(np.r_[own, rows], np.r_[own, size + drivers.index(v)])] += block
    for i, y in enumerate(levels):
        whole[size + outputs.index(y), len(states) + i] = 1
    system = StateSpace(
        whole[:size, :size], whole[:size, size:], whole[size:, :size], whole[size:, size:]
    )
    return system, (*states, *(f"{y}_level" for y in levels))


def _refuse_shared_instability(entries: Mapping[tuple[str, str], Transfer]) -> None:
    """Each entry gets states of its own, and two copies of one unstable mode cannot both be stabilised."""
    seen: list[complex] = []
    for (output, driver), entry in entries.items():
        poles = [pole for pole in np.roots(entry.rational()[1]) if pole.real > 0]
        if any(np.isclose(pole, seen, atol=0).any() for pole in poles):
            raise InputError(
                f"{output}.{driver} shares an unstable pole with another entry: give A, B, C and D"
            )
        seen += poles
