"""How fast control can act on a plant, which sets the default period and horizon.

The slowest mode is a poor guide. Brickwork may take days to warm while the outlet answers in
minutes, and a long train of fast lags is slower than any of its modes.
"""

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.large import is_large, matrices
from rtoloop.plants.analysis.large.responses import step_responses
from rtoloop.plants.analysis.linear import Linear, discretise, linearise
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.modelling.timescales import Timescales

_RISE = 1 - np.exp(-1)
"""What a first-order lag reaches in one time constant."""
_ENOUGH = 10.0
"""In scales. A controller seldom needs to move a variable further."""
_FEWEST_RESPONSES, _MOST_RESPONSES = 4, 12
"""In a horizon. Four settle a lag to 2 %, and twelve leave time for the moves to do more."""
_MOST_HORIZONS_TO_SETTLE = 2
"""One for the controller's answer, and one more for the plant to be seen at rest."""
_NEGLIGIBLE = 1e-3
"""In scales: a variable that no input moves by this much has no response time."""


def find_timescales(model: Model) -> Timescales:
    linear = linearise(nominal_state(model))
    growth = float(linear.poles.real.max(initial=0.0))
    return Timescales(linear.time_constants, growth, _response_times(linear, growth))


def control_horizon(model: Model) -> int:
    """In ticks: the settling time, but between 4 and 12 response times of the slowest limit."""
    found = model.timescales
    if found.typical_response is None:
        return model.settling_time
    limited = [found.response_times.get(limit.variable, 0.0) for limit in model.limits.values()]
    response = model.time_unit * max(found.typical_response, *limited, 0.0)
    horizon = min(
        max(model.settling_time, _FEWEST_RESPONSES * response), _MOST_RESPONSES * response
    )
    return max(round(horizon), 10 * model.sample_time)


def controlled_settling_time(model: Model) -> int:
    """In ticks: the settling time, without the tail of a mode that control has long made up for."""
    return min(model.settling_time, _MOST_HORIZONS_TO_SETTLE * control_horizon(model))


def _response_times(linear: Linear, growth: float) -> dict[str, float]:
    model = linear.point.model
    limited = tuple(limit.variable for limit in model.limits.values())
    watched = tuple(dict.fromkeys(model.measurements + limited))
    if not watched or not model.states:
        return {}
    B, C, D = linear.between(watched, model.inputs)
    times = _doubling_times(linear.time_constants, growth)
    states = _step_responses(linear, B, times)
    in_scales = model.scale.take(model.inputs) / model.scale.take(watched)[:, None]
    changes = abs((C @ states + D) * in_scales).max(axis=2)

    # A scale that is far too small must not make the plant look faster than it is.
    shortest = min(linear.time_constants, default=0.0) / 10
    found = {}
    for name, change in zip(watched, changes.T, strict=True):
        goal = min(_RISE * change.max(), _ENOUGH)
        after = int((change >= goal).argmax())
        if after and change.max() > _NEGLIGIBLE:
            around = [after - 1, after]
            found[name] = max(float(np.interp(goal, change[around], times[around])), shortest)
    return found


def _doubling_times(time_constants: Array, growth: float) -> Array:
    """Zero, and then from before the fastest mode has moved until the slowest has settled."""
    fastest, slowest = time_constants[[-1, 0]] if len(time_constants) else (1e-2, 1e3)
    end = min(200 * slowest, 10 / growth) if growth else 200 * slowest
    times = [0.0, min(fastest, end) / 4]
    while 2 * times[-1] <= end:
        times.append(2 * times[-1])
    return np.array(times)


def _step_responses(linear: Linear, B: Array, times: Array) -> Array:
    """The states at those times, after a unit step of each column of B."""
    model = linear.point.model
    if is_large(len(B)):
        scale = model.scale.take(model.states)
        A = matrices.in_scales(linear.compact_A, scale)
        return scale[:, None] * step_responses(A, B / scale[:, None], times)
    transition, response = discretise(linear.A, B, times[1])
    responses = [np.zeros_like(B)]
    for _ in times[1:]:
        responses.append(response)
        response, transition = response + transition @ response, transition @ transition
    return np.array(responses)
