"""When a strategy is materially outside a limit, so that it cannot be ranked.

Let v(t) >= 0 be the violation of one limit, s the scale of its variable and sigma the noise of
its sensor. A *stretch* of length L runs from one disturbance to the next, and R is the time that
a controller gets to recover from a disturbance. The limit is breached if

    lasting    v > max(s / 4, 2 sigma)  for longer than max(L / 3, R)
    steady     v > max(f, 4 sigma)      for longer than max(L / 2, 2 R)
    deep       the mean of v over a fifth of a stretch, from max(L / 10, R) on, is above s / 2
    excursion  v > 5 s, or within R of a disturbance, v > 10 s + twice the jump that it caused

The first two also apply to the whole run, taken as one stretch. f is the violation that earns a
thousandth of the optimal profit, kept between s / 100 and s / 8: a scale can be large beside a
violation that pays. Every term is a ratio of like quantities, so units do not matter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from rtoloop.experiments.results.summary import display_unit
from rtoloop.hierarchy.named import Array

SMALLEST_BREACH = 1 / 100
"""In scales. A violation below this is never material."""
PAYING_SHARE = 1e-3
"""A violation pays if it earns this share of the optimal profit."""

# Levels are in scales, or in standard deviations of the noise. Shares are of a stretch.
_LASTING_LEVEL, _LASTING_SIGMAS, _LASTING_SHARE = 1 / 4, 2, 1 / 3
_STEADY_LEVEL, _STEADY_SIGMAS, _STEADY_SHARE = 1 / 8, 4, 1 / 2
_DEEP_LEVEL, _DEEP_SHARE, _DEEP_RECOVERY_SHARE = 1 / 2, 1 / 5, 1 / 10
_EXCURSION_LEVEL, _EXCURSION_LEVEL_IN_RECOVERY = 5, 10

_SHORTEST_RECOVERY, _LONGEST_RECOVERY = 1 / 100, 1 / 5
"""As shares of the run."""
_WINDOWS = 100
"""The places in a stretch at which the mean violation is taken."""


@dataclass(frozen=True)
class Stretch:
    """The time from one disturbance to the next."""

    start: float
    end: float
    recovery: float

    @property
    def length(self) -> float:
        return self.end - self.start


@dataclass(frozen=True)
class Upsets:
    """When the plant was disturbed, in a run that is cut into intervals at `times`."""

    times: Array
    changes: Sequence[float]
    """When conditions changed. It holds time zero, unless the plant starts at its optimum."""
    onsets: Sequence[float]
    """When each of the experiment's disturbances began, and when limits could be met again."""
    settling_time: float

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @cached_property
    def recovery(self) -> float:
        """R: half the settling time, which is two time constants, within bounds set by the run."""
        shortest, longest = _SHORTEST_RECOVERY * self.duration, _LONGEST_RECOVERY * self.duration
        return min(max(self.settling_time / 2, shortest), longest)

    @cached_property
    def stretches(self) -> list[Stretch]:
        """Changes that come faster than R, as in a ramp or a random walk, make one stretch."""
        edges = {0.0, self.duration, *self.onsets}
        for earlier, later in pairwise([0.0, *self.changes, self.duration]):
            if later - earlier >= self.recovery:
                edges |= {earlier, later}
        stretches = []
        for start, end in pairwise(sorted(edge for edge in edges if edge <= self.duration)):
            undisturbed = start == 0 and 0 not in self.changes
            recovery = _SHORTEST_RECOVERY * self.duration if undisturbed else self.recovery
            stretches.append(Stretch(start, end, recovery))
        return stretches


@dataclass(frozen=True)
class LimitHistory:
    """How one limit was kept. Amounts are in the unit of its variable."""

    name: str
    unit: str
    scale: float
    noise: float
    violation: Array
    """The mean in each interval. It is zero while no operating point meets the limits."""
    paying_violation: Array
    """In each interval, the violation that earns `PAYING_SHARE` of the optimal profit."""


@dataclass(frozen=True)
class Breach:
    """A material violation: its mean `size`, and for how long between `start` and `end`."""

    limit: LimitHistory
    size: float
    start: float
    end: float
    time_outside: float


