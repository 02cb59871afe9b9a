"""The streams between the vessels, the reactions and the heat exchangers.

feeds of A, D and E -> mixer -> reactor -> separator -> stripper -> product
                        ^  ^                 |    |       ^   |
                        |  +-- compressor <--+  purge     |   |
                        |                    feed of A and C  |
                        +-------------------------------------+
"""

from collections.abc import Mapping

import casadi as ca

from rtoloop.plants.builtin.tennessee_eastman.properties import (
    FAHRENHEIT_PER_KELVIN,
    ZERO_CELSIUS,
    A,
    B,
    C,
    D,
    E,
    F,
    Stream,
    molar_mass,
)
from rtoloop.plants.builtin.tennessee_eastman.vessels import Mixer, StripperBase, TwoPhaseVessel
from rtoloop.plants.modelling.declaration import Declaration, Expression

Named = Mapping[str, Expression]

ATMOSPHERE = 760.0  # mmHg
_FEED_TEMPERATURE = 45.0  # °C, of A and of E
_FEED_IMPURITY = 1e-4
_FLOOR = 1e-12
"""Under roots and powers, it keeps the slopes finite."""
_STOICHIOMETRY = ca.DM(
    [  # A, B, C, D, E, F, G, H
        [-1, 0, -1, -1, 0, 0, 1, 0],
        [-1, 0, -1, 0, -1, 0, 0, 1],
        [-1, 0, 0, 0, -1, 1, 0, 0],
        [0, 0, 0, -1.5, 0, 1, 0, 0],
    ]
)
_HEATS_OF_REACTION = ca.DM([0.06899381054, 0.05, 0, 0])  # MBtu/lbmol, released
_GASES_STRIPPED = ca.DM([0.995, 0.991, 0.990])
_STRIPPING_FACTORS = ca.DM([8.501, 11.402, 11.795, 0.048, 0.0242])  # Of D to H
_WATER_PER_GALLON_A_MINUTE = 500.53  # lb/h


class Flowsheet:
    """Building one declares the process's 38 states and their balances.

    `v` holds the valves' positions in %, and `d` the disturbances. Q is a duty into the process.
    """

    def __init__(self, m: Declaration, v: Named, d: Named) -> None:
        self.reactor = reactor = TwoPhaseVessel(m, "reactor", volume=1300.0)
        self.separator = separator = TwoPhaseVessel(m, "separator", volume=3500.0, floats=True)
        self.stripper = stripper = StripperBase(m)
        self.mixer = mixer = Mixer(m)

        self.A_feed = _feed(A, B, d["A_supply"] * v["A_valve"], _FEED_TEMPERATURE)
        self.D_feed = _feed(D, B, 4 * v["D_valve"], d["T_D_feed"])
        self.E_feed = _feed(E, F, 4 * v["E_valve"], _FEED_TEMPERATURE)
        z = ca.vertcat(d["z_A"], d["z_B"], 1 - d["z_A"] - d["z_B"], ca.DM.zeros(5))
        self.AC_feed = Stream.of_vapour(15 * d["AC_supply"] * v["AC_valve"] * z, d["T_AC_feed"])

        self.reactor_feed = _vapour(mixer, 1937.6 * _root(mixer.P - reactor.P))
        effluent = _vapour(reactor, 4574.21 * _root(reactor.P - separator.P))
        purged = 0.151169 * v["purge_valve"] * _root(separator.P - ATMOSPHERE)
        self.purge = _vapour(separator, purged)
        self.recycle, self.work = _compressor(separator, mixer, v["recycle_valve"])
        self.condensate = Stream.of_liquid(15 * v["separator_valve"] * separator.x, separator.T)
        self.product = Stream.of_liquid(10 * v["product_valve"] * stripper.x, stripper.T)
        overhead = _stripped(self.AC_feed, self.condensate, stripper.T)

        self.reactor_water_out = m.state("reactor_water_out", 94.599, "°C", scale=2.0)
        self.condenser_water_out = m.state("condenser_water_out", 77.297, "°C", scale=2.0)
        Q_reactor = _coil_conductance(reactor, v["agitator"]) * (self.reactor_water_out - reactor.T)
        Q_condenser = _condenser_conductance(effluent) * (self.condenser_water_out - reactor.T)
        self.Q_steam = 3e-4 * v["steam_valve"] * ca.fmax(100 - stripper.T, 0)
        r = _reaction_rates(reactor, d["kinetics_G"], d["kinetics_H"])

        feeds = [self.A_feed, self.D_feed, self.E_feed]
        mixer.balance([*feeds, overhead, self.recycle], [self.reactor_feed])
        reactor.balance(
            [self.reactor_feed],
            [effluent],
            heat=Q_reactor + ca.dot(_HEATS_OF_REACTION, r),
            formation=_STOICHIOMETRY.T @ r,
        )
        # As in the original, the recycle leaves with the compressor's work already in it. That is
        # a slip, but the published steady states depend on it.
        separator.balance([effluent], [self.recycle, self.purge, self.condensate], Q_condenser)
        stripper.balance([self.AC_feed, self.condensate], [overhead, self.product], self.Q_steam)

        T, T_in = self.reactor_water_out, d["T_reactor_water"]
        m.derivative(T, _water_heating(T, T_in, 10 * v["reactor_coolant"], Q_reactor) / 7060)
        T, T_in = self.condenser_water_out, d["T_condenser_water"]
        m.derivative(T, _water_heating(T, T_in, 12 * v["condenser_coolant"], Q_condenser) / 11138)


