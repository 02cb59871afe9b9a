"""What PI loops hold when the user does not say."""

from rtoloop.hierarchy.named import Names, shared
from rtoloop.layers.control.mpc.tracking import default_tracked
from rtoloop.layers.predictive.prediction import Prediction
from rtoloop.plants.analysis.linear import Linear


def default_held(linear: Linear, inputs: Names) -> Names:
    model = linear.point.model
    tracked = default_tracked(model, Prediction(linear, inputs, model.states, 1.0).steady.forced)
    return shared(tracked, model.measurements + inputs)
