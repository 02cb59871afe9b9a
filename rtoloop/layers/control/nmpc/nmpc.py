"""What the nonlinear MPCs share: options, the mesh, and the loop from estimate to move."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import compress
from typing import Literal

import casadi as ca
import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from rtoloop.hierarchy.clock import format_time, round_period, ticks
from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import ActiveSet, Estimate, Move
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.hierarchy.options import Period
from rtoloop.layers.control.nmpc.coordinates import Coordinates, scaled
from rtoloop.layers.control.nmpc.interior import Interior
from rtoloop.layers.control.nmpc.mesh import Mesh, graded, longest_element
from rtoloop.layers.control.nmpc.present import Forecaster, Present
from rtoloop.layers.control.nmpc.sqp import Sqp
from rtoloop.layers.control.nmpc.transcription import Objective, Plan, Situation, Transcription
from rtoloop.layers.estimation.extended import ExtendedKalmanFilter
from rtoloop.layers.predictive.zones import Zones
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.model import Model


class Nmpc(Layer):
    """Each sample plans the inputs on the nonlinear model: hard bounds on inputs and moves, soft limits elsewhere."""

    name = "nmpc"
    family = True
    may_read = (ActiveSet,)
    writes = (Move,)

    horizon: Period | None = None
    """How far to predict. By default, the model's settling time."""
    moves: int = Field(default=8, ge=1, le=200)
    """How many moves to plan at most. They thin out along the horizon."""
    blocks: list[PositiveInt] | None = Field(default=None, min_length=1, max_length=200)
    """For how many samples each move holds, such as [1, 1, 10], in place of `horizon` and `moves`."""
    elements: int | None = Field(default=None, ge=1, le=500)
    """Collocation elements, of growing length. By default, one a sample up to 25 samples, and about 10 beyond."""
    degree: int = Field(default=2, ge=1, le=5)
    """Radau points in each element. The order of accuracy is twice this, less one."""
    move_penalty: NonNegativeFloat | dict[str, NonNegativeFloat] = {}
    """The cost of a move is this times its square, in the input's own unit. By default, from the scales."""
    zone_weight: PositiveFloat = 10.0
    """The price of one scale of violation, as a multiple of what a scale is typically worth to the objective."""
    max_move: dict[str, PositiveFloat] = {}
    """Per sample. By default, from the input's `max_rate`."""
    solver: Literal["sqp", "rti", "ipopt"] = "sqp"
    """"rti" stops the SQP at its first whole step of under a scale. Where either fails, IPOPT takes that sample."""
    tolerance: PositiveFloat = 0.01
    """The SQP stops after a step of fewer scales than this. The error that is left is near its square."""

    def default_period(self, model: Model) -> int:
        return max(model.sample_time, round_period(model.settling_time / 500))

    def companions(self) -> list[Layer]:
        return [ExtendedKalmanFilter()]

    def start(self, model: Model) -> None:
        self._model = model
        self._inputs = model.inputs if self.inputs is None else tuple(self.inputs)
        if self.blocks and (clash := self.model_fields_set & {"horizon", "moves"}):
            raise InputError(f"`blocks` sets the horizon and the moves: leave `{min(clash)}` out")
        by_input = self.move_penalty if isinstance(self.move_penalty, dict) else {}
        require_known("input", [*by_input, *self.max_move], self._inputs)
        self._scale, self._sample = model.scale.take(self._inputs), self.period / model.time_unit
        limits = [
            self.max_move.get(name, model.variables[name].max_rate * self._sample)
            for name in self._inputs
        ]
        self._max_move = np.array(limits) / self._scale
        self._zones = Zones(model, self._inputs, {}, {})
        self._active: ActiveSet | None = None
        self._soft = self._zones.variables[: self._zones.soft]
        self._mesh, self._forecaster = self._meshed(), Forecaster(model)
        self._conflict: Names = ()

    def _meshed(self) -> Mesh:
        model = self._model
        poles = linearise(nominal_state(model)).poles
        with suppress(SolveError):
            poles = np.r_[poles, linearise(nominal_optimum(model)).poles]
        poles = poles * self._sample
        if (growth := poles.real.max(initial=0)) > 1:
            raise InputError(
                f"{model.name} is unstable, and runs away within one period: "
                f'set every = "{format_time(round_period(self.period / growth / 3))}" or less'
            )
        if self.blocks:
            horizon = sum(self.blocks)
        elif self.horizon:
            horizon = max(ticks(self.horizon) // self.period, 1)
        else:
            horizon = max(int(min(model.settling_time / self.period, 6 / max(growth, 1e-12))), 5)
        if self.elements is None:
            edges = graded(
                horizon, horizon if horizon <= 25 else 10, longest_element(poles, horizon)
            )
        else:
            edges = graded(horizon, self.elements, horizon)
        if self.blocks:
            starts = np.cumsum([0, *self.blocks[:-1]])
        else:
            early = edges[edges <= horizon * (0.7 if growth else 0.4)]
            starts = (
                early[graded(len(early), self.moves, len(early))[1:] - 1]
                if self.moves > 1
                else early[:1]
            )
        mesh = Mesh(np.union1d(edges, starts), starts, self.degree)
        jumps = ca.depends_on(
            model.symbols(self._soft), model.symbols(self._inputs + model.algebraics)
        )
        return mesh.with_instant() if jumps and model.states else mesh

    def _move_penalty(self, default: float) -> Array:
        """On scaled moves, as `default` is."""
        given = self.move_penalty
        stated: Mapping[str, float] = (
            given if isinstance(given, dict) else dict.fromkeys(self._inputs, given)
        )
        pairs = zip(self._inputs, self._scale, strict=True)
        return np.array(
            [stated[name] * scale**2 if name in stated else default for name, scale in pairs]
        )

    def _transcribe(self, objective: Objective, coordinates: Coordinates | None = None) -> None:
        model, zones = self._model, self._zones
        limited = model.symbols(self._soft) * ca.DM(zones.weights[: zones.soft])
        self._problem = Transcription(
            model,
            self._inputs,
            coordinates or scaled(model),
            self._mesh,
            self._sample,
            objective,
            limited,
        )
        self._sqp = (
            None
            if self.solver == "ipopt"
            else Sqp(self._problem, self.tolerance, self.solver == "rti")
        )
        self._interior: Interior | None = None
        self._plan: Plan | None = None

    def _aim(self, inbox: Inbox, present: Present) -> tuple[Array, Array]:
        """The objective's settings by point, and what a scale of each soft limit is worth to it for one sample."""
        raise NotImplementedError

    def step(self, inbox: Inbox) -> Move:
        if (active := inbox.get(ActiveSet)) is not None and active is not self._active:
            self._zones, self._active = (
                Zones(self._model, self._inputs, {}, active.back_off),
                active,
            )
        landing = inbox.now + ticks(self.delay)
        situation = self._situation(inbox, self._forecaster.at(landing, inbox[Estimate]))
        previous, self._plan = (
            self._plan,
            None,
        )  # A failed solve must not become the next one's warm start.
        guess = (
            self._problem.resting(situation)
            if previous is None
            else self._problem.shifted(previous)
        )
        self._plan = plan = self._solved(situation, guess, inbox)
        self._report_conflict(inbox, plan.multipliers[-1] > 1.001 * situation.prices[-1])
        inputs = Vector(self._inputs, plan.v[0] * self._scale)
        self._forecaster.record(landing, inputs)
        return Move(inputs)

    def _report_conflict(self, inbox: Inbox, broken: Array) -> None:
        conflict = tuple(compress(self._zones.names, broken))
        if conflict and conflict != self._conflict:
            inbox.note(
                f"the best plan still breaks {', '.join(conflict)} at the horizon's end", "conflict"
            )
        self._conflict = conflict

    def _solved(self, situation: Situation, guess: Plan, inbox: Inbox) -> Plan:
        if self._sqp is not None:
            try:
                with np.errstate(all="ignore"):
                    return self._sqp.solve(situation, guess)
            except (SolveError, np.linalg.LinAlgError) as error:
                inbox.note(f"IPOPT takes this sample: {error}", "fallback")
        self._interior = self._interior or Interior(self._problem)
        return self._interior.solve(situation, guess)

    def _situation(self, inbox: Inbox, present: Present) -> Situation:
        zones, mesh, point, values = self._zones, self._mesh, present.point, present.values
        settings, worth = self._aim(inbox, present)
        start, rest = self._problem.coordinates.split(point.w)

        room, inputs = zones.room(values.array), point.values.take(self._inputs) / self._scale
        down, up = zones.input_range(room)
        reach = np.outer(
            np.cumsum(mesh.gaps), self._max_move
        )  # An input beyond its limit returns as fast as it can.
        return Situation(
            start=start,
            shared=np.concatenate(
                [point.u, point.theta, rest, present.drift, np.zeros(len(point.model.algebraics))]
            ),
            settings=settings,
            ceilings=(point.values.array[zones.rows] * zones.weights + room)[: zones.soft],
            prices=self.zone_weight * np.outer(mesh.exposure, worth),
            inputs=inputs,
            lower=inputs + np.minimum(down, reach),
            upper=inputs + np.maximum(up, -reach),
            max_move=np.outer(mesh.gaps, self._max_move),
        )
