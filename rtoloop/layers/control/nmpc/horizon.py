"""The default horizon, elements and moves, from the model's poles. Times are in samples."""

from contextlib import suppress

import casadi as ca
import numpy as np

from rtoloop.hierarchy.clock import format_time, round_period, ticks
from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, Names
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.analysis.timescales import controlled_settling_time
from rtoloop.plants.modelling.model import Model

_SHORTEST_HORIZON = 5
_MOST_GROWTH = 6
"""Over the horizon an unstable mode grows by exp(6) at most, or the problem is ill-conditioned."""
_SAMPLES_PER_GROWTH = 3
"""The period to advise has this many samples in an unstable mode's time constant."""

_SHORT_HORIZON = 25
"""Up to this many samples, each has an element of its own."""
_ELEMENTS = 10
"""On a longer horizon."""
_MOST_ELEMENTS = 30
"""Resolving a mode splits the horizon no finer than this."""
_RADIANS_PER_ELEMENT = 1.5
"""About four elements to a cycle."""
_RINGING = 0.25
"""The damping ratio below which a mode counts as ringing."""
_DIED_OUT = -20
"""A mode that falls to exp(-20) within the horizon needs no resolving."""

_MOVING_SHARE = 0.4
"""The inputs move in this first part of the horizon, which leaves the rest for settling."""
_MOVING_SHARE_IF_UNSTABLE = 0.7
"""An unstable plant does not settle by itself, so its moves go on for longer."""


class MeshDesign:
    """Suits a mesh to the poles at the nominal steady state and at the nominal optimum."""

    def __init__(self, model: Model, period: int) -> None:
        poles = linearise(nominal_state(model)).poles
        with suppress(SolveError):
            poles = np.r_[poles, linearise(nominal_optimum(model)).poles]
        self._model = model
        self._period = period
        self._poles = poles * (period / model.time_unit)
        self._growth = self._poles.real.max(initial=0)
        if self._growth > 1:
            advised = round_period(period / self._growth / _SAMPLES_PER_GROWTH)
            raise InputError(
                f"{model.name} is unstable, and runs away within one period: "
                f'set every = "{format_time(advised)}" or less'
            )

    def horizon(self, given: str | None) -> int:
        if given:
            return max(ticks(given) // self._period, 1)
        samples = controlled_settling_time(self._model) / self._period
        if self._growth:
            samples = min(samples, _MOST_GROWTH / self._growth)
        return max(int(samples), _SHORTEST_HORIZON)

    def edges(self, horizon: int, elements: int | None) -> Array:
        if elements is not None:
            return graded(horizon, elements, longest=horizon)
        elements = horizon if horizon <= _SHORT_HORIZON else _ELEMENTS
        return graded(horizon, elements, self._longest_element(horizon))

    def moves(self, edges: Array, count: int) -> Array:
        """At most `count` of the early edges, thinning out with time."""
        share = _MOVING_SHARE_IF_UNSTABLE if self._growth else _MOVING_SHARE
        early = edges[edges <= edges[-1] * share]
        if count == 1:
            return early[:1]
        positions = graded(len(early), count, longest=len(early))[1:] - 1
        return early[positions]

    def can_jump(self, variables: Names, inputs: Names) -> bool:
        """Whether a move may change `variables` at once, before the states follow."""
        model = self._model
        instant = model.symbols(inputs + model.algebraics)
        return bool(model.states) and ca.depends_on(model.symbols(variables), instant)

    def _longest_element(self, horizon: int) -> float:
        """Radau's method damps what it cannot resolve, so resolve the modes that grow or ring."""
        poles = self._poles
        rings = poles.real > -_RINGING * abs(poles)
        lasts = poles.real * horizon > _DIED_OUT
        fastest = abs(poles[rings & lasts]).max(initial=0)
        if not fastest:
            return horizon
        return max(_RADIANS_PER_ELEMENT / fastest, horizon / _MOST_ELEMENTS)


def graded(horizon: int, elements: int, longest: float) -> Array:
    """Edges at whole samples, for elements that grow from one sample but stay within `longest`."""
    count = min(elements, horizon)
    geometric = np.geomspace(horizon, 1, count)[::-1].round()
    ends = np.maximum(geometric, np.arange(1, count + 1))
    edges = [0, horizon]
    for start, end in zip(np.r_[0, ends[:-1]], ends, strict=True):
        pieces = int(np.ceil((end - start) / max(longest, 1)))
        edges.extend(np.linspace(start, end, pieces + 1))
    return np.unique(np.round(edges).astype(int))
