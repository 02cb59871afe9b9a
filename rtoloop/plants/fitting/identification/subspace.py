"""A state-space model by subspace identification (Verhaegen's PO-MOESP).

With past and future samples of the inputs and outputs stacked in block Hankel matrices,

    [U_future; U_past; Y_past; Y_future] = L Q,        L lower triangular

The block of L from the past to Y_future spans the observability matrix [C; C A; C A^2; ...], whose
leading singular vectors give C and A. B, D and the offsets then follow from least squares on the
simulation error, as does the order from that error on the held-back data.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.fitting.identification.fitted import Fitted, held_back_errors, least_squares_of
from rtoloop.plants.fitting.identification.record import Record
from rtoloop.plants.fitting.identification.responses import lagged, shifted
from rtoloop.plants.fitting.identification.shapes import SHORTEST_LAG

_LONGEST_HORIZON = 20
"""In samples, of the past and of the future."""
_WINDOWS_PER_ROW = 1.5
"""The Hankel matrix is at least this much wider than tall."""
_HIGHEST_ORDER = 16
_AS_GOOD = 1.02
"""The lowest order wins whose error is within this factor of the least."""
_EXACT = 0.002
"""A smaller relative error counts as this, so that data without noise get a low order too."""


@dataclass(frozen=True, eq=False)
class _Modes:
    """Poles per sample, with one of each complex pair, and how each shows in the outputs."""

    poles: list[complex]
    C: Array


def fit_state_space(record: Record, order: int | None = None) -> Fitted:
    training = ~record.held_back
    observability = _observability(record, training)
    highest = min(len(observability) - len(record.outputs), observability.shape[1])
    if order is not None and order > highest:
        raise InputError(f"this test allows an order of {highest} at most: choose a lower one")

    simulated = {}
    for n in [order] if order else range(1, min(highest, _HIGHEST_ORDER) + 1):
        simulated[n] = _Regression(record, _modes(record, observability, n), training).simulated
    errors = {
        n: np.maximum(held_back_errors(record, Y), _EXACT).mean() for n, Y in simulated.items()
    }
    order = min(n for n, error in errors.items() if error <= _AS_GOOD * min(errors.values()))

    # The poles may come from all the data, unless that makes the fit worse.
    everything = np.ones(len(record), bool)
    finals = [
        _Regression(record, _modes(record, basis, order), everything)
        for basis in (observability, _observability(record, everything))
    ]
    final = min(finals, key=lambda regression: regression.error)
    A, B, C, D = final.matrices()
    A, B = A / record.period, B / record.period
    dynamics = {"A": A.tolist(), "B": B.tolist(), "C": C.tolist(), "D": D.tolist()}
    states = {"states": [f"mode_{i + 1}" for i in range(len(A))]}
    gain = D - C @ np.linalg.solve(A, B)
    return Fitted("subspace", dynamics | states, gain, final.offsets, simulated[order])


def _observability(record: Record, rows: Array) -> Array:
    """Its columns by falling importance, for outputs that are scaled by their deviations."""
    m, p = len(record.drivers), len(record.outputs)
    samples = np.arange(len(record))
    filled = [np.interp(samples, samples[np.isfinite(y)], y[np.isfinite(y)]) for y in record.Y.T]
    signals = np.column_stack([record.U, *filled])
    scales = np.concatenate([record.U.std(axis=0), np.nanstd(record.Y, axis=0)])
    signals = (signals - signals.mean(axis=0)) / scales
    usable = rows.copy()
    for restart in record.restarts:
        read_before = np.flatnonzero(np.isfinite(record.Y[:restart]).any(axis=1))
        usable[read_before.max(initial=0) : restart] = False

    for horizon in range(min(_LONGEST_HORIZON, len(record) // 2), 1, -1):
        is_whole = sliding_window_view(usable, 2 * horizon).all(axis=1)
        if is_whole.sum() >= _WINDOWS_PER_ROW * 2 * horizon * (m + p):
            break
    else:
        raise InputError(
            "the test is too short for subspace identification: use transfer functions"
        )

    windows = sliding_window_view(signals, 2 * horizon, axis=0)[is_whole].transpose(0, 2, 1)
    past, future = windows[:, :horizon], windows[:, horizon:]
    parts = [np.ones(len(windows)), future[:, :, :m], past, future[:, :, m:]]
    hankel = np.hstack([part.reshape(len(windows), -1) for part in parts])
    L = np.transpose(np.linalg.qr(hankel, mode="r"))
    from_the_past = L[-horizon * p :, 1 + horizon * m : -horizon * p]
    return np.linalg.svd(from_the_past, full_matrices=False)[0]


def _modes(record: Record, observability: Array, order: int) -> _Modes:
    """A from the shift of the observability matrix. Its poles are made stable and continuous."""
    p = len(record.outputs)
    basis = observability[:, :order]
    A = np.linalg.lstsq(basis[:-p], basis[p:])[0]
    eigenvalues, vectors = np.linalg.eig(A)
    kept = np.flatnonzero(eigenvalues.imag >= 0)
    poles = []
    for z in eigenvalues[kept]:
        rate = abs(np.log(max(abs(z), 1e-300)))
        if z.imag == 0 and z.real <= 0:  # It changes sign each sample, as only noise or delay does.
            rate = np.inf
        rate = float(np.clip(rate, 1 / (2 * len(record)), 1 / SHORTEST_LAG))
        poles.append(complex(-rate, np.angle(z)) if z.imag else -rate)
    return _Modes(poles, basis[:p] @ vectors[:, kept])


class _Regression:
    """With x the response of each mode to each driver, and b complex for a complex mode:

    y / deviation = sum of Re(C b x) + D u + offset + transients
    """

    def __init__(self, record: Record, modes: _Modes, rows: Array) -> None:
        self._record = record
        self._modes = modes
        self._scales = np.nanstd(record.Y, axis=0)
        p, u = len(record.outputs), record.moves
        self._restarts = (0, *record.restarts)

        blocks = []
        for pole, c in zip(modes.poles, modes.C.T, strict=True):
            fading = np.exp(pole * np.arange(len(record)))
            transients = [shifted(fading, restart) for restart in self._restarts]
            x = np.column_stack([lagged(u, pole), *transients])
            shown = x[:, np.newaxis, :] * c[:, np.newaxis]
            blocks += [shown.real, -shown.imag] if pole.imag else [shown.real]
        direct = np.column_stack([u, np.ones(len(record))])
        blocks.append(np.einsum("kj,io->kioj", direct, np.eye(p)).reshape(len(record), p, -1))
        columns = np.concatenate(blocks, axis=2)

        Y = record.Y / self._scales
        is_used = rows[:, np.newaxis] & np.isfinite(Y)
        self._found = least_squares_of(columns[is_used], Y[is_used])
        scaled = columns @ self._found
        self.error = float(np.sum((scaled - Y)[is_used] ** 2))
        self.simulated = scaled * self._scales
        direct_part = self._found[-p * direct.shape[1] :].reshape(p, -1)
        self._D = direct_part[:, :-1] * self._scales[:, np.newaxis]
        self.offsets = direct_part[:, -1] * self._scales

    def matrices(self) -> tuple[Array, Array, Array, Array]:
        """Real and block-diagonal. Each mode is  dz/dt = pole z - pole b u,  with y = Re(c z)."""
        m = len(self._record.drivers)
        width = m + len(self._restarts)
        A, B, C, first = [], [], [], 0
        for pole, c in zip(self._modes.poles, self._modes.C.T, strict=True):
            b = self._found[first : first + m]
            first += width
            if pole.imag:
                b = b + 1j * self._found[first : first + m]
                first += width
                A.append([[pole.real, -pole.imag], [pole.imag, pole.real]])
                B += [(-pole * b).real, (-pole * b).imag]
                C += [c.real, -c.imag]
            else:
                A.append([[pole.real]])
                B.append(-pole.real * b)
                C.append(c.real)
        return block_diag(*A), np.array(B), np.transpose(C) * self._scales[:, np.newaxis], self._D
