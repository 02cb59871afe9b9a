"""The reaction rate and the phase equilibrium that the ammonia plants share.

The rate is from Straus (2018), appendix A, and the equilibrium from Graciano et al. (2015),
appendix B. Pressures are in bar, and T is in K.
"""

import casadi as ca

from rtoloop.plants.modelling.declaration import Declaration, Expression

CATALYST_DENSITY = 2200.0  # kg/m³
CP_CATALYST = 1100.0  # J/(kg K)
RATE_MULTIPLIER = 4.75
_FORWARD_FACTOR, _FORWARD_ENERGY = 1.79e4, 87_090  # The energies are in J/mol.
_REVERSE_FACTOR, _REVERSE_ENERGY = 2.57e16, 198_464


def temkin_rate(
    p_N2: Expression, p_H2: Expression, p_NH3: Expression, RT: Expression
) -> Expression:
    """k_forward p_N2 p_H2^1.5 / p_NH3 - k_reverse p_NH3 / p_H2^1.5,  in kmol N2/(m³ h).

    RT is in J/mol. The catalyst is faster than this by `RATE_MULTIPLIER`.
    """
    k_forward = _FORWARD_FACTOR * ca.exp(-_FORWARD_ENERGY / RT)
    k_reverse = _REVERSE_FACTOR * ca.exp(-_REVERSE_ENERGY / RT)
    ratio = p_H2 * ca.sqrt(p_H2) / p_NH3
    return k_forward * p_N2 * ratio - k_reverse / ratio


def vapour_pressure(T: Expression) -> Expression:
    """Of ammonia, by Antoine's equation."""
    return 10 ** (4.4854 - 926.132 / (T - 32.98))


def henry_constants(T: Expression) -> tuple[Expression, Expression]:
    """Of H2 and N2 in liquid ammonia."""
    return 210688 - 656 * T, 110816 - 342 * T


def flash(m: Declaration, feed: Expression, K: Expression, guess: float) -> Expression:
    """The vapour flows, by Rachford and Rice:  sum of z (K - 1) / (1 + share (K - 1)) = 0."""
    z = feed / ca.sum1(feed)
    share = m.algebraic("vapour_share", guess, scale=0.1, range=(0, 1))
    m.equation(ca.sum1(z * (K - 1) / (1 + share * (K - 1))))
    return feed * share * K / (1 + share * (K - 1))