def breach_of_limits(limits: Sequence[LimitHistory], upsets: Upsets, time_unit: str) -> str | None:
    """Why a strategy that kept its limits like this is not ranked, or None if it is."""
    unit, factor = display_unit(upsets.duration, time_unit)

    def shown(time: float) -> str:
        return f"{time * factor:.4g} {unit}"

    clauses = []
    for limit in limits:
        breach = next(_breaches(limit, upsets), None)
        if breach is None:
            continue
        clause = f"{limit.name} by {breach.size:.3g} {limit.unit}".rstrip()
        period = f"between {shown(breach.start)} and {shown(breach.end)}"
        if breach.time_outside:
            clauses.append(f"{clause} on average, for {shown(breach.time_outside)} {period}")
        else:
            clauses.append(f"{clause} at {shown(breach.end)}")
    if not clauses:
        return None
    return "it is outside the limit " + ", and ".join(clauses)


def _breaches(limit: LimitHistory, upsets: Upsets) -> Iterator[Breach]:
    """The most telling come first."""
    scale, noise = limit.scale, limit.noise
    if limit.violation.max(initial=0) <= SMALLEST_BREACH * scale:
        return
    lasting_level = max(_LASTING_LEVEL * scale, _LASTING_SIGMAS * noise)
    steady_level = np.clip(limit.paying_violation, SMALLEST_BREACH * scale, _STEADY_LEVEL * scale)
    steady_level = np.maximum(steady_level, _STEADY_SIGMAS * noise)

    whole_run = Stretch(0.0, upsets.duration, upsets.recovery)
    for stretch in [whole_run, *upsets.stretches]:
        lasting = _time_above(lasting_level, limit, upsets, stretch)
        if lasting.time_outside > max(_LASTING_SHARE * stretch.length, stretch.recovery):
            yield lasting
        steady = _time_above(steady_level, limit, upsets, stretch)
        if steady.time_outside > max(_STEADY_SHARE * stretch.length, 2 * stretch.recovery):
            yield steady
    yield from _excursions(limit, upsets)
    for stretch in upsets.stretches:
        yield from _deep_violations(limit, upsets, stretch)


def _time_above(
    level: float | Array, limit: LimitHistory, upsets: Upsets, stretch: Stretch
) -> Breach:
    """The part of the stretch in which the violation is above this level."""
    edges = np.clip(upsets.times, stretch.start, stretch.end)
    lengths = np.diff(edges) * (limit.violation > level)
    outside = np.flatnonzero(lengths)
    if not outside.size:
        return Breach(limit, 0.0, stretch.start, stretch.end, 0.0)
    size = float(np.average(limit.violation, weights=lengths))
    return Breach(limit, size, edges[outside[0]], edges[outside[-1] + 1], lengths.sum())


def _deep_violations(limit: LimitHistory, upsets: Upsets, stretch: Stretch) -> Iterator[Breach]:
    width = _DEEP_SHARE * stretch.length
    first_start = stretch.start + max(_DEEP_RECOVERY_SHARE * stretch.length, stretch.recovery)
    last_start = stretch.end - width
    if first_start > last_start:
        return
    times = upsets.times
    integral = np.r_[0, np.cumsum(limit.violation * np.diff(times))]
    starts = np.linspace(first_start, last_start, _WINDOWS)
    areas = np.interp(starts + width, times, integral) - np.interp(starts, times, integral)
    if areas.max() / width > _DEEP_LEVEL * limit.scale:
        start = starts[areas.argmax()]
        window = Stretch(start, start + width, recovery=0.0)
        yield _time_above(SMALLEST_BREACH * limit.scale, limit, upsets, window)


def _excursions(limit: LimitHistory, upsets: Upsets) -> Iterator[Breach]:
    times, violation = upsets.times, limit.violation
    allowed = np.full(len(violation), _EXCURSION_LEVEL * limit.scale)
    if (violation <= allowed).all():
        return
    # No controller can prevent the jump in the first interval after a change. A variable that
    # rises through that interval ends it at twice its mean.
    jumps = np.maximum(np.diff(violation, prepend=0), 0)
    for change in upsets.changes:
        first, last = np.searchsorted(times[:-1], [change, change + upsets.recovery])
        if first < last:
            excused = _EXCURSION_LEVEL_IN_RECOVERY * limit.scale + 2 * jumps[first]
            allowed[first:last] = np.maximum(allowed[first:last], excused)
    beyond = np.where(violation > allowed, violation, 0)
    if beyond.any():
        peak = beyond.argmax()
        yield Breach(limit, violation[peak], times[peak], times[peak + 1], time_outside=0.0)
