"""A plant from matrices or transfer functions, for users who have only step-test models."""

import math
import warnings
from typing import Any, Self

import casadi as ca
import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Array, Names
from rtoloop.hierarchy.options import Options
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.python_control import plant_options
from rtoloop.plants.modelling.state_space import DEFAULT_PADE_ORDER, HIGHEST_PADE_ORDER, StateSpace
from rtoloop.plants.modelling.transfer import Transfer, realise
from rtoloop.plants.modelling.variables import default_scale

_SLOWEST_MODE = 1e-9
"""As a share of the fastest. Anything slower is an integrator."""
_TEST_FREQUENCIES = 5
_TEST_DAMPING = 0.1
"""Keeps a test frequency off an undamped mode."""

# Other plants fix their time unit in the class. Here it is an option, which pydantic warns of.
warnings.filterwarnings("ignore", 'Field name "time_unit" in "LinearPlant"')


class Signal(Options):
    """A disturbance, and what inputs and outputs have in common."""

    value: float = 0.0
    """At the steady state that the model's deviations are taken from."""
    unit: str = ""
    scale: PositiveFloat | None = None
    """The size of a change that matters."""


class Scored(Signal):
    """A signal that may have limits and a share in the profit."""

    min: float | None = None
    max: float | None = None
    price: float | None = None
    """Profit gains price * signal. A run can change it as "price_NAME"."""
    target: float | None = None
    """Profit loses weight * (signal - target)^2. A run can change it as "target_NAME"."""
    weight: PositiveFloat = 1.0


class Input(Scored):
    max_rate: PositiveFloat | None = None
    """Per time unit."""


class Load(Options):
    """An unmeasured disturbance, "NAME_load", that adds to one output through a lag."""

    lag: PositiveFloat
    scale: PositiveFloat | None = None
    """By default, the output's."""


class Output(Scored):
    noise: PositiveFloat | None = None
    """The standard deviation of a reading. By default, 1 % of the scale."""
    measured: bool = True
    load: Load | None = None
    """It gives an estimator something to account for an error with."""


class LinearPlant(Plant):
    """A linear model in deviations: matrices, transfer functions with dead time, or a `system`."""

    name = "linear"

    time_unit: str = "s"  # type: ignore[misc]
    """Of the matrices, the transfer functions and the profit: "s", "min", "h" or "d"."""
    inputs: dict[str, Input] = Field(min_length=1)
    """By name. A list of names will do, here and for `disturbances` and `outputs`."""
    disturbances: dict[str, Signal] = {}
    outputs: dict[str, Output] = Field(min_length=1)
    transfer: dict[str, dict[str, Transfer]] = {}
    """By output, and then by input or disturbance. What is left out is zero."""
    pade_order: int = Field(default=DEFAULT_PADE_ORDER, ge=1, le=HIGHEST_PADE_ORDER)
    """The number of states that stand for each dead time."""
    A: list[list[float]] | None = None
    B: list[list[float]] | None = None
    """Its columns are the inputs and then the disturbances."""
    C: list[list[float]] | None = None
    D: list[list[float]] | None = None
    """By default, zero."""
    states: list[str] | None = None
    """Names for the rows of A. By default x1, x2, ..."""
    regularisation: NonNegativeFloat = 1e-6
    """Profit loses this for each squared scale between an input and its value, so that the
    optimum is unique."""

    def __init__(self, system: Any = None, **options: Any) -> None:
        """`system` is a python-control model. Its signal names serve where none are given."""
        if system is not None:
            options = plant_options(system, options)
        super().__init__(**options)

    @field_validator("inputs", "disturbances", "outputs", mode="before")
    @classmethod
    def _by_name(cls, signals: Any) -> Any:
        if not isinstance(signals, list | tuple):
            return signals
        if not all(isinstance(name, str) for name in signals):
            return signals
        if len(set(signals)) < len(signals):
            raise InputError("a name stands twice in this list: give each signal its own")
        return {name: {} for name in signals}

    @field_validator("A", "B", "C", "D", mode="before")
    @classmethod
    def _as_lists(cls, matrix: Any) -> Any:
        return matrix.tolist() if isinstance(matrix, np.ndarray) else matrix

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.realisation()
        return self

    def realisation(self) -> tuple[StateSpace, Names]:
        """The matrices, and the names of the states."""
        outputs, drivers = tuple(self.outputs), (*self.inputs, *self.disturbances)
        matrices = self.A, self.B, self.C, self.D, self.states
        has_matrices = any(given is not None for given in matrices)
        if bool(self.transfer) == has_matrices:
            raise InputError("give either `transfer`, or the matrices A, B and C")
        if self.transfer:
            require_known("output in `transfer`:", self.transfer, outputs)
            for row in self.transfer.values():
                require_known("input or disturbance in `transfer`:", row, drivers)
            return realise(self.transfer, outputs, drivers, self.pade_order)
        numbered = [f"x{i + 1}" for i in range(len(self.A or ()))]
        states = tuple(self.states or numbered)
        A = _matrix("A", self.A, states, states)
        B = _matrix("B", self.B, states, drivers)
        C = _matrix("C", self.C, outputs, states)
        D = _matrix("D", self.D, outputs, drivers)
        return StateSpace(A, B, C, D), states

    def declare(self, m: Declaration) -> None:
        """dx/dt = A x + B v and y = value + C x + D v, where v holds the drivers' deviations."""
        system, state_names = self.realisation()
        drivers: dict[str, Signal] = {**self.inputs, **self.disturbances}
        symbols = {}
        for name, u in self.inputs.items():
            max_rate = u.max_rate or math.inf
            symbols[name] = m.input(name, u.value, u.unit, scale=_scale(u), max_rate=max_rate)
        for name, d in self.disturbances.items():
            symbols[name] = m.disturbance(name, d.value, d.unit, scale=_scale(d))
        v = ca.vertcat(*[symbols[name] - driver.value for name, driver in drivers.items()])
        v_scales = np.array([_scale(driver) for driver in drivers.values()])

        x_scales = _state_scales(system, v_scales)
        x = [m.state(name, 0.0, scale=x_scales[i]) for i, name in enumerate(state_names)]
        ABCD = np.block([[system.A, system.B], [system.C, system.D]])
        rows = ca.mtimes(ca.sparsify(ca.DM(ABCD)), ca.vertcat(*x, v))
        for row, state in enumerate(x):
            m.derivative(state, rows[row])
        for row, (name, y) in enumerate(self.outputs.items(), len(x)):
            value = y.value + rows[row] + _effect_of_load(m, name, y)
            symbols[name] = m.output(name, value, y.unit, scale=_scale(y))
            if y.measured:
                m.measure(symbols[name], noise=y.noise)

        scored: dict[str, Scored] = {**self.inputs, **self.outputs}
        profit = 0
        for name, signal in scored.items():
            m.limit(symbols[name], min=signal.min, max=signal.max)
            profit += _profit_of(m, name, signal, symbols[name])
        input_moves = (v / v_scales)[: len(self.inputs)]
        m.profit(profit - self.regularisation * ca.sumsqr(input_moves))


