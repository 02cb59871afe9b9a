"""The forms by name."""

from typing import Literal

from rtoloop.layers.rto.modifier.forms.base import Form, NoGradients
from rtoloop.layers.rto.modifier.forms.differences import Basic, Directional, Dual
from rtoloop.layers.rto.modifier.forms.gaussian_process import GaussianProcess
from rtoloop.layers.rto.modifier.forms.least_squares import LeastSquares
from rtoloop.layers.rto.modifier.forms.nested import Nested
from rtoloop.layers.rto.modifier.forms.quadratic import Quadratic
from rtoloop.layers.rto.modifier.forms.transient import (
    Hybrid,
    NeighbouringExtremals,
    PrintedLeastSquares,
)

FormName = Literal[
    "least-squares",
    "basic",
    "dual",
    "nested",
    "directional",
    "quadratic",
    "gaussian-process",
    "neighbouring-extremals",
    "hybrid",
    "printed-least-squares",
    "bias-only",
]

FORMS: dict[FormName, type[Form]] = {
    "least-squares": LeastSquares,
    "basic": Basic,
    "dual": Dual,
    "nested": Nested,
    "directional": Directional,
    "quadratic": Quadratic,
    "gaussian-process": GaussianProcess,
    "neighbouring-extremals": NeighbouringExtremals,
    "hybrid": Hybrid,
    "printed-least-squares": PrintedLeastSquares,
    "bias-only": NoGradients,
}
