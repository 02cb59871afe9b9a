"""Hybrid RTO: dynamic estimation, steady-state optimisation."""

from rtoloop.hierarchy.clock import round_period
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Estimate, Message
from rtoloop.layers.estimation.extended import ExtendedKalmanFilter
from rtoloop.layers.rto.base import Rto
from rtoloop.layers.rto.optimiser import estimated_conditions
from rtoloop.plants.analysis.timescales import controlled_settling_time
from rtoloop.plants.modelling.model import Model

_RUNS_PER_SETTLING_TIME = 20
"""That is five in the slowest time constant, which is enough to follow a filter's estimate."""


class HybridRTO(Rto):
    """Optimises at the disturbances that an extended Kalman filter estimates, without waiting for
    a steady state."""

    name = "hybrid-rto"
    reads = (Estimate,)
    may_read = ()

    def default_period(self, model: Model) -> int:
        period = controlled_settling_time(model) / _RUNS_PER_SETTLING_TIME
        return max(round_period(period), model.sample_time)

    def companions(self) -> list[Layer]:
        return [ExtendedKalmanFilter()]

    def start(self, model: Model) -> None:
        self._optimiser = self._new_optimiser(model)

    def step(self, inbox: Inbox) -> list[Message]:
        optimiser, estimate = self._optimiser, inbox[Estimate]
        conditions, biases = estimated_conditions(optimiser.model, estimate)
        optimum = optimiser.solve_or_compromise(inbox, conditions, biases, estimate.values)
        return list(optimiser.decide(optimum, biases))
