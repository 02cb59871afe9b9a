"""The column tray by tray, with its loops on the two levels and the pressure (section 5.1.1).

Stage 0 is the reboiler in the sump, and the trays count upwards from 1. The vapour v[n] with the
fractions y[n] rises from stage n, and the liquid l[n + 1] with x[n + 1] falls onto it. As in the
thesis, the energy balances are static. Unlike there, a tray's holdup is constant, since its
hydraulics take seconds. So the same net flows of matter and heat pass all trays of a section:

    v[n] - l[n + 1] = net_flow,        v[n] H[n] - l[n + 1] h[n + 1] = net_heat

A tray's vapour goes the share `efficiency` of the way from y[n - 1] to equilibrium (Murphree).
The fractions of ethane and propane are variables, and butane is the rest.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from rtoloop.plants.builtin.depropanizer.column import P_HEAD, TRAYS, Operation, Products
from rtoloop.plants.builtin.depropanizer.properties import (
    BUTANE,
    bubble_point,
    liquid_enthalpy,
    mixture,
    molar_mass,
    vapour_enthalpy,
)
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.variables import FRACTION, NON_NEGATIVE

_FEED_TRAY, _BOTTOM_THERMOMETER, _HEAD_THERMOMETER = 19, 4, 34
_DRUM = TRAYS + 1

# The rest is ours.
_TRAY_HOLDUP, _VESSEL_HOLDUP = 8.0, 160.0
"""In kmol. Calibrated, so that the column settles in about 6 h."""
_VAPOUR_CAPACITY = 5.0  # kmol/bar
_LEVEL_LAG, _PRESSURE_LAG = 0.1, 0.03
"""In hours: the double time constants for which the PI loops are tuned."""
_GUESSES = {
    "stage": (0, 4, 10, 15, 19, 23, 30, 34, 37, 38),
    "ethane": (0, 0, 0, 0.002, 0.04, 0.02, 0.02, 0.025, 0.06, 0.175),
    "propane": (0.002, 0.012, 0.15, 0.4, 0.45, 0.48, 0.55, 0.7, 0.85, 0.8),
}


class _Stage(NamedTuple):
    """The liquid's fractions, temperature and enthalpy, and the vapour in equilibrium with it."""

    x: Expression
    T: Expression
    h: Expression
    y_equilibrium: Expression


class _Inventory(NamedTuple):
    """In kmol, and how fast it grows."""

    amount: Expression
    rate: Expression


def declare_trays(m: Declaration, given: Operation) -> Products:
    P = m.state("P_head", P_HEAD, "bar", scale=0.1, range=(1, 40))
    # The stripping section's net flows. As variables, they keep each tray's equations short.
    into_sump = m.algebraic("into_sump", 203.0, "kmol/h", scale=10.0)
    heat_up = m.algebraic("heat_up", 6.2e6, "kJ/h", scale=1e5)
    drops = [m.algebraic(f"dP_{part}", 0.125, "bar") for part in ("stripping", "rectifying")]
    pressures = _pressures(P, *drops)
    stages = [_stage(m, n, pressure) for n, pressure in enumerate(pressures)]
    y = _vapours(m, stages)

    v, upward = [], []  # The second is each component's net flow from a stage to the next.
    for n in range(_DRUM):
        fed = given.f if n >= _FEED_TRAY else 0
        net_flow, net_heat = fed - into_sump, heat_up + fed * given.h_f
        above = stages[n + 1]
        v.append((net_heat - net_flow * above.h) / (vapour_enthalpy(y[n], stages[n].T) - above.h))
        upward.append(v[n] * y[n] - (v[n] - net_flow) * above.x)

    sump, drum = stages[0], stages[_DRUM]
    into_drum = given.f - into_sump
    m.equation(v[TRAYS] - into_drum - given.R / molar_mass(drum.x))
    m.equation(heat_up - (given.Q - into_sump * sump.h))
    m.equation(drops[0] - _FEED_TRAY * (v[0] / given.c) ** 2)
    m.equation(drops[1] - (TRAYS - _FEED_TRAY) * (v[TRAYS] / given.c) ** 2)

    for n in range(1, _DRUM):
        fed = given.f * given.z if n == _FEED_TRAY else 0
        gained = upward[n - 1] - upward[n] + fed
        m.derivative(stages[n].x[:BUTANE], gained[:BUTANE] / _TRAY_HOLDUP)
    uncondensed = _pressure_loop(m, P, v[TRAYS])
    B = _vessel(m, "sump", 203.0, sump.x, -upward[0], _Inventory(0, 0))
    D = _vessel(m, "drum", 266.0, drum.x, upward[TRAYS], uncondensed)
    m.output("Q_condenser", (heat_up + given.f * given.h_f - into_drum * drum.h) / 1e6, "GJ/h")
    T_head, T_bottom = stages[_HEAD_THERMOMETER].T, stages[_BOTTOM_THERMOMETER].T
    return Products(D, B, drum.x, sump.x, T_head, T_bottom, sum(drops))


