"""The disturbances, and the paper's upsets of them by their IDV numbers.

IDV 14 to 20, which are sticking valves and unnamed faults, are left out.
"""

from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.variables import FRACTION, NON_NEGATIVE
from rtoloop.plants.process.disturbances import Disturbance, Step
from rtoloop.plants.process.random_variation import RandomVariation


def _varying(name: str, amplitude: float, shortest: str, longest: str) -> RandomVariation:
    return RandomVariation(vary={name: amplitude}, knots=(shortest, longest), every="3 min")


UPSETS: dict[str, list[Disturbance]] = {
    "IDV1": [Step(z_A=0.455)],
    "IDV2": [Step(z_A=0.48256281, z_B=0.010)],
    "IDV3": [Step(T_D_feed=50)],
    "IDV4": [Step(T_reactor_water=40)],
    "IDV5": [Step(T_condenser_water=45)],
    "IDV6": [Step(A_supply=0)],
    "IDV7": [Step(AC_supply=0.8)],
    "IDV8": [_varying("z_A", 0.03, "0.3 h", "0.7 h"), _varying("z_B", 0.003, "0.3 h", "1.7 h")],
    "IDV9": [_varying("T_D_feed", 10, "0.25 h", "0.75 h")],
    "IDV10": [_varying("T_AC_feed", 10, "0.3 h", "1.7 h")],
    "IDV11": [_varying("T_reactor_water", 10, "0.1 h", "0.4 h")],
    "IDV12": [_varying("T_condenser_water", 10, "0.1 h", "0.4 h")],
    "IDV13": [
        _varying("kinetics_G", 0.25, "1 h", "3 h"),
        _varying("kinetics_H", 0.25, "1 h", "3 h"),
    ],
}


def declare_disturbances(m: Declaration) -> dict[str, Expression]:
    """By name. Each span covers the upsets, but for the loss of the A feed."""
    table = [  # The name, the nominal value, the unit, the span and the physical range.
        ("z_A", 0.485, "mol/mol", (0.455, 0.515), FRACTION),
        ("z_B", 0.005, "mol/mol", (0.002, 0.010), FRACTION),
        ("T_D_feed", 45, "°C", (35, 55), NON_NEGATIVE),
        ("T_AC_feed", 45, "°C", (35, 55), NON_NEGATIVE),
        ("T_reactor_water", 35, "°C", (25, 45), NON_NEGATIVE),
        ("T_condenser_water", 40, "°C", (30, 50), NON_NEGATIVE),
        ("A_supply", 1, "", (0.8, 1), NON_NEGATIVE),
        ("AC_supply", 1, "", (0.8, 1), NON_NEGATIVE),
        ("kinetics_G", 1, "", (0.75, 1.25), NON_NEGATIVE),
        ("kinetics_H", 1, "", (0.75, 1.25), NON_NEGATIVE),
    ]
    d = {}
    for name, value, unit, span, physical in table:
        d[name] = m.disturbance(name, value, unit, span=span, range=physical)
    m.require(d["z_A"] + d["z_B"] <= 1, "z_A and z_B may add up to 1 at most")
    return d
