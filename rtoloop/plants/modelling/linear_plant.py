"""A plant from matrices or transfer functions, for users who have only step-test models."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, Self

import casadi as ca
import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Array, Names
from rtoloop.hierarchy.options import Options
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.transfer import (
    StateSpace,
    Transfer,
    polynomials,
    realise,
    require_continuous,
)

# Other plants fix their time unit in the class. Here it is an option, which pydantic takes for an oversight.
warnings.filterwarnings("ignore", 'Field name "time_unit" in "LinearPlant"')


class Signal(Options):
    """A disturbance, and what inputs and outputs have in common."""

    value: float = 0.0
    """At the steady state that the model's deviations are taken from."""
    unit: str = ""
    scale: PositiveFloat | None = None
    """The size of a change that matters."""


class Scored(Signal):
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


class Output(Scored):
    noise: PositiveFloat | None = None
    """The standard deviation of a reading. By default, 1 % of the scale."""
    measured: bool = True


class LinearPlant(Plant):
    """A linear model in deviations: state-space matrices, transfer functions with dead time, or a `system`."""

    name = "linear"

    time_unit: str = "s"  # type: ignore[misc]
    """Of the matrices, the transfer functions and the profit: "s", "min", "h" or "d"."""
    inputs: dict[str, Input] = Field(min_length=1)
    """By name. A list of names will do, here and for `disturbances` and `outputs`."""
    disturbances: dict[str, Signal] = {}
    outputs: dict[str, Output] = Field(min_length=1)
    transfer: dict[str, dict[str, Transfer]] = {}
    """By output, and then by input or disturbance. What is left out is zero."""
    pade_order: int = Field(default=4, ge=1, le=10)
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
    """Profit loses this for each squared scale between an input and its value, so that the optimum is unique."""

    def __init__(self, system: Any = None, **options: Any) -> None:
        """`system` is a python-control model. Its signal names serve where none are given."""
        super().__init__(**(options if system is None else _unpacked(system, options)))

    @field_validator("inputs", "disturbances", "outputs", mode="before")
    @classmethod
    def _by_name(cls, signals: Any) -> Any:
        if not isinstance(signals, list | tuple) or not all(
            isinstance(name, str) for name in signals
        ):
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
        if bool(self.transfer) == any(
            given is not None for given in (self.A, self.B, self.C, self.D, self.states)
        ):
            raise InputError("give either `transfer`, or the matrices A, B and C")
        if self.transfer:
            require_known("output in `transfer`:", self.transfer, outputs)
            require_known(
                "input or disturbance in `transfer`:",
                (v for y in self.transfer.values() for v in y),
                drivers,
            )
            return realise(self.transfer, outputs, drivers, self.pade_order)
        states = tuple(self.states or (f"x{i + 1}" for i in range(len(self.A or ()))))
        axes = {
            "A": (states, states),
            "B": (states, drivers),
            "C": (outputs, states),
            "D": (outputs, drivers),
        }
        return StateSpace(
            *(_matrix(name, getattr(self, name), *axes[name]) for name in axes)
        ), states

    def declare(self, m: Declaration) -> None:
        system, names = self.realisation()
        signals: dict[str, Signal] = {**self.inputs, **self.disturbances, **self.outputs}
        scales = {name: _scale(signal) for name, signal in signals.items()}
        symbols = {
            name: m.input(
                name, u.value, u.unit, scale=scales[name], max_rate=u.max_rate or math.inf
            )
            for name, u in self.inputs.items()
        }
        symbols |= {
            name: m.disturbance(name, d.value, d.unit, scale=scales[name])
            for name, d in self.disturbances.items()
        }
        v = ca.vertcat(*(symbol - signals[name].value for name, symbol in symbols.items()))
        sizes = np.array([scales[name] for name in symbols])
        states = [
            m.state(name, 0.0, scale=size)
            for name, size in zip(names, _reach(system, sizes), strict=True)
        ]
        whole = np.block([[system.A, system.B], [system.C, system.D]])
        rows = ca.mtimes(ca.sparsify(ca.DM(whole)), ca.vertcat(*states, v))
        for i, state in enumerate(states):
            m.derivative(state, rows[i])
        for i, (name, y) in enumerate(self.outputs.items(), len(states)):
            symbols[name] = m.output(name, y.value + rows[i], y.unit, scale=scales[name])
            if y.measured:
                m.measure(symbols[name], noise=y.noise)
        scored: dict[str, Scored] = {**self.inputs, **self.outputs}
        profit = sum(_score(m, name, signal, symbols[name]) for name, signal in scored.items())
        m.profit(profit - self.regularisation * ca.sumsqr((v / sizes)[: len(self.inputs)]))


