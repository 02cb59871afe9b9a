"""The purge, recycle and product columns, numbered 1 to 3.

The source specifies both ends of the first two. So they are component balances with those ends
held perfectly, and a sump. The product column, whose temperatures are candidates, has stages.
"""

from typing import NamedTuple

import casadi as ca

from rtoloop.plants.builtin.cumene.instruments import FLOW_NOISE, FRACTION_NOISE, TEMPERATURE_NOISE
from rtoloop.plants.builtin.cumene.properties import (
    BENZENE,
    COMPONENTS,
    CUMENE,
    DIPB,
    LATENT_HEAT,
    LIQUID_HEAT_CAPACITY,
    PROPANE,
    PROPYLENE,
)
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.variables import FRACTION, NON_NEGATIVE

T_COOLER = 100.0
"""The source's. The purge column's feed has it, and so has the recycle."""
_SUMP_TIME = 0.2
"""In hours. A proportional level loop draws off the holdup in this time."""

_PURGE_REFLUX_RATIO, _T_PURGE_BOTTOMS = 2.0, 200.0

_RECYCLE_STAGES = 13
_BENZENE_VOLATILITY = 7.0
_CUMENE_IN_RECYCLE = 0.001
_RECYCLE_FEED_VAPOUR = 0.5
"""The share that flashes as the feed is let down from the purge column."""

_STAGES, _FEED_STAGE, _THERMOMETERS = 13, 8, (10, 11)
"""Counted from the total condenser; the last is the reboiler."""
_DRUM_HOLDUP, _TRAY_HOLDUP, _REBOILER_HOLDUP = 10.0, 0.5, 3.0  # kmol
_PRODUCT_FEED_VAPOUR = 0.18
_CUMENE_BOILS, _DIPB_BOILS = 152.4, 210.3


class Column(NamedTuple):
    """The flows of the five components at each end, and the duties."""

    top: Expression
    bottoms: Expression
    reboiler: Expression
    condenser: Expression


def declare_sump(m: Declaration, column: int, guesses: tuple[float, ...]) -> Expression:
    """The holdups of the three aromatics, from guesses of the flows that leave."""
    holdups = [
        m.state(f"sump{column}_{name}", _SUMP_TIME * flow, "kmol", range=NON_NEGATIVE)
        for name, flow in zip(COMPONENTS[BENZENE:], guesses, strict=True)
    ]
    return ca.vertcat(*holdups)


def drawn_from(sump: Expression) -> Expression:
    return ca.vertcat(0, 0, sump / _SUMP_TIME)


def _fill(m: Declaration, sump: Expression, inflow: Expression) -> None:
    m.derivative(sump, (inflow - drawn_from(sump))[BENZENE:])


def purge_column(m: Declaration, feed: Expression, sump: Expression) -> Column:
    """All propylene and propane are vented, and nothing else is."""
    vent = ca.vertcat(feed[PROPYLENE], feed[PROPANE], 0, 0, 0)
    _fill(m, sump, feed - vent)
    condenser = _PURGE_REFLUX_RATIO * ca.dot(vent, LATENT_HEAT)
    warming = ca.dot(feed - vent, LIQUID_HEAT_CAPACITY) * (_T_PURGE_BOTTOMS - T_COOLER)
    return Column(vent, drawn_from(sump), warming + condenser, condenser)


def recycle_column(m: Declaration, feed: Expression, sump: Expression, xB: Expression) -> Column:
    """With benzene fractions xD at the top and xB in the bottoms, and the boilup that they take."""
    F, xD = ca.sum1(feed), 1 - _CUMENE_IN_RECYCLE
    z = feed[BENZENE] / F
    D = F * (z - xB) / (xD - xB)
    recycle = D * ca.vertcat(0, 0, xD, 1 - xD, 0)
    _fill(m, sump, feed - recycle)

    overhead = (_reflux_ratio(z, xD, xB) + 1) * D
    V2 = m.output("V2", overhead - _RECYCLE_FEED_VAPOUR * F, "kmol/h", scale=5.0)
    m.limit(V2, max=211.38)
    m.measure(V2, noise=FLOW_NOISE)
    reboiler, condenser = V2 * LATENT_HEAT[CUMENE], overhead * LATENT_HEAT[BENZENE]
    return Column(recycle, drawn_from(sump), reboiler, condenser)