def _root(pressure_drop: Expression) -> Expression:
    """No flow runs backwards."""
    return ca.sqrt(ca.fmax(pressure_drop, _FLOOR))


def _feed(component: int, impurity: int, flow: Expression, T: Expression) -> Stream:
    z = ca.DM.zeros(8)
    z[component], z[impurity] = 1 - _FEED_IMPURITY, _FEED_IMPURITY
    return Stream.of_vapour(flow * z, T)


def _vapour(vessel: Mixer | TwoPhaseVessel, mass_flow: Expression) -> Stream:
    """So many lb/h from a vessel's gas space."""
    return Stream.of_vapour(mass_flow / molar_mass(vessel.y) * vessel.y, vessel.T)


def _compressor(
    suction: TwoPhaseVessel, discharge: Mixer, spill_back_valve: Expression
) -> tuple[Stream, Expression]:
    """The net recycle, and the work W in MBtu/h."""
    ratio = discharge.P / suction.P
    on_curve = ca.fmin(ca.fmax(ratio, 1), 1.3)
    compressed = 280275 * (1 + (1 - on_curve**3) / 1.197)  # lb/h
    spilled = 53.349 * spill_back_valve * _root(discharge.P - suction.P)
    net = _vapour(suction, ca.fmax(compressed - spilled, 1e-3))

    RT = 1.8e-6 * 1.9872 * (suction.T + ZERO_CELSIUS)  # MBtu/lbmol
    W = RT * (ratio - 1) * compressed / molar_mass(suction.y)
    return Stream(net.n, net.enthalpy + W), W


def _stripped(gas: Stream, liquid: Stream, T: Expression) -> Stream:
    """The overhead. Of D to H, the share K psi / (1 + K psi) of what enters goes there.

    The original has other formulas below 5 °C and above 170 °C, which no run reaches.
    """
    psi = gas.flow / ca.fmax(liquid.flow, 0.1) * (363.744 / (177 - T) - 2.22579488)
    K = _STRIPPING_FACTORS
    shares = ca.vertcat(_GASES_STRIPPED, K * psi / (1 + K * psi))
    return Stream.of_vapour(shares * (gas.n + liquid.n), T)


def _reaction_rates(
    reactor: TwoPhaseVessel, kinetics_G: Expression, kinetics_H: Expression
) -> Expression:
    """In lbmol/h:  A + C + D -> G,  A + C + E -> H,  A + E -> F  and  1.5 D -> F."""
    p = reactor.p
    RT = 1.987 * (reactor.T + ZERO_CELSIUS)  # cal/mol
    k_G = kinetics_G * ca.exp(31.5859536 - 40000 / RT)
    k_H = kinetics_H * ca.exp(3.00094014 - 20000 / RT)
    k_F = ca.exp(53.4060443 - 60000 / RT)
    of_gases = ca.fmax(p[A], _FLOOR) ** 1.1544 * ca.fmax(p[C], _FLOOR) ** 0.3735
    return reactor.gas_volume * ca.vertcat(
        k_G * of_gases * p[D],
        k_H * of_gases * p[E],
        k_F * p[A] * p[E],
        0.767488334 * k_F * p[A] * p[D],
    )


def _coil_conductance(reactor: TwoPhaseVessel, agitator: Expression) -> Expression:
    """In MBtu/(h K). The coil is all wet above a level of 46 %."""
    wetted = ca.fmin(ca.fmax(reactor.liquid_volume / 312 - 0.25, 0), 1)
    speed = 1.5 + agitator / 100  # In 100 rpm
    return 0.85549 * wetted * (-0.5 * speed**2 + 2.75 * speed - 2.5)


def _condenser_conductance(vapour: Stream) -> Expression:
    """In MBtu/(h K)."""
    return 0.404655 * (1 - 1 / (1 + (vapour.flow / 3528.73) ** 4))


def _water_heating(
    T: Expression, T_in: Expression, gallons_a_minute: Expression, Q: Expression
) -> Expression:
    """In lb K/h, for cooling water that leaves at T."""
    brought = _WATER_PER_GALLON_A_MINUTE * gallons_a_minute * (T_in - T)
    return brought - 1e6 * Q / FAHRENHEIT_PER_KELVIN
