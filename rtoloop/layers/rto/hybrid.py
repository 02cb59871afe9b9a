"""Hybrid RTO: dynamic estimation, steady-state optimisation."""

from rtoloop.hierarchy.clock import round_period
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Estimate, Message
from rtoloop.layers.estimation.extended import ExtendedKalmanFilter
from rtoloop.layers.rto.base import Rto
from rtoloop.plants.modelling.model import Model


class HybridRTO(Rto):
    """Optimises at the disturbances that an extended Kalman filter estimates, without waiting for a steady state."""

    name = "hybrid-rto"
    reads = (Estimate,)
    may_read = ()

    def default_period(self, model: Model) -> int:
        return max(round_period(model.settling_time / 20), model.sample_time)

    def companions(self) -> list[Layer]:
        return [ExtendedKalmanFilter()]

    def step(self, inbox: Inbox) -> list[Message]:
        estimate = inbox[Estimate]
        conditions, biases = self._estimated_conditions(estimate)
        return self._publish(self._optimise(conditions, biases, estimate.values), biases)
