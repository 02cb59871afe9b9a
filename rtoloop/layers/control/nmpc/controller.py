"""A running nonlinear MPC: from estimate to plan to move."""

from collections.abc import Callable
from itertools import compress

import numpy as np

from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import ActiveSet, Estimate, Move
from rtoloop.hierarchy.named import Names, Vector
from rtoloop.layers.control.nmpc.coordinates import Coordinates
from rtoloop.layers.control.nmpc.initial_state import DelayCompensator, InitialState
from rtoloop.layers.control.nmpc.objective import Objective, SampleCost
from rtoloop.layers.control.nmpc.plan import Plan, ProblemData
from rtoloop.layers.control.nmpc.planner import Planner
from rtoloop.layers.control.nmpc.setup import Setup
from rtoloop.layers.control.nmpc.solver import Solver
from rtoloop.layers.control.nmpc.transcription import Transcription
from rtoloop.layers.predictive.zones import Zones

_BROKEN = 1.001
"""A soft limit is broken where its multiplier exceeds its price, here by a margin for rounding."""


class NmpcController:
    def __init__(
        self,
        setup: Setup,
        objective: Objective,
        coordinates: Coordinates,
        make_solver: Callable[[Transcription], Solver],
    ) -> None:
        self.setup = setup
        self.objective = objective
        self._coordinates = coordinates
        self._make_solver = make_solver
        self._planner = self._new_planner()
        self._compensator = DelayCompensator(setup.model)
        self._zones = setup.zones
        self._active_set: ActiveSet | None = None
        self._broken: Names = ()

    def step(self, inbox: Inbox) -> Move:
        setup = self.setup
        self._take_back_off(inbox.get(ActiveSet))
        landing = inbox.now + setup.delay
        initial = self._compensator.state_at(landing, inbox[Estimate])
        cost = self.objective.update(inbox, initial, self._zones)
        if self.objective.stage is not self._planner.problem.stage:
            self._planner = self._new_planner()

        data = self._problem_data(initial, cost)
        plan = self._planner.plan(data, inbox)
        self._report_conflict(inbox, data, plan)
        inputs = Vector(setup.inputs, plan.v[0] * setup.input_scale)
        self._compensator.record(landing, inputs)
        return Move(inputs)

    def _new_planner(self) -> Planner:
        problem = Transcription(self.setup, self._coordinates, self.objective.stage)
        return Planner(problem, self._make_solver)

    def _take_back_off(self, active_set: ActiveSet | None) -> None:
        if active_set is not None and active_set is not self._active_set:
            self._zones = Zones(self.setup.model, self.setup.inputs, {}, active_set.back_off)
            self._active_set = active_set

    def _problem_data(self, initial: InitialState, cost: SampleCost) -> ProblemData:
        setup, zones, point = self.setup, self._zones, initial.point
        mesh = setup.mesh

        # The model is left as far from each limit as the estimate is.
        margins = zones.margins(initial.values.array)
        limits = point.values.array[zones.rows] * zones.weights + margins

        # An input that is beyond its limit returns as fast as it can.
        v0 = point.values.take(setup.inputs) / setup.input_scale
        down, up = zones.input_range(margins)
        reachable = np.outer(np.cumsum(mesh.gaps), setup.max_move)

        discarded = self._coordinates.discarded(point.w)
        drift = np.concatenate([initial.drift, np.zeros(len(setup.model.algebraics))])
        return ProblemData(
            z0=self._coordinates.project @ point.w,
            v0=v0,
            constants=np.concatenate([point.u, point.theta, discarded, drift]),
            coefficients=cost.coefficients,
            g_max=limits[: zones.soft],
            prices=setup.zone_weight * np.outer(mesh.violation_weights, cost.limit_worth),
            v_min=v0 + np.minimum(down, reachable),
            v_max=v0 + np.maximum(up, -reachable),
            max_move=np.outer(mesh.gaps, setup.max_move),
        )

    def _report_conflict(self, inbox: Inbox, data: ProblemData, plan: Plan) -> None:
        is_broken = plan.multipliers[-1] > _BROKEN * data.prices[-1]
        broken = tuple(compress(self.setup.soft_limits, is_broken))
        if broken and broken != self._broken:
            text = f"the best plan still breaks {', '.join(broken)} at the horizon's end"
            inbox.note(text, "conflict")
        self._broken = broken