def _score(m: Declaration, name: str, signal: Scored, symbol: Expression) -> Expression:
    """Declare a signal's limits, and return its share of the profit."""
    m.limit(symbol, min=signal.min, max=signal.max)
    earned = 0 if signal.price is None else m.price(f"price_{name}", signal.price) * symbol
    missed = (
        0
        if signal.target is None
        else symbol - m.price(f"target_{name}", signal.target, signal.unit)
    )
    return earned - signal.weight * missed**2


def _scale(signal: Signal) -> float:
    low, high = (signal.min, signal.max) if isinstance(signal, Scored) else (None, None)
    width = 0.0 if low is None or high is None else abs(high - low)
    return signal.scale or width / 10 or abs(signal.value) / 10 or 1.0


def _reach(system: StateSpace, sizes: Array) -> Array:
    """How far one scale of any driver moves each state, over the model's own time scales."""
    rates = abs(np.linalg.eigvals(system.A))
    rates = rates[rates > 1e-9 * rates.max(initial=0)]
    frequencies = np.geomspace(rates.min(), rates.max(), 5) if len(rates) else np.ones(1)
    shifted = (0.1 + 1j) * frequencies[:, None, None] * np.eye(len(system.A)) - system.A
    reach = abs(np.linalg.solve(shifted, (system.B * sizes)[None])).max(axis=(0, 2))
    return np.where(reach > 0, reach, 1.0)


def _matrix(name: str, rows: list[list[float]] | None, down: Names, across: Names) -> Array:
    if rows is None and (name == "D" or not (down and across)):
        return np.zeros((len(down), len(across)))
    if rows is None or len(rows) != len(down) or any(len(row) != len(across) for row in rows):
        raise InputError(
            f"{name} needs a row for each of {', '.join(down)}, and a column for each of {', '.join(across)}"
        )
    return np.reshape(rows, (len(down), len(across)))


def _unpacked(system: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """A python-control model as plain options. Signals are matched by name if the names agree, or else by position."""
    require_continuous(system)
    if given := [key for key in ("transfer", "A", "B", "C", "D") if key in options]:
        raise InputError(f"`system` takes the place of `{given[0]}`: give one of them")
    ins, outs = (
        [x.replace("[", "").replace("]", "") for x in y]
        for y in (system.input_labels, system.output_labels)
    )
    disturbances = list(options.get("disturbances", ()))
    inputs = [name for name in ins if name not in disturbances][: len(ins) - len(disturbances)]
    options = {"inputs": inputs, "outputs": outs, **options}
    drivers, outputs = [*options["inputs"], *disturbances], list(options["outputs"])
    if (len(drivers), len(outputs)) != (len(ins), len(outs)):
        raise InputError(
            f"the system has {len(ins)} inputs, disturbances included, and {len(outs)} outputs: name all"
        )
    rows, columns = (
        [labels.index(name) for name in names]
        if set(names) == set(labels)
        else list(range(len(names)))
        for names, labels in ((outputs, outs), (drivers, ins))
    )
    if hasattr(system, "A"):
        A, B, C, D = (np.asarray(matrix) for matrix in (system.A, system.B, system.C, system.D))
        return {"A": A, "B": B[:, columns], "C": C[rows], "D": D[np.ix_(rows, columns)], **options}
    entries = polynomials(system)
    by_row = [
        {v: entries[row][column] for v, column in zip(drivers, columns, strict=True)}
        for row in rows
    ]
    return {"transfer": dict(zip(outputs, by_row, strict=True)), **options}
