"""The options that the nonlinear MPCs share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from rtoloop.hierarchy.clock import format_time, round_period, ticks
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import ActiveSet, Move
from rtoloop.hierarchy.named import Names
from rtoloop.hierarchy.options import Period
from rtoloop.layers.control.nmpc.controller import NmpcController
from rtoloop.layers.control.nmpc.coordinates import Coordinates, FullOrder
from rtoloop.layers.control.nmpc.horizon import MeshDesign
from rtoloop.layers.control.nmpc.ipopt import Ipopt
from rtoloop.layers.control.nmpc.mesh import Mesh
from rtoloop.layers.control.nmpc.objective import Objective
from rtoloop.layers.control.nmpc.setup import Setup
from rtoloop.layers.control.nmpc.solver import Solver
from rtoloop.layers.control.nmpc.sqp import Sqp
from rtoloop.layers.control.nmpc.transcription import Transcription
from rtoloop.layers.estimation.extended import ExtendedKalmanFilter
from rtoloop.layers.predictive.zones import Zones
from rtoloop.plants.analysis.timescales import controlled_settling_time
from rtoloop.plants.modelling.model import Model

_MOST_SAMPLES = 500
"""The default period is long enough that a settling time has about this many samples at most."""


class Nmpc(Layer):
    """Each sample plans the inputs on the nonlinear model.

    The bounds on inputs and moves are hard, and all other limits are soft.
    """

    name = "nmpc"
    family = True
    may_read = (ActiveSet,)
    writes = (Move,)

    horizon: Period | None = None
    """How far to predict. By default, the model's settling time."""
    moves: int = Field(default=8, ge=1, le=200)
    """How many moves to plan at most. They thin out along the horizon."""
    blocks: list[PositiveInt] | None = Field(default=None, min_length=1, max_length=200)
    """For how many samples each move holds, such as [1, 1, 10], in place of `horizon` and
    `moves`."""
    elements: int | None = Field(default=None, ge=1, le=500)
    """Collocation elements, of growing length. By default, one a sample up to 25 samples, and
    about 10 beyond."""
    degree: int = Field(default=2, ge=1, le=5)
    """Radau points in each element. The order of accuracy is twice this, less one."""
    move_penalty: NonNegativeFloat | dict[str, NonNegativeFloat] = {}
    """The cost of a move is this times its square, in the input's own unit. By default, from the
    scales."""
    zone_weight: PositiveFloat = 10.0
    """The price of one scale of violation, as a multiple of what a scale is typically worth to
    the objective."""
    max_move: dict[str, PositiveFloat] = {}
    """Per sample. By default, from the input's `max_rate`."""
    solver: Literal["sqp", "rti", "ipopt"] = "sqp"
    """"rti" stops the SQP at its first whole step of under a scale. Where either fails, IPOPT
    takes that sample."""
    reuse_derivatives: NonNegativeInt = 0
    """With "rti": for how many further samples the model's derivatives may serve, while the plan
    stays within a quarter of a scale. On a large model that saves most of the time."""
    tolerance: PositiveFloat = 0.01
    """The SQP stops after a step of fewer scales than this. The error that is left is near its
    square."""

    def default_period(self, model: Model) -> int:
        return max(model.sample_time, round_period(controlled_settling_time(model) / _MOST_SAMPLES))

    def companions(self) -> list[Layer]:
        return [ExtendedKalmanFilter()]

    def start(self, model: Model) -> None:
        if self.reuse_derivatives and self.solver != "rti":
            raise InputError('`reuse_derivatives` needs solver = "rti": set that, or leave it out')
        setup = self._setup(model)
        self._controller = NmpcController(
            setup, self._objective(setup), self._coordinates(setup), self._solver
        )

    def step(self, inbox: Inbox) -> Move:
        return self._controller.step(inbox)

    def chosen_defaults(self) -> Mapping[str, Any]:
        mesh = self._controller.setup.mesh
        chosen: dict[str, Any] = {}
        if self.horizon is None and self.blocks is None:
            chosen["horizon"] = format_time(mesh.horizon * self.period)
        if self.elements is None:
            chosen["elements"] = mesh.elements
        return chosen | self._controller.objective.chosen_defaults()

    @abstractmethod
    def _objective(self, setup: Setup) -> Objective:
        """What this kind of NMPC minimises."""

    def _coordinates(self, setup: Setup) -> Coordinates:
        return FullOrder(setup.model)

    def _solver(self, problem: Transcription) -> Solver:
        if self.solver == "ipopt":
            return Ipopt(problem)
        return Sqp(problem, self.tolerance, self.solver == "rti", self.reuse_derivatives)

    def _setup(self, model: Model) -> Setup:
        inputs = model.inputs if self.inputs is None else tuple(self.inputs)
        move_penalty = self.move_penalty
        if not isinstance(move_penalty, dict):
            move_penalty = dict.fromkeys(inputs, move_penalty)
        require_known("input", [*move_penalty, *self.max_move], inputs)

        sample = self.period / model.time_unit
        max_move = [
            self.max_move.get(name, model.variables[name].max_rate * sample) for name in inputs
        ]
        zones = Zones(model, inputs, {}, {})
        return Setup(
            model=model,
            inputs=inputs,
            period=self.period,
            delay=ticks(self.delay),
            mesh=self._mesh(model, inputs, zones.variables[: zones.soft]),
            zones=zones,
            zone_weight=self.zone_weight,
            move_penalty=move_penalty,
            max_move=np.array(max_move) / model.scale.take(inputs),
        )

    def _mesh(self, model: Model, inputs: Names, limited: Names) -> Mesh:
        clash = self.model_fields_set & {"horizon", "moves"}
        if self.blocks and clash:
            raise InputError(f"`blocks` sets the horizon and the moves: leave `{min(clash)}` out")

        design = MeshDesign(model, self.period)
        if self.blocks:
            edges = design.edges(sum(self.blocks), self.elements)
            moves = np.cumsum([0, *self.blocks[:-1]])
        else:
            edges = design.edges(design.horizon(self.horizon), self.elements)
            moves = design.moves(edges, self.moves)
        mesh = Mesh(np.union1d(edges, moves), moves, self.degree)
        return mesh.with_instant() if design.can_jump(limited, inputs) else mesh
