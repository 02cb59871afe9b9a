"""An MPC that catches and releases limits between RTO runs."""

from typing import Any

from rtoloop.hierarchy.errors import require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import ActiveSet, Estimate, Sensitivities, Setpoints
from rtoloop.hierarchy.named import Matrix, Names, shared
from rtoloop.layers.control.mpc.layer import Mpc
from rtoloop.layers.control.mpc.objective import Objective, SteadyCost
from rtoloop.layers.control.mpc.quadratic_model import QuadraticModel
from rtoloop.layers.control.mpc.unit import Unit
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.layers.predictive.zones import Zones


class SensitivityMPC(Mpc):
    """Takes its steady target from the RTO's quadratic model, which picks its own active set."""

    name = "sensitivity-mpc"
    reads = (Estimate, Setpoints, ActiveSet, Sensitivities)

    measurements: list[str] | None = None
    """Sensors to whose predicted steady readings the change in the disturbances is fitted. By
    default it is the estimator's."""
    wait_for_rto: bool = False
    """Where the RTO's `max_move` has cut its step short, stop there too. Otherwise the target goes
    on downhill, which is unsafe where the cost is not convex."""

    def _objective(self, unit: Unit) -> Objective:
        if self.measurements is None:
            return LocalEconomics(unit, None, self.wait_for_rto)
        require_known("measurement", self.measurements, unit.model.measurements)
        return LocalEconomics(unit, tuple(self.measurements), self.wait_for_rto)


class LocalEconomics(Objective):
    """Minimises the `QuadraticModel` of the newest revision."""

    kinds = (Setpoints, ActiveSet, Sensitivities)

    def __init__(self, unit: Unit, measured: Names | None, waits_for_rto: bool = False) -> None:
        self._unit, self._measured = unit, measured
        self._waits_for_rto = waits_for_rto
        self._revision: tuple[Any, ...] = ()
        self._model: QuadraticModel | None = None

    def adopt(self, revision: tuple[Any, ...], inbox: Inbox) -> None:
        self._revision, self._model = revision, None

    def controlled(self, zones: Zones) -> Matrix:
        """The sensors, and whatever the plant limits."""
        limits = self._unit.model.limits
        soft = shared(zones.names[: zones.soft], tuple(limits))
        limited = tuple(limits[name].variable for name in soft)
        sensors = self._measured or self._unit.model.measurements
        return self._unit.weighted(tuple(dict.fromkeys(sensors + limited)))

    def cost(self, gains: SteadyGains, zones: Zones) -> SteadyCost:
        if self._model is None:
            _, active, local = self._revision
            self._model = QuadraticModel(
                self._unit, zones, local, active.limits, self._measured, gains, self._waits_for_rto
            )
        return self._model.cost(gains)
