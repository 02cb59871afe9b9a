"""The cooled packed bed: plug flow through zones that each have one temperature.

    benzene + propylene -> cumene        r1 = k1 exp(-E1 / RT) C_propylene C_benzene
    cumene + propylene -> DIPB           r2 = k2 exp(-E2 / RT) C_propylene C_cumene

The gas is ideal, and passes so quickly that only the catalyst's heat is stored.
"""

from typing import NamedTuple

import casadi as ca

from rtoloop.plants.builtin.cumene.instruments import TEMPERATURE_NOISE
from rtoloop.plants.builtin.cumene.properties import BENZENE, CUMENE, GAS_HEAT_CAPACITY, PROPYLENE
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.variables import NON_NEGATIVE

_STOICHIOMETRY = ca.DM([[-1, 0, -1, 1, 0], [-1, 0, 0, -1, 1]]).T
_RATE_CONSTANTS = ca.DM([2.8e4, 2.32e6]) * 3600  # m^6/(kmol kg h)
_ACTIVATION_ENERGIES = ca.DM([104174, 146742])  # kJ/kmol
_HEAT_OF_REACTION = 0.098  # GJ/kmol, of either
_GAS_CONSTANT = 8.314  # kJ/(kmol K)
_KPA_PER_BAR, _ZERO_CELSIUS = 100, 273.15
_CATALYST_HEAT_CAPACITY = 1e-6  # GJ/(kg K)
_ZONE_GUESSES = 431.0, 398.0, 379.0, 370.0
"""One for each zone, in °C."""


class Effluent(NamedTuple):
    flows: Expression
    T: Expression
    heat_removed: Expression


def declare_reactor(
    m: Declaration, flows: Expression, T_in: Expression, T_coolant: Expression, P: Expression
) -> Effluent:
    """For each zone:  c W dT/dt = flows' cp (T_in - T) + dH sum(extents) - UA (T - T_coolant)."""
    zones = len(_ZONE_GUESSES)
    W = m.parameter("catalyst", 17000.0, "kg", range=NON_NEGATIVE) / zones
    UA = m.parameter("UA", 0.24, "GJ/(h K)", range=NON_NEGATIVE) / zones
    heat_removed = 0
    for zone, guess in enumerate(_ZONE_GUESSES, 1):
        T = m.state(f"T_bed{zone}", guess, "°C", scale=5.0)
        m.measure(T, noise=TEMPERATURE_NOISE)
        extents = _extents(flows, T, P, W)
        carried_in = ca.dot(flows, GAS_HEAT_CAPACITY) * (T_in - T)
        released = _HEAT_OF_REACTION * ca.sum1(extents)
        removed = UA * (T - T_coolant)
        m.derivative(T, (carried_in + released - removed) / (_CATALYST_HEAT_CAPACITY * W))
        flows, T_in = flows + _STOICHIOMETRY @ extents, T
        heat_removed += removed
    return Effluent(flows, T_in, heat_removed)


def _extents(inlet: Expression, T: Expression, P: Expression, W: Expression) -> Expression:
    """Of both reactions over W kg of catalyst, by a midpoint rule.

    Both are of first order in propylene, which decays as exp(-sum of their Damköhler numbers Da).
    They share it in the ratio of their Da where half of it has reacted.
    """
    RT = _GAS_CONSTANT * (T + _ZERO_CELSIUS)
    k = _RATE_CONSTANTS * ca.exp(-_ACTIVATION_ENERGIES / RT)
    density = _KPA_PER_BAR * P / RT
    extents = ca.DM.zeros(2)
    for _ in ("predict", "correct"):
        halfway = inlet + _STOICHIOMETRY @ extents / 2
        Da = W * k * halfway[[BENZENE, CUMENE]] * (density / ca.sum1(halfway)) ** 2
        extents = inlet[PROPYLENE] * (1 - ca.exp(-ca.sum1(Da))) * Da / ca.sum1(Da)
    return extents
