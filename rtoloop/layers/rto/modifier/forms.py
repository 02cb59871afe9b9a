"""The forms by name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from rtoloop.layers.rto.modifier import differences, transient
from rtoloop.layers.rto.modifier.bench import Bench, Steps, constant
from rtoloop.layers.rto.modifier.comparison import Sample
from rtoloop.layers.rto.modifier.least_squares import least_squares
from rtoloop.layers.rto.modifier.nested import nested
from rtoloop.layers.rto.modifier.quadratic import quadratic

FormName = Literal[
    "least-squares",
    "basic",
    "dual",
    "nested",
    "directional",
    "quadratic",
    "neighbouring-extremals",
    "hybrid",
    "printed-least-squares",
    "bias-only",
]


@dataclass(frozen=True)
class Form:
    steps: Callable[[Bench, Sample], Steps[None]]
    filter: float
    steady: bool
    """It waits for a steady state."""
    differences: bool
    """It compares the plant's own values, so it begins again when a disturbance moves."""


FORMS: dict[FormName, Form] = {
    "least-squares": Form(least_squares, 1.0, steady=False, differences=False),
    "basic": Form(differences.basic, 0.3, steady=True, differences=True),
    "dual": Form(differences.dual, 0.3, steady=True, differences=True),
    "nested": Form(nested, 1.0, steady=True, differences=True),
    "directional": Form(differences.directional, 0.3, steady=True, differences=True),
    "quadratic": Form(quadratic, 1.0, steady=True, differences=True),
    "neighbouring-extremals": Form(
        transient.neighbouring_extremals, 0.3, steady=False, differences=False
    ),
    "hybrid": Form(transient.hybrid, 0.3, steady=False, differences=True),
    "printed-least-squares": Form(
        transient.printed_least_squares, 0.3, steady=False, differences=False
    ),
    "bias-only": Form(constant, 1.0, steady=True, differences=False),
}