def _pressures(P: Expression, stripping: Expression, rectifying: Expression) -> list[Expression]:
    """From the sump to the drum. Each section's drop is shared evenly among its trays."""
    below = [P + rectifying + stripping * (1 - n / _FEED_TRAY) for n in range(_FEED_TRAY)]
    count = TRAYS - _FEED_TRAY
    above = [P + rectifying * (1 - n / count) for n in range(count + 1)]
    return [*below, *above, P]


def _guess(n: int) -> list[float]:
    """Of the fractions of ethane and propane in a stage's liquid."""
    return [np.interp(n, _GUESSES["stage"], _GUESSES[name]) for name in ("ethane", "propane")]


def _stage(m: Declaration, n: int, P: Expression) -> _Stage:
    names = [f"x_ethane_{n}", f"x_propane_{n}"]
    lights = m.state(names, _guess(n), "mol/mol", scale=0.02, range=FRACTION)
    x = mixture(lights[0], lights[1])
    T, y_equilibrium = bubble_point(x, P)
    return _Stage(x, T, liquid_enthalpy(x, T), y_equilibrium)


def _vapours(m: Declaration, stages: list[_Stage]) -> list[Expression]:
    """They are algebraic variables, or else each would depend on all the stages below."""
    efficiency = m.parameter("efficiency", 0.6, range=(0.05, 1))
    y = [stages[0].y_equilibrium]
    for n in range(1, _DRUM):
        guess = bubble_point(mixture(*_guess(n)), P_HEAD)[1].elements()[:BUTANE]
        lights = m.algebraic([f"y_ethane_{n}", f"y_propane_{n}"], guess, "mol/mol", scale=0.02)
        y.append(mixture(lights[0], lights[1]))
        murphree = y[n - 1] + efficiency * (stages[n].y_equilibrium - y[n - 1])
        m.equation((y[n] - murphree)[:BUTANE])
    return y


def _pi_rate(excess: _Inventory, lag: float) -> Expression:
    """How fast a PI loop raises an outflow, to remove an inventory's `excess` over its setpoint."""
    return 2 * excess.rate / lag + excess.amount / lag**2


def _pressure_loop(m: Declaration, P: Expression, v_top: Expression) -> _Inventory:
    """It sets the condenser's outflow. Returns the vapour that is held beyond the usual."""
    condensed = m.state("condensed", 490.0, "kmol/h", scale=10.0)
    excess = _Inventory(_VAPOUR_CAPACITY * (P - P_HEAD), v_top - condensed)
    m.derivative(P, excess.rate / _VAPOUR_CAPACITY)
    m.derivative(condensed, _pi_rate(excess, _PRESSURE_LAG))
    return excess


def _vessel(
    m: Declaration, name: str, guess: float, x: Expression, inflow: Expression, vapour: _Inventory
) -> Expression:
    """The mass flow that the level loop draws off. `inflow` is net, and by component.

    The holdup includes the `vapour`, which the level does not show.
    """
    holdup = m.state(f"{name}_holdup", _VESSEL_HOLDUP, "kmol", range=NON_NEGATIVE)
    drawn = m.state(f"{name}_outflow", guess, "kmol/h", scale=5.0)
    rate = ca.sum1(inflow) - drawn
    m.derivative(holdup, rate)
    m.derivative(x[:BUTANE], (inflow - ca.sum1(inflow) * x)[:BUTANE] / holdup)
    excess = _Inventory(holdup - vapour.amount - _VESSEL_HOLDUP, rate - vapour.rate)
    m.derivative(drawn, _pi_rate(excess, _LEVEL_LAG))
    return drawn * molar_mass(x)