def _effect_of_load(m: Declaration, name: str, y: Output) -> Expression:
    """lag d(effect)/dt = load - effect"""
    if y.load is None:
        return 0
    scale = y.load.scale or _scale(y)
    load = m.disturbance(f"{name}_load", 0.0, y.unit, scale=scale)
    effect = m.state(f"{name}_load_effect", 0.0, y.unit, scale=scale)
    m.derivative(effect, (load - effect) / y.load.lag)
    return effect


def _profit_of(m: Declaration, name: str, signal: Scored, symbol: Expression) -> Expression:
    """price * signal - weight * (signal - target)²"""
    earnings, error = 0, 0
    if signal.price is not None:
        earnings = m.price(f"price_{name}", signal.price) * symbol
    if signal.target is not None:
        error = symbol - m.price(f"target_{name}", signal.target, signal.unit)
    return earnings - signal.weight * error**2


def _scale(signal: Signal) -> float:
    if signal.scale:
        return signal.scale
    if isinstance(signal, Scored):
        return default_scale(signal.value, signal.min, signal.max)
    return default_scale(signal.value)


def _state_scales(system: StateSpace, driver_scales: Array) -> Array:
    """How far one scale of any driver moves each state, over the model's own frequencies s.

    That is the largest entry in each row of |inv(s I - A) B diag(driver_scales)|.
    """
    rates = abs(np.linalg.eigvals(system.A))
    rates = rates[rates > _SLOWEST_MODE * rates.max(initial=0)]
    frequencies = np.ones(1)
    if len(rates):
        frequencies = np.geomspace(rates.min(), rates.max(), _TEST_FREQUENCIES)
    identity = np.eye(len(system.A))
    largest = np.zeros(len(system.A))
    for s in (_TEST_DAMPING + 1j) * frequencies:
        response = np.linalg.solve(s * identity - system.A, system.B * driver_scales)
        largest = np.maximum(largest, abs(response).max(axis=1))
    return np.where(largest > 0, largest, 1.0)


def _matrix(name: str, given: list[list[float]] | None, rows: Names, columns: Names) -> Array:
    shape = len(rows), len(columns)
    if given is None and (name == "D" or 0 in shape):
        return np.zeros(shape)
    if given is None or [len(row) for row in given] != [len(columns)] * len(rows):
        raise InputError(
            f"{name} needs a row for each of {', '.join(rows)}, "
            f"and a column for each of {', '.join(columns)}"
        )
    return np.reshape(given, shape)
