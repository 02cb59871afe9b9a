"""Gains for a set of loops: SIMC for each with the others open, detuned until all suit."""

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import InputError
from rtoloop.layers.control.pi.loops import Loop, Loops, TunedLoop, held_variable
from rtoloop.layers.control.pi.open_loop import OpenLoop
from rtoloop.layers.control.pi.simc import FirstOrder, first_order

_DETUNINGS = 1, 2, 4, 8, 16, 32, 64, 0.5, 0.25
"""Factors on the default closed-loop times, in the order tried. An unstable plant may need < 1."""
_GAIN_MARGIN = 1.5
_NO_EFFECT = 1e-9
"""In scales per scale."""
_INTEGRATOR_TIME = 0.02
"""An integrator has no speed of its own. It gets this share of the step response's horizon, which
is what the plant's slowest lag would get."""
_INPUT_NOISE = 0.25
"""The standard deviation, in scales, that Kp may pass on from a sensor to an input. It keeps the
peaks of the noise under a scale, which is a change that matters to the other loops."""
_MOST_SMOOTHING = 10
"""Noise slows a loop by this factor at most, which leaves it about half as fast as its lag."""


def tune(system: OpenLoop, loops: Loops, period: float) -> list[TunedLoop]:
    """The first detuning with which the loops have the gain margin, or else are stable at all.

    Overrides are left out of that check. Loops whose gains are all given are not checked.
    """
    if all(loop.gains for loop in loops.values()):
        return [_tuned(system, name, loop, period, 1) for name, loop in loops.items()]

    all_stated = all(loop.gains or loop.closed_loop_time for loop in loops.values())
    for factors in ((1.0, _GAIN_MARGIN), (1.0,)):
        for detuning in (1,) if all_stated else _DETUNINGS:
            tuned = [_tuned(system, name, loop, period, detuning) for name, loop in loops.items()]
            in_control = [loop for loop in tuned if not loop.select]
            if all(system.stable_under(in_control, period, factor) for factor in factors):
                return tuned
    pairs = ", ".join(f"{name} by {loop.by}" for name, loop in loops.items())
    raise InputError(
        f"SIMC finds no stable tuning of {pairs}: "
        "choose other `loops`, a shorter `every`, or give their gains"
    )


def _tuned(system: OpenLoop, name: str, loop: Loop, period: float, detuning: float) -> TunedLoop:
    if loop.gains:
        return TunedLoop(name, loop, *loop.gains)
    fit = _fit(system, held_variable(name), loop.by)
    if loop.closed_loop_time:
        tau_c = ticks(loop.closed_loop_time) / system.model.time_unit
    else:
        tau_c = detuning * _default_time(system, held_variable(name), loop.by, fit, period)
    return TunedLoop(name, loop, *fit.simc(tau_c, period))


def _default_time(
    system: OpenLoop, variable: str, moved: str, fit: FirstOrder, period: float
) -> float:
    """SIMC's tight closed-loop time, lengthened if the sensor's noise would shake the input.

    An unstable plant needs its gain, whatever the noise.
    """
    tight = fit.default_closed_loop_time(period)
    if fit.integrates:
        tight = max(tight, _INTEGRATOR_TIME * system.horizon)
    noise = system.noise.get(variable)
    if not noise or system.unstable:
        return tight
    largest_gain = _INPUT_NOISE * system.scale[moved] / noise
    smooth = fit.closed_loop_time_for(largest_gain, period)
    return min(max(tight, smooth), _MOST_SMOOTHING * tight)


def _fit(system: OpenLoop, variable: str, moved: str) -> FirstOrder:
    times, response = system.step_response(variable, moved)
    if abs(response[-1]) * system.scale[moved] < _NO_EFFECT * system.scale[variable]:
        raise InputError(f"{moved} has no lasting effect on {variable}: pair them otherwise")
    return first_order(times, response)
