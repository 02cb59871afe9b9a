"""The steady target of one unit, under the newest plan of the RTO."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import ActiveSet, Setpoints
from rtoloop.layers.control.mpc.objective import Objective
from rtoloop.layers.control.mpc.options import TargetOptions
from rtoloop.layers.control.mpc.pinning import pinned
from rtoloop.layers.control.mpc.target_program import TargetProgram
from rtoloop.layers.control.mpc.target_search import Target, TargetSearch
from rtoloop.layers.control.mpc.unit import PlantState, Unit
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.plants.analysis.slow_modes import barely_settles
from rtoloop.plants.analysis.steady import consistent, settle
from rtoloop.plants.modelling.model import Point

_NEW_OPTIMUM = 0.5
"""In scales. When the RTO's optimum moves by more, the search starts again from there."""
_JUMP = 3.0
"""In scales. A target whose states move by less has stayed on its branch of steady states."""
_RETRY = 10
"""After a failed search, so many samples pass before the next."""
_AT_REST = 0.1
"""In scales per settling time."""


class TargetSelector:
    """Finds where the unit should settle, by `TargetSearch`.

    While that search is under way or fails, the last steady state that it found stays the
    target. If there is none, and with `relinearise` off, one linearisation at the RTO's
    setpoints predicts the steady state from the present estimate instead.
    """

    def __init__(self, unit: Unit, objective: Objective, options: TargetOptions) -> None:
        self._unit, self._objective, self._options = unit, objective, options
        self.zones = unit.zones({})
        self.gains = unit.nominal
        """Those with which the last target was found."""
        self.revision: tuple[Any, ...] = ()
        self._back_off: dict[str, float] = {}
        self._search = TargetSearch(unit, self._program)
        self._optimum: Point | None = None
        self._on_branch: Point | None = None
        """The last steady state on the branch of the RTO's optimum."""
        self._fixed_gains: SteadyGains | None = None
        self._programs: dict[SteadyGains, TargetProgram] = {}
        self._last: Target | None = None
        self._last_steady: Target | None = None
        self._samples_to_retry = 0
        self._has_failed = False
        self._seen: PlantState | None = None
        self._logged: set[str] = set()

    def follow(self, inbox: Inbox) -> bool:
        """Switch to the newest whole revision. Returns whether there is one."""
        revision = inbox.whole(*self._objective.kinds)
        if revision is None:
            return False
        if not self.revision or any(
            new is not old for new, old in zip(revision, self.revision, strict=True)
        ):
            self._objective.adopt(revision, inbox)
            self.revision = revision
            self._programs.clear()
            back_off = dict(inbox[ActiveSet].back_off) if ActiveSet in inbox else {}
            if back_off != self._back_off:
                self._back_off, self.zones = back_off, self._unit.zones(back_off)
            self._restart_at_new_optimum(revision[0], inbox.now)
        return True

    def select(self, inbox: Inbox, plant: PlantState, lag: float = 0.0) -> Target:
        """The search sees the disturbances and offsets through a lag of so many samples."""
        self._seen = plant.lagging(self._seen, lag) if lag and self._seen else plant
        target = self._searched(inbox, self._seen) if self._options.relinearise else None
        if target is not None and target.is_steady:
            self._last_steady = target
        self._last = self._last_steady or target or self._extrapolated(plant, inbox.now)
        self._log_conflicts(inbox, plant, self._last)
        return self._last

    @property
    def is_solved(self) -> bool:
        """Whether the last target is final, as long as the estimate stays."""
        return self._search.is_solved and not self._has_failed

    def _program(self, gains: SteadyGains) -> TargetProgram:
        if gains not in self._programs:
            cost = self._objective.cost(gains, self.zones)
            drifts = not self._objective.holds_slow_modes and barely_settles(gains.point)
            if drifts and self._optimum is not None:
                cost = pinned(cost, self._unit, gains, self._optimum)
            program = TargetProgram(self._unit, gains, self.zones, cost, self._options)
            self._programs = {gains: program}
        return self._programs[gains]

    def _restart_at_new_optimum(self, setpoints: Setpoints, now: int) -> None:
        """An RTO's point is the best first guess, and it lies on the branch that the RTO means."""
        unit, values = self._unit, setpoints.at(now)
        if not set(values.names).issuperset(unit.model.internals + unit.inputs):
            return
        optimum = unit.model.point(values)
        if self._optimum is None or unit.distance(optimum, self._optimum) > _NEW_OPTIMUM:
            self._optimum = self._on_branch = optimum
            self._logged.clear()
            self._search.restart(optimum)
            self._samples_to_retry = 0
            if self._options.relinearise:
                self._fixed_gains = None

    def _searched(self, inbox: Inbox, plant: PlantState) -> Target | None:
        if self._samples_to_retry:
            self._samples_to_retry -= 1
            return None
        if self._last is None and self._optimum is None:
            self._search.restart(plant.point)
        for start in (None, self._optimum, plant.point):
            if start is not None:
                self._search.restart(start)
            with suppress(SolveError):
                target = self._search.solve(plant, inbox.now)
                if self._has_jumped(target):
                    continue
                if target.is_steady:
                    self._on_branch = self._search.point
                self.gains, self._has_failed = self._search.gains, False
                return self._nearest_at_rest(target, plant)
        if not self._has_failed:
            inbox.note(
                "the model has no steady state at the estimated disturbances, so the last target "
                "stays, or one is extrapolated if there is none",
                "fallback",
            )
        self._has_failed, self._samples_to_retry = True, _RETRY
        return None

    def _has_jumped(self, target: Target) -> bool:
        """Whether the search has fallen over a fold, as from a burning reactor to a cold one."""
        unit, last, found = self._unit, self._on_branch, self._search.point
        if last is None or self._optimum is None or self._search.is_singular:
            return False
        is_far = target.is_steady and unit.state_distance(found, last) > _JUMP
        return is_far and unit.is_on_other_branch(found, self._optimum)

    def _nearest_at_rest(self, target: Target, plant: PlantState) -> Target:
        """Where the target stops all flows, any state is steady, and the present one will do."""
        unit, states = self._unit, plant.point.w[self._unit.state_rows]
        if not self._search.is_singular:
            return target
        with suppress(SolveError):
            here = consistent(replace(plant.point, u=self._search.point.u))
            settling_time = unit.model.settling_time / unit.model.time_unit
            if (abs(unit.rates(here)) * settling_time < _AT_REST * unit.state_scale).all():
                self._search.restart(here)
                return Target(here.values.array + plant.b, states, target.missed)
        return target

    def _extrapolated(self, plant: PlantState, now: int) -> Target:
        unit = self._unit
        self.gains = gains = self._fixed_gains = self._fixed_gains or self._at_setpoints(plant)
        centre = plant.values if self._last is None else self._last.values
        step = self._program(gains).solve(plant.values, plant.rates, centre, np.inf, plant, now)
        return Target(step.values, plant.point.w[unit.state_rows] + step.states, step.missed)

    def _at_setpoints(self, plant: PlantState) -> SteadyGains:
        """A measured disturbance is taken from the estimate, since its setpoint is biased."""
        unit, model = self._unit, self._unit.model
        given = self.revision[0].values
        kept = [name for name in given if name not in model.measurements or name in unit.decisions]
        goal = model.point(plant.point.values.updated(given.only(kept)))
        try:
            return unit.gains_at(settle(goal, near=goal))
        except SolveError:
            return unit.nominal

    def _log_conflicts(self, inbox: Inbox, plant: PlantState, target: Target) -> None:
        """Each is logged once, and again after the RTO's optimum has moved."""
        conflicts = self.zones.crossed(plant.values)
        if target.missed:
            missed = ", ".join(target.missed)
            conflicts += (f"no steady state within the inputs' limits meets {missed}",)
        for conflict in conflicts:
            if conflict not in self._logged:
                inbox.note(conflict, "conflict")
                self._logged.add(conflict)
