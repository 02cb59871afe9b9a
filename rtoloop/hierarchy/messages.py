"""What layers say to each other. Messages are frozen, and stamped when they are sent."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rtoloop.hierarchy.deferred import Deferred
from rtoloop.hierarchy.named import Matrix, Names, Vector


@dataclass(frozen=True, kw_only=True)
class Message:
    """The stamp. A layer that passes on another's decision sets `revision` to that decision's."""

    time: int = 0
    """When the sender's step began, in ticks."""
    source: str = ""
    revision: int = 0
    """Counts the sender's outputs from 1. All messages of one step share it."""


@dataclass(frozen=True)
class Measurement(Message):
    """Sensor readings (NaN where there is none), and the inputs held up to this instant."""

    values: Vector
    inputs: Vector
    taken: Mapping[str, int] = field(default_factory=dict)
    """When a reading's sample was taken, in ticks, for the sensors that report late or hold."""
    under_way: Mapping[str, int] = field(default_factory=dict)
    """For each sensor that has samples yet to report: when it took the newest of them."""


@dataclass(frozen=True)
class Readings(Message):
    """A measurement that a layer passes on to the result, beside the true values."""

    values: Vector
    inputs: Vector


@dataclass(frozen=True)
class Conditions(Message):
    """What the operator announces: the present prices and limits."""

    values: Vector


@dataclass(frozen=True)
class Estimate(Message):
    """Every variable of the model, with the output biases added, and the states' derivatives."""

    values: Vector
    rates: Vector
    biases: Vector
    lag: int = 0
    """By how many ticks the instant that it describes lies before its stamp."""


@dataclass(frozen=True, init=False)
class Setpoints(Message):
    """Where to operate: a point, then optionally later points, each held from its time in ticks."""

    values: Vector
    trajectory: tuple[tuple[int, Vector], ...] = ()

    def __init__(
        self,
        values: Mapping[str, float],
        trajectory: tuple[tuple[int, Mapping[str, float]], ...] = (),
        *,
        revision: int = 0,
    ) -> None:
        later = tuple((time, Vector.of(point)) for time, point in trajectory)
        vars(self).update(values=Vector.of(values), trajectory=later, revision=revision)

    def at(self, time: int) -> Vector:
        """The point that holds at this time, in ticks."""
        for start, point in reversed(self.trajectory):
            if start <= time:
                return point
        return self.values


@dataclass(frozen=True)
class ActiveSet(Message):
    """The limits that bind at the optimum, such as "Xt:min", with their shadow prices."""

    multipliers: Vector
    """The profit gained for each unit by which a limit is relaxed."""
    back_off: Vector = field(default_factory=lambda: Vector((), ()))
    """How far inside any limit, active or not, controllers are to stay."""

    @property
    def limits(self) -> Names:
        """The names of the limits that bind."""
        return self.multipliers.names


@dataclass(frozen=True)
class OptimalPath:
    """How an optimum moves while its active set holds.

    Rows are the decisions, and then the multipliers of the active limits and the balances.
    """

    slopes: Matrix
    """By the disturbances, and then by the bounds of the active limits."""
    curvatures: Matrix
    """By each pair of those."""


@dataclass(frozen=True)
class Sensitivities(Message):
    """The steady-state problem to second order around its optimum, as a cost (minus profit).

    Columns are `decisions` followed by `disturbances`. Decisions are the inputs, and the
    inventories of an integrating plant. Each inventory brings one row of `balances`, which must
    stay at zero.
    """

    decisions: Names
    disturbances: Names
    balances: Names
    optimum: Vector
    """Every variable at the optimum."""
    gain: Matrix
    """[Gy Gyd], for every variable."""
    constraint_gain: Matrix
    """[Gu Gd], for every limit g <= 0 and every balance."""
    gradient: Vector
    """Ju."""
    hessian: Matrix
    """[Luu Lud], of the Lagrangian."""
    optimal_sensitivity: Matrix
    """F: how each variable's optimal value moves with the disturbances."""
    biases: Vector = field(default_factory=lambda: Vector((), ()))
    """What `optimum` has been corrected by, so that it is as the sensors will show it."""
    price_hessian: Matrix = field(default_factory=lambda: Matrix((), (), ()))
    """Lup: how the Lagrangian's gradient changes with each price."""
    path: Deferred[OptimalPath | None] | None = None
    """From an RTO that runs so seldom that the plant may get far from its optimum. It costs a
    solve for each disturbance and active limit."""


@dataclass(frozen=True)
class SocTargets(Message):
    """Self-optimizing variables: hold H y at c."""

    H: Matrix
    c: Vector
    in_units_of_loss: bool = False
    """Whether H is scaled so that |H y - c|^2 / 2 is the loss of profit."""


@dataclass(frozen=True, init=False)
class Move(Message):
    """New values for inputs. They hold until the next move."""

    values: Vector

    def __init__(self, values: Mapping[str, float]) -> None:
        vars(self).update(values=Vector.of(values))
