"""The synthesis gas, which is ideal, and the equipment that warms, compresses and slows it."""

from collections.abc import Mapping

import casadi as ca

from rtoloop.plants.fitting.flowsheets.streams import Stream
from rtoloop.plants.modelling.declaration import Expression

MOLAR_MASSES = {"H2": 2, "N2": 28, "NH3": 17, "Ar": 40, "CH4": 16}
SYNTHESIS = {"N2": -1, "H2": -3, "NH3": 2}
KJ_PER_KWH = 3600
GAS_CONSTANT = 8.314  # kJ/(kmol K)
ZERO_CELSIUS = 273.15
_HEAT_CAPACITIES = {"H2": 29.2, "N2": 30.0, "NH3": 42.0, "Ar": 20.8, "CH4": 48.0}
"""In kJ/(kmol K): about the handbook's at the loop's mean temperature."""
_TYPICAL_MASS_FLOW, _TYPICAL_VOLUME_FLOW = 300_000, 6000  # kg/h, m³/h
_KPA_PER_BAR = 100

Values = Mapping[str, Expression]


def gas(flows: Values, T: Expression, p: Expression) -> Stream:
    return Stream(MOLAR_MASSES, flows, T, p)


def as_drivers(stream: Stream) -> dict[str, Expression]:
    """A section's inlet in the variables of tables 14.4 and 14.6, where H2/N2 stands for N2."""
    flows = dict(stream.flows)
    ratio = flows["H2"] / flows.pop("N2")
    return {"p": stream.pressure, "T": stream.temperature, "H2_N2": ratio, **flows}


def from_drivers(drivers: Values) -> Stream:
    known = {**drivers, "N2": drivers["H2"] / drivers["H2_N2"]}
    return gas({name: known[name] for name in MOLAR_MASSES}, drivers["T"], drivers["p"])


def kelvin(stream: Stream) -> Expression:
    return stream.temperature + ZERO_CELSIUS


def capacity(stream: Stream) -> Expression:
    """Flow times heat capacity, in kW/K."""
    return sum(_HEAT_CAPACITIES[name] * n for name, n in stream.flows.items()) / KJ_PER_KWH


def heat(stream: Stream) -> Expression:
    """The sensible heat above 0 °C."""
    return capacity(stream) * stream.temperature


def warmed(stream: Stream, duty: Expression) -> Stream:
    return stream.at(temperature=stream.temperature + duty / capacity(stream))


def conductance(UA: Expression, C_hot: Expression, C_cold: Expression) -> Expression:
    """A counter-current exchanger's duty for each kelvin between its inlets, by the NTU method.

    This form of  effectiveness C_min  holds whichever capacity is less, and for equal ones:

        1 / conductance = (1/C_hot + 1/C_cold) / 2 + s coth(s) / UA
        s = UA (1/C_hot - 1/C_cold) / 2
    """
    s = ca.hypot(UA * (1 / C_hot - 1 / C_cold) / 2, 1e-4)  # It keeps s coth(s) from 0/0.
    return 1 / ((1 / C_hot + 1 / C_cold) / 2 + s / ca.tanh(s) / UA)


def exchanged(UA: Expression, hot: Stream, cold: Stream) -> Expression:
    """The duty between two gases."""
    difference = hot.temperature - cold.temperature
    return conductance(UA, capacity(hot), capacity(cold)) * difference


def slowed(stream: Stream, typical_drop: Expression) -> Stream:
    """The pressure drop grows as  density velocity²,  which is as mass flow times volume flow."""
    volume_flow = stream.flow * GAS_CONSTANT * kelvin(stream) / (_KPA_PER_BAR * stream.pressure)
    load = stream.mass_flow / _TYPICAL_MASS_FLOW * volume_flow / _TYPICAL_VOLUME_FLOW
    return stream.at(pressure=stream.pressure - typical_drop * load)


def compressed(
    stream: Stream, ratio: Expression, efficiency: Expression
) -> tuple[Stream, Expression]:
    """The discharge and the power, which is  C T (ratio^(R/cp) - 1) / efficiency."""
    power = capacity(stream) * kelvin(stream) * (ratio ** _exponent(stream) - 1) / efficiency
    return warmed(stream, power).at(pressure=ratio * stream.pressure), power


def ratio_of_head(stream: Stream, head: Expression) -> Expression:
    """The pressure ratio that an isentropic head gives, in kJ/kg."""
    work = head * stream.mass_flow / KJ_PER_KWH
    return (1 + work / (capacity(stream) * kelvin(stream))) ** (1 / _exponent(stream))


def _exponent(stream: Stream) -> Expression:
    """R / cp."""
    return stream.flow * GAS_CONSTANT / (KJ_PER_KWH * capacity(stream))
