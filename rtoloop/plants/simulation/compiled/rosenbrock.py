"""Set up rosenbrock.c for one model, and call it."""

import ctypes
from contextlib import suppress
from pathlib import Path

import casadi as ca
import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.steady import consistent
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.simulation.compiled import elimination, tape
from rtoloop.plants.simulation.compiled.cache import cached, digest
from rtoloop.plants.simulation.compiled.library import UnavailableError, library

_COUNTS = ("states", "internals", "size", "jacobian_size", "factors_size", "steps", "stride")
_INDICES = ("batches", "operands", "ends", "results", *elimination.Elimination._fields)
_NUMBERS = (
    "scale",
    "low",
    "high",
    "slots",
    "factors",
    "stages",
    "slope",
    "jacobian",
    "change",
    "memory",
    "end",
    "weight",
    "y",
)
_FAILURES = (
    "",
    "it found no algebraic variables that fit",
    "its step size vanished",
    "it needed too many steps",
)
_DIVERGED = len(_FAILURES)


class _System(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_int) for name in _COUNTS),
        ("tolerance", ctypes.c_double),
        *((name, ctypes.c_void_p) for name in _INDICES + _NUMBERS),
    ]


def _least_profit(model: Model) -> float:
    """A floor for the profit's error control, since a squared error and its slope both vanish on target."""
    guess, nudge = (
        model.guess,
        model.scale.take(model.internals) * np.cos(np.arange(len(model.internals))) / 100,
    )
    return float(
        np.nan_to_num(
            abs(Point(model, guess.w + nudge, guess.u, guess.theta).profit - guess.profit)
        )
    )


class Rosenbrock:
    """Raises `UnavailableError` when built, if it cannot serve the model, and when called, if it cannot take a step."""

    def __init__(self, model: Model, tolerance: float) -> None:
        tables = _tables(model)
        self._advance, self._differentiate = (
            library().result().advance,
            library().result().differentiate,
        )
        self._advance.argtypes, self._differentiate.argtypes = (
            (ctypes.c_void_p, ctypes.c_double),
            (ctypes.c_void_p,),
        )
        internals, size = len(model.internals), len(model.internals) + 1 + len(model.limits)
        jacobian_size, factors_size = len(tables["places"]), len(tables["entries"])
        scale = np.r_[
            model.scale.take(model.internals), _least_profit(model), model.scale.take(model.limits)
        ]
        stride = 8 * -(-size // 8)
        room = map(
            np.zeros,
            (factors_size, 8 * stride, size, jacobian_size, stride, stride, size, size, size),
        )
        numbers = [scale, *model.ranges(model.internals), tables["slots"], *room]
        self._arrays = arrays = {
            name: np.ascontiguousarray(tables[name], np.intc) for name in _INDICES
        }
        arrays |= {
            name: np.array(array, dtype=float)
            for name, array in zip(_NUMBERS, numbers, strict=True)
        }
        counts = len(model.states), internals, size, jacobian_size, factors_size, 0, stride
        self._system = _System(
            *counts, tolerance, *(array.ctypes.data for array in arrays.values())
        )
        self._address = ctypes.addressof(self._system)
        self._y, self._w, self._rates = (
            arrays["y"],
            arrays["y"][:internals],
            arrays["slope"][: len(model.states)],
        )
        self._at, self._u, self._theta, _ = np.split(
            arrays["slots"], np.cumsum([x.numel() for x in model.arguments])
        )

    @property
    def steps(self) -> int:
        """Those tried in the last call."""
        return self._system.steps

    def derivatives(self, point: Point) -> Array:
        self._at[:], self._u[:], self._theta[:] = point.w, point.u, point.theta
        self._differentiate(self._address)
        return self._rates.copy()

    def __call__(self, start: Point, length: float) -> Array:
        """The end's w, the profit's integral, and that of each limit's violation."""
        self._w[:], self._u[:], self._theta[:] = start.w, start.u, start.theta
        status = self._advance(self._address, length)
        if status and not self.steps:  # Far from consistent, which takes a damped search.
            self._w[:] = consistent(start).w
            status = self._advance(self._address, length)
        if status == _DIVERGED:
            name = start.model.internals[
                np.argmax(abs(self._w) / start.model.scale.take(start.model.internals))
            ]
            raise SolveError(
                f"the integration of {start.model.name} failed: its states diverge, {name} the most"
            )
        if status:
            raise UnavailableError(
                f"the compiled integrator could not take a step ({_FAILURES[status]})"
            )
        return self._y.copy()


def _tables(model: Model) -> dict[str, Array]:
    """They depend on the form of the equations alone: inputs, parameters and limits are arguments."""
    equations, unknowns = _algebraic_pivots(model)
    rows = np.arange(len(model.internals))
    rows[unknowns] = equations
    arguments = ca.vertcat(*model.arguments)
    slope = ca.densify(ca.vertcat(model.residual[rows.tolist()], model.profit, model.excess))

    def make(file: Path) -> None:
        jacobian = ca.jacobian(slope, model.w)
        try:
            recorded = tape.record(ca.Function("tape", [arguments], [slope, jacobian]))
        except NotImplementedError as error:
            raise UnavailableError(
                f"the compiled integrator lacks CasADi's {error}, which {model.name} uses"
            ) from None
        pattern = list(zip(*jacobian.sparsity().get_triplet(), strict=True))
        np.savez(
            file,
            **recorded._asdict(),
            **elimination.plan(slope.numel(), pattern, unknowns.tolist())._asdict(),
        )

    recipe = (Path(file).read_bytes() for file in (__file__, tape.__file__, elimination.__file__))
    form = ca.Function("form", model.arguments, [slope]).serialize()
    key = "model-" + digest(form, unknowns.tobytes(), ca.__version__, *recipe)
    try:
        with cached(key, ".npz", make) as file, np.load(file) as tables:
            return dict(tables)
    except OSError as error:
        raise UnavailableError(
            f"the compiled integrator's tables cannot be written ({error})"
        ) from None


def _algebraic_pivots(model: Model) -> tuple[Array, Array]:
    """Pair equations with algebraic variables, in an order of elimination that is stable at the declared values."""
    states, point = len(model.states), model.guess
    if not model.algebraics:
        return np.zeros(0, int), np.zeros(0, int)
    with suppress(SolveError):
        point = consistent(point)
    jacobian = Kernel.of(
        model.arguments, matrices=[ca.jacobian(model.residual[states:], model.w[states:])]
    )
    block = jacobian(point.w, point.u, point.theta)[0] * model.scale.take(model.algebraics)
    try:
        factors = splu(
            csc_array(block / np.maximum(abs(block).max(axis=1).toarray().reshape(-1, 1), 1e-300))
        )
    except RuntimeError:
        raise UnavailableError(
            f"the algebraic equations of {model.name} are singular at its declared values"
        ) from None
    return states + np.argsort(factors.perm_r), states + np.argsort(factors.perm_c)