def _reflux_ratio(z: Expression, xD: float, xB: Expression) -> Expression:
    """R, for benzene against the rest on N stages, by the usual shortcut.

    Fenske gives N_min. R_min has its pinch (x, y) where the feed line  (1 - v) x + v y = z  meets
    the equilibrium curve. Gilliland's correlation, in Eduljee's form, joins them:

        (N - N_min) / (N + 1) = 0.75 (1 - X^0.5668),        X = (R - R_min) / (R + 1)
    """
    alpha, N, v = _BENZENE_VOLATILITY, _RECYCLE_STAGES, _RECYCLE_FEED_VAPOUR
    N_min = ca.log(xD / (1 - xD) * (1 - xB) / xB) / ca.log(alpha)
    a, b = (1 - v) * (alpha - 1), 1 + (v - z) * (alpha - 1)  # Of  a x^2 + b x = z.
    x = (ca.sqrt(b**2 + 4 * a * z) - b) / (2 * a)
    y = alpha * x / (1 + (alpha - 1) * x)
    R_min = (xD - y) / (y - x)
    X = (1 - (N - N_min) / (N + 1) / 0.75) ** (1 / 0.5668)
    return (R_min + X) / (1 - X)


def product_column(m: Declaration, feed: Expression, B: Expression, V3: Expression) -> Column:
    """DIPB against the rest, with constant molar flows and perfectly held levels.

    The trace of benzene goes straight to the drum. V3 is boiled from DIPB, and raises more than its
    own flow of cumene.
    """
    alpha = m.parameter("volatility", 4.3, range=(1, ca.inf))
    reboiler = V3 * LATENT_HEAT[DIPB]
    F, V = ca.sum1(feed), reboiler / LATENT_HEAT[CUMENE]
    overhead = V + _PRODUCT_FEED_VAPOUR * F
    D = F - B
    L = m.output("L3", overhead - D, "kmol/h", scale=5.0)
    m.limit(L, min=0)

    x = [_stage_fraction(m, n) for n in range(1, _STAGES + 1)]
    y = [xn / (alpha - (alpha - 1) * xn) for xn in x]
    rectifying = [overhead * y[n] - L * x[n - 1] for n in range(1, _FEED_STAGE)]
    stripping = [V * y[n] - (V + B) * x[n - 1] for n in range(_FEED_STAGE, _STAGES)]
    upward = [D * x[0], *rectifying, *stripping, -B * x[-1]]  # Of DIPB, above and below each stage.
    holdups = [_DRUM_HOLDUP, *[_TRAY_HOLDUP] * (_STAGES - 2), _REBOILER_HOLDUP]
    for n, holdup in enumerate(holdups):
        fed = feed[DIPB] if n + 1 == _FEED_STAGE else 0
        m.derivative(x[n], (upward[n + 1] - upward[n] + fed) / holdup)
    benzene = m.state("xD_benzene", 6e-4, "mol/mol", scale=1e-4, range=FRACTION)
    m.derivative(benzene, (feed[BENZENE] - D * benzene) / _DRUM_HOLDUP)

    purity = m.output("purity", 1 - benzene - x[0], "mol/mol", scale=1e-4)
    m.limit(purity, min=0.999)
    m.measure(purity, benzene, noise=FRACTION_NOISE)
    m.measure(m.output("xD_DIPB", x[0], "mol/mol", scale=1e-4), noise=1e-3)  # As in eq. 4.34.
    for n in _THERMOMETERS:
        T = m.output(f"T{n}", _bubble_point(x[n - 1], alpha), "°C", scale=5.0)
        m.measure(T, noise=TEMPERATURE_NOISE)
    ratios = {"L3_D": L / D, "L3_F": L / F, "V3_F": V3 / F}
    for name, ratio in ratios.items():
        m.measure(m.output(name, ratio, scale=0.05), noise=FLOW_NOISE)
    m.measure(L, V3, noise=FLOW_NOISE)

    product = D * ca.vertcat(0, 0, benzene, purity, x[0])
    heavies = B * ca.vertcat(0, 0, 0, 1 - x[-1], x[-1])
    return Column(product, heavies, reboiler, overhead * LATENT_HEAT[CUMENE])


def _stage_fraction(m: Declaration, n: int) -> Expression:
    """Of DIPB. The guess rises evenly to the feed, and its odds then by a factor on each stage."""
    top, at_feed, factor = 4e-4, 0.03, 4.0
    if n <= _FEED_STAGE:
        guess = top + (at_feed - top) * (n - 1) / (_FEED_STAGE - 1)
    else:
        odds = at_feed * factor ** (n - _FEED_STAGE)
        guess = odds / (1 + odds)
    return m.state(f"x_{n}", guess, "mol/mol", scale=guess * (1 - guess) / 4, range=FRACTION)


def _bubble_point(x: Expression, alpha: Expression) -> Expression:
    """By Raoult's law, with the logarithm of each vapour pressure straight in the temperature."""
    share = -ca.log(1 - x + x / alpha) / ca.log(alpha)
    return _CUMENE_BOILS + share * (_DIPB_BOILS - _CUMENE_BOILS)
