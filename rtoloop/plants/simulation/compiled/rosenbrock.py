"""Set up rosenbrock.c for one model, and call it."""

import ctypes
import math
from dataclasses import replace

import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.singular import scattered
from rtoloop.plants.analysis.steady import consistent
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.simulation.compiled.library import UnavailableError, library
from rtoloop.plants.simulation.compiled.tables import tables_of
from rtoloop.plants.simulation.failure import divergence, fault_ahead

# All of these mirror rosenbrock.c and system.h, which explain them.
_STAGES, _BLOCK = 8, 8
_INCONSISTENT, _STEP_TOO_SMALL, _TOO_MANY_STEPS, _DIVERGED = 1, 2, 3, 4
_COUNTS = ("states", "internals", "size", "jacobian_size", "factors_size", "stride", "steps")
_TAPE = ("batches", "ends", "results")
_ELIMINATION = ("places", "pivots", "updates", "lower")
_PAIRS = ("operands", "entries")
_GIVEN = ("scale", "low", "high", "slots")
_WORK = ("factors", "stages", "slope", "jacobian", "change", "carried", "end", "weight", "y")

_FAILURES = {
    _INCONSISTENT: "it found no algebraic variables that fit",
    _STEP_TOO_SMALL: "its step size vanished",
    _TOO_MANY_STEPS: "it needed too many steps",
}


class _System(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_int) for name in _COUNTS),
        ("tolerance", ctypes.c_double),
        *((name, ctypes.c_void_p) for name in _TAPE + _ELIMINATION + _PAIRS + _GIVEN + _WORK),
    ]


class Rosenbrock:
    """Owns all the memory that the library works in, so that two of them can run at once.

    It raises `UnavailableError` if it cannot serve the model, or cannot take a step.
    """

    def __init__(self, model: Model, tolerance: float) -> None:
        self._tolerance = tolerance
        tables = tables_of(model)
        loaded = library().result()
        self._advance, self._differentiate = loaded.advance, loaded.differentiate

        states, internals = len(model.states), len(model.internals)
        size = internals + 1 + len(model.limits)
        stride = _BLOCK * math.ceil(size / _BLOCK)
        jacobian_size, factors_size = len(tables["places"]), len(tables["entries"])
        low, high = model.ranges(model.internals)
        scale = np.r_[
            model.scale.take(model.internals), _least_profit(model), model.scale.take(model.limits)
        ]
        # The system holds only their addresses, so they must live as long as it does.
        self._arrays: dict[str, Array] = {
            **{name: np.ascontiguousarray(tables[name], np.intc) for name in _TAPE + _ELIMINATION},
            **{name: _packed(tables[name]) for name in _PAIRS},
            "scale": scale,
            "low": np.array(low, dtype=float),
            "high": np.array(high, dtype=float),
            "slots": np.array(tables["slots"], dtype=float),
            "factors": np.zeros(factors_size),
            "stages": np.zeros(_STAGES * stride),
            "jacobian": np.zeros(jacobian_size),
            **{name: np.zeros(stride) for name in ("change", "carried")},
            **{name: np.zeros(size) for name in ("slope", "end", "weight", "y")},
        }
        self._system = _System(
            states=states,
            internals=internals,
            size=size,
            jacobian_size=jacobian_size,
            factors_size=factors_size,
            stride=stride,
            **{name: array.ctypes.data for name, array in self._arrays.items()},
        )
        self._address = ctypes.addressof(self._system)

        # Views of the arrays, through which arguments go in and results come out.
        self._y = self._arrays["y"]
        self._w = self._y[:internals]
        self._rates = self._arrays["slope"][:states]
        ends = np.cumsum([argument.numel() for argument in model.arguments])
        self._w_slots, self._u_slots, self._theta_slots, _ = np.split(self._arrays["slots"], ends)

    @property
    def steps(self) -> int:
        """Those tried in the last call."""
        return self._system.steps

    def derivatives(self, point: Point) -> Array:
        """Of the states."""
        self._w_slots[:] = point.w
        self._u_slots[:] = point.u
        self._theta_slots[:] = point.theta
        self._differentiate(self._address)
        return self._rates.copy()

    def __call__(self, start: Point, length: float, tolerance: float | None = None) -> Array:
        """The end's w, the profit's integral, and that of each limit's violation."""
        self._system.tolerance = tolerance or self._tolerance
        self._w[:] = start.w
        self._u_slots[:] = start.u
        self._theta_slots[:] = start.theta
        status = self._advance(self._address, length)
        if status and not self.steps:  # Far from consistent, which takes a damped search.
            self._w[:] = consistent(start).w
            status = self._advance(self._address, length)
        if status == _DIVERGED:
            reason = divergence(replace(start, w=self._w))
            raise SolveError(f"the integration of {start.model.name} failed: {reason}")
        if status:
            last = replace(start, w=self._w.copy())
            reason = fault_ahead(last, length) if status == _STEP_TOO_SMALL else ""
            raise UnavailableError(
                f"the compiled integrator could not take a step ({reason or _FAILURES[status]})"
            )
        return self._y.copy()


def _packed(pairs: Array) -> Array:
    """Each row of two positions as one word, with the first in its lower half."""
    first, second = pairs.astype(np.uint64).T
    return first | second << np.uint64(32)


def _least_profit(model: Model) -> float:
    """A floor for the profit's error control: its change over a hundredth of the scales.

    Without one, a squared error on target would ask for no error at all: it has no size or slope.
    """
    guess = model.guess
    nudge = model.scale.take(model.internals) * scattered(len(model.internals)) / 100
    nudged = replace(guess, w=guess.w + nudge)
    return float(np.nan_to_num(abs(nudged.profit - guess.profit)))
