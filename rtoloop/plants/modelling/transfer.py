"""Transfer functions with dead time, and their realisation as one state-space model."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array, Names
from rtoloop.hierarchy.options import Options
from rtoloop.plants.modelling.python_control import transfer_options
from rtoloop.plants.modelling.state_space import StateSpace, companion, pade

_TAP_PADE_ORDER = 2
"""Taps lie close together, so two states for each gap are enough."""


class Transfer(Options):
    """gain * num(s) / den(s) * exp(-dead_time s) / ((lag s + 1) ...), in the plant's time unit."""

    gain: float = 1.0
    lags: list[PositiveFloat] = []
    """Time constants."""
    dead_time: NonNegativeFloat = 0.0
    num: list[float] = Field(default=[1.0], min_length=1)
    """Coefficients, highest power first."""
    den: list[float] = Field(default=[1.0], min_length=1)
    """Likewise. [1, 0] integrates."""
    taps: list[float] | None = Field(default=None, min_length=1)
    """A finite impulse response in series: the sum of taps[j] * exp(-j tap_spacing s)."""
    tap_spacing: PositiveFloat | None = None
    """The time from one tap to the next."""

    def __init__(self, system: Any = None, **options: Any) -> None:
        """`system`, a python-control model of one input and one output, gives `num` and `den`."""
        if system is not None:
            options = transfer_options(system, options)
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
        if (self.taps is None) != (self.tap_spacing is None):
            raise InputError("`taps` and `tap_spacing` go together: give both")
        return self

    def rational(self) -> tuple[Array, Array]:
        """Numerator and denominator, without the dead time and the taps."""
        numerator, denominator = self.gain * np.array(self.num), np.array(self.den)
        for lag in self.lags:
            denominator = np.convolve(denominator, [lag, 1])
        return np.trim_zeros(numerator, "f"), np.trim_zeros(denominator, "f")


def realise(
    transfers: Mapping[str, Mapping[str, Transfer]], outputs: Names, drivers: Names, pade_order: int
) -> tuple[StateSpace, Names]:
    """One model, and its states' names.

    Each entry has the states OUTPUT_DRIVER_1, and so on. All integrators of an output share the
    state OUTPUT_level, since they could not be told apart.
    """
    entries = {}
    for output, row in transfers.items():
        for driver, entry in row.items():
            numerator, _ = entry.rational()
            if len(numerator):
                entries[output, driver] = entry
    _refuse_shared_instability(entries)
    paths = {pair: _path(entry, pade_order) for pair, entry in entries.items()}

    states, levels = [], []
    for (output, driver), path in paths.items():
        states += [f"{output}_{driver}_{i + 1}" for i in range(len(path.A))]
        integrates = path.C[1].any() or path.D[1].any()
        if integrates and output not in levels:
            levels.append(output)

    size = len(states) + len(levels)
    A, B = np.zeros((size, size)), np.zeros((size, len(drivers)))
    C, D = np.zeros((len(outputs), size)), np.zeros((len(outputs), len(drivers)))
    own = slice(0, 0)
    for (output, driver), path in paths.items():
        own = slice(own.stop, own.stop + len(path.A))
        y, v = outputs.index(output), drivers.index(driver)
        A[own, own], B[own, v] = path.A, path.B[:, 0]
        C[y, own], D[y, v] = path.C[0], path.D[0, 0]
        if output in levels:
            level = len(states) + levels.index(output)
            A[level, own], B[level, v] = path.C[1], path.D[1, 0]
            C[y, level] = 1
    states += [f"{output}_level" for output in levels]
    return StateSpace(A, B, C, D), tuple(states)


def _path(transfer: Transfer, pade_order: int) -> StateSpace:
    """With G(s) = rest(s) + slope / s, the two outputs are those of rest(s) and of `slope`."""
    numerator, denominator = transfer.rational()
    numerator = np.pad(numerator, (len(denominator) - len(numerator), 0))
    slope = 0.0
    if not denominator[-1]:
        denominator = denominator[:-1]
        slope = numerator[-1] / denominator[-1]
        numerator = np.polysub(numerator, slope * denominator)[:-1]
    rest = companion(numerator, denominator)
    C = np.vstack([rest.C, np.zeros_like(rest.C)])
    D = np.vstack([rest.D, [slope]])
    delay = pade(transfer.dead_time, pade_order)
    if transfer.taps and transfer.tap_spacing:
        delay = delay.then(_tapped_line(transfer.taps, transfer.tap_spacing))
    return delay.then(StateSpace(rest.A, rest.B, C, D))


def _tapped_line(taps: list[float], spacing: float) -> StateSpace:
    """By Horner's rule: taps[0] + delay (taps[1] + delay (taps[2] + ...))."""
    delay = pade(spacing, _TAP_PADE_ORDER)
    line = companion(np.array(taps[-1:]), np.ones(1))
    for tap in reversed(taps[:-1]):
        later = delay.then(line)
        line = StateSpace(later.A, later.B, later.C, later.D + tap)
    return line


def _refuse_shared_instability(entries: Mapping[tuple[str, str], Transfer]) -> None:
    """Each entry has states of its own, and two copies of an unstable mode cannot be stabilised."""
    seen: list[complex] = []
    for (output, driver), entry in entries.items():
        _, denominator = entry.rational()
        unstable = [pole for pole in np.roots(denominator) if pole.real > 0]
        if any(np.isclose(pole, seen, atol=0).any() for pole in unstable):
            raise InputError(
                f"{output}.{driver} shares an unstable pole with another entry: give A, B, C and D"
            )
        seen += unstable
