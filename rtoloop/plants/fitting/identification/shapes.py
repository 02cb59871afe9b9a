"""The low-order transfer functions that are tried between one driver and one output.

    G(s) = (gain + lead s) exp(-dead_time s) / den(s)

den is 1, or lag s + 1, or lag^2 s^2 + 2 damping lag s + 1, and times s for an integrator. The
response is linear in gain and lead, so a shape is all the rest.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.plants.fitting.identification.responses import delayed, integrated, lagged

SHORTEST_LAG = 0.1
"""In samples. A shorter one has settled by the next sample."""
_DAMPING = (0.05, 30.0)
"""From a barely damped pair to two lags that are 3,600 times apart."""
_DOUBLE_POLE = 1e-6
"""The damping is kept this far from 1, where the two partial fractions would be infinite."""


@dataclass(frozen=True)
class Shape:
    order: int
    lag: float = 1.0
    damping: float = 1.0
    dead_time: float | None = None
    """None where it is fixed at zero."""
    has_lead: bool = False
    is_instant: bool = False
    """Whether a move already shows in the readings of its own row."""
    integrates: bool = False

    @property
    def size(self) -> int:
        """The number of parameters, with gain and lead."""
        return len(self.parameters) + 1 + self.has_lead

    @property
    def parameters(self) -> list[float]:
        """Those that are searched for: ln(lag), ln(damping) and the dead time, if it has them."""
        logarithms = [math.log(self.lag), math.log(self.damping)][: self.order]
        return logarithms if self.dead_time is None else [*logarithms, self.dead_time]

    def bounds(self, samples: int) -> list[tuple[float, float]]:
        """For a test of this length."""
        of_lag = math.log(SHORTEST_LAG), math.log(2 * samples)
        of_damping = math.log(_DAMPING[0]), math.log(_DAMPING[1])
        logarithms = [of_lag, of_damping][: self.order]
        return logarithms if self.dead_time is None else [*logarithms, (0.0, samples / 2)]

    def at(self, parameters: Array) -> Self:
        changes: dict[str, Any] = {}
        for name, logarithm in zip(("lag", "damping")[: self.order], parameters, strict=False):
            changes[name] = math.exp(logarithm)
        if self.dead_time is not None:
            changes["dead_time"] = float(parameters[-1])
        return replace(self, **changes)

    @property
    def poles(self) -> list[complex]:
        """Slowest first, and without an integrator's."""
        if self.order < 2:
            return [-1 / self.lag] if self.order else []
        damping = self.damping if abs(self.damping - 1) > _DOUBLE_POLE else 1 + _DOUBLE_POLE
        root = (damping**2 - 1) ** 0.5
        return [(-damping + root) / self.lag, (-damping - root) / self.lag]

    def columns(self, u: Array) -> Array:
        """The responses to u that gain and lead multiply."""
        dead_time = self.dead_time or 0.0
        lags = [lagged(u, pole, dead_time) for pole in self.poles]
        if self.integrates:
            ramp = integrated(u, dead_time)
            responses = [ramp - self.lag * lags[0], lags[0]] if lags else [ramp]
        elif self.order == 2:
            (p1, p2), (x1, x2) = self.poles, lags
            responses = [(p2 * x1 - p1 * x2) / (p2 - p1), p1 * p2 * (x1 - x2) / (p2 - p1)]
        else:
            direct = u if self.is_instant else delayed(u, dead_time)
            responses = [lags[0], (direct - lags[0]) / self.lag] if lags else [direct]
        return np.column_stack(responses[: 1 + self.has_lead]).real

    def transfer(self, coefficients: Array, period: float) -> dict[str, Any]:
        """The options of a `Transfer`, in the time unit of `period`."""
        gain = float(coefficients[0])
        options: dict[str, Any] = {"gain": gain / period if self.integrates else gain}
        if self.order == 2 and self.damping < 1:
            lag = self.lag * period
            options["den"] = [lag**2, 2 * self.damping * lag, 1.0]
        elif self.order:
            options["lags"] = [-period / pole.real for pole in self.poles]
        if self.integrates:
            options["den"] = [1.0, 0.0]
        if self.has_lead:
            options["num"] = [float(coefficients[1]) / gain * period, 1.0]
        if self.dead_time:
            options["dead_time"] = self.dead_time * period
        return options


def richer(shape: Shape, long_lag: float) -> list[Shape]:
    """Starting points with more parameters. `long_lag` is for a slow part that `shape` lacks."""
    lag, dead_time = shape.lag, shape.dead_time or 0.0
    if shape.integrates:
        lagging = Shape(1, max(dead_time / 2, 1.0), dead_time=dead_time / 2, integrates=True)
        return [lagging, replace(lagging, has_lead=True, lag=long_lag)]
    slow = max(lag, long_lag)
    return [
        Shape(1, slow, has_lead=True),
        Shape(1, slow, has_lead=True, is_instant=True),
        Shape(1, slow, dead_time=dead_time // 1 + 0.5, has_lead=True),
        Shape(2, lag / 2, 1.2, dead_time / 2),
        Shape(2, lag, 0.4, dead_time / 2),
        Shape(2, slow / 2, 1.5, 0.5, has_lead=True),
        Shape(2, lag, 1.2, dead_time, has_lead=True),
    ]


def simpler(shape: Shape) -> list[Shape | None]:
    """Starting points with fewer parameters. None is no response at all."""
    shapes: list[Shape | None] = [None]
    if shape.order and not shape.integrates:
        shapes += [Shape(0), Shape(0, is_instant=True)]
    if shape.order == 2:
        slowest = -1 / shape.poles[0].real
        shapes.append(Shape(1, slowest, dead_time=shape.dead_time or 0.0))
    if shape.has_lead:
        shapes.append(replace(shape, has_lead=False, is_instant=False))
    if shape.dead_time is not None:
        shapes.append(replace(shape, dead_time=None))
    return shapes
