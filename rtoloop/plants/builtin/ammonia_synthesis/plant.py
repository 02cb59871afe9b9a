"""The loop and its profit.

    feed -> compressor 1 -> cooler HEx1 -> compressor 2 -> drum -> compressor 3
         -> reaction section -> separation section -> product, purge, and recycle to the drum

The drum holds all the loop's gas. Compressor 3 drives the circulation, and its speed is an input.
The pressure floats to where the feed is used up, and compressors 1 and 2 deliver against it.
"""

from functools import cache

import casadi as ca

from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.builtin.ammonia_synthesis.gas import (
    MOLAR_MASSES,
    SYNTHESIS,
    Values,
    as_drivers,
    capacity,
    compressed,
    gas,
    ratio_of_head,
)
from rtoloop.plants.builtin.ammonia_synthesis.sections import EQUATIONS, REACHES, Section, cut_out
from rtoloop.plants.fitting.flowsheets.blocks import Block
from rtoloop.plants.fitting.flowsheets.streams import Stream
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.variables import FRACTION, NON_NEGATIVE

_SETTINGS = {
    "reaction": {"bypass": 0.10, "to_HEx4": 0.45, "T_HEx5": 260.0},
    "separation": {"to_HEx7": 0.60, "T_HEx8": 8.0, "T_HEx9": -4.0, "T_HEx10": -18.0},
}
"""Each section's inputs: shares of its flow, and outlet temperatures."""
_INLETS = {"reaction": "inlet_", "separation": "effluent_"}
"""How the names of each section's inlet begin."""
_PRICES = {
    "product": (3.4, "$/kmol"),
    "purge": (0.0112, "$/kmol"),
    "steam": (0.036, "$/kWh"),
    "feed": (0.704, "$/kmol"),
    "power": (0.072, "$/kWh"),
    "chilling": (0.027, "$/kWh"),
}
"""Eq. 14.17, which prints $/kW."""
_FEED, _SPEED = 6096.0, 158.2
"""Calibrated to the extent and the outlet pressure of section 11.4.1."""
_LEAST_PURGED = 0.004
"""Calibrated with the feed's inerts, so that the best speed lies within its limits."""
_HIGHEST_PRESSURE = 144.0
"""It is 10 bar above nominal, as in table 14.4."""
_FEED_TEMPERATURE, _FEED_PRESSURE = 10.0, 27.0
_ARGON_SHARE = 0.4
"""Of the inerts in the feed. The rest is methane."""
_COOLING_WATER = 150_000.0  # kmol/h, through HEx6
_INTERCOOLER_APPROACH = 10.0  # K above the water
_HEAD_COEFFICIENT = 0.45e-3
"""Of compressor 3: its head in kJ/kg, over the square of its tip speed in m/s."""
_GAS_PER_BAR = 4.0
"""In kmol: 150 m³ at a mean of 450 K."""
_DRUM_CAPACITY = 10.0
"""In kWh/K, with its steel."""
_HOLDUP_GUESSES = {"H2": 335.0, "N2": 107.0, "NH3": 7.0, "Ar": 29.0, "CH4": 35.0}
_UNITS_AND_SCALES = {"p": ("bar", 3.0), "T": ("°C", 2.0), "H2_N2": ("mol/mol", 0.1)}


class AmmoniaSynthesis(Plant):
    """Ammonia synthesis: two beds, a chilled flash, a purge and a recycle (after Straus 2018).

    The layout, the kinetics, the prices, the compressors' efficiency and the range of each
    section's inputs are the source's. `bypass`, `to_HEx4` and `to_HEx7` are shares of a section's
    flow, `purged` is a share of the separator's gas, and `T_HEx5` to `T_HEx10` are outlet
    temperatures.

    All sizes, nominal values, disturbances, holdups and sensors are ours, and so are the limits of
    `speed` and `purged`. The gas is ideal, with constant heat capacities. Each bed is three stirred
    cells, and is close to equilibrium at its outlet. The speed sets the circulation, and the
    pressure floats. The flash has the constants of `ammonia-loop`, and ours for argon and methane.

    The nominal `feed` and `speed` are calibrated to the extent and the outlet pressure of section
    11.4.1. The catalyst's mass, the reaction section's exchangers, the chillers' pressure drop, the
    feed's inerts and the least purge are calibrated so that only the speed is unconstrained at the
    optimum, as in section 14.3.3. The source does not say which end of each range binds. `T_HEx8`
    and `T_HEx9` bind only weakly, and more feed or warmer water brings `inlet_p:max` into play.

    The parameters are `efficiency`, `UA_HEx2`, `UA_HEx3`, `UA_HEx4`, `UA_HEx6` and `UA_HEx7`.
    `sections()` gives each section as a block to sample, and `section` puts blocks in their place.
    """

    name = "ammonia-synthesis"
    time_unit = "h"
    sample_time = "5 min"
    single_optimum = True
    stand_in = (
        "the source prints no model; the sizes, properties, holdups and nominal streams are ours, "
        "in part calibrated to its optimum"
    )

    fitted: bool = False
    """True gives a model whose two sections are networks, fitted around the default declared state.
    It knows neither their temperatures, nor the catalyst's activity, nor the exchangers' sizes."""

    def declare(self, m: Declaration) -> None:
        speed = m.input("speed", _SPEED, "m/s", min=110, max=190, range=NON_NEGATIVE)
        purged = m.input("purged", 0.005, min=_LEAST_PURGED, max=0.008, range=FRACTION)
        settings = {label: _settings(m, label) for label in _SETTINGS}
        fed, feed = _feed(m)
        T_water = m.disturbance("T_water", 15.0, "°C", span=(10, 20), range=(0, 60))
        efficiency = m.parameter("efficiency", 0.8, range=(0.01, 1))  # As in section 6.3.1.

        drum = _Drum(m)
        suction = drum.outlet
        ratio = ratio_of_head(suction, _HEAD_COEFFICIENT * speed**2)
        inlet, circulating = compressed(suction, ratio, efficiency)
        drivers = _logged(m, "reaction", inlet) | settings["reaction"]
        m.measure(drivers["p"], drivers["H2_N2"])
        m.limit(drivers["p"], max=_HIGHEST_PRESSURE)
        reaction = self.section(m, "reaction", drivers)
        extent = m.output("extent", reaction["extent"], "kmol/h", scale=30.0)
        effluent = _changed(inlet.reacted(SYNTHESIS, extent), reaction)

        cooling = {"water": _COOLING_WATER, "T_water": T_water}
        drivers = _logged(m, "separation", effluent) | cooling | settings["separation"]
        separation = self.section(m, "separation", drivers)
        vapour, product = effluent.split({c: separation[f"alpha_{c}"] for c in MOLAR_MASSES})
        purge, recycle = _changed(vapour, separation).split(purged)
        make_up, making_up = _make_up(feed, suction.pressure, T_water, efficiency)
        drum.balance(m, make_up, recycle)

        for label, stream in {"product": product, "purge": purge}.items():
            for name, flow in stream.flows.items():
                m.output(f"{label}_{name}", flow, "kmol/h")
        chilling = sum(separation[f"Q_HEx{number}"] for number in (8, 9, 10))
        sold = {
            "product": _metered(m, "product", product.flow, "kmol/h", 60.0),
            "purge": _metered(m, "purge", purge.flow, "kmol/h", 20.0),
            "steam": _metered(m, "steam", reaction["Q_HEx5"], "kW", 1000.0),
        }
        bought = {
            "feed": fed,
            "power": _metered(m, "power", making_up + circulating, "kW", 500.0),
            "chilling": _metered(m, "chilling", chilling, "kW", 500.0),
        }
        m.profit(_worth(m, sold) - _worth(m, bought), "$")

    def section(self, m: Declaration, label: str, drivers: Values) -> Values:
        """The results of the "reaction" or the "separation" section. Override it to use a block."""
        if self.fitted:
            return _fitted_blocks()[label].declare(m, label, drivers)
        return EQUATIONS[label](m, drivers)

    def sections(self) -> dict[str, Section]:
        """Each section's equations on their own, around the declared state, to be sampled."""
        values = dict(nominal_state(model_of(self)).values) | {"water": _COOLING_WATER}
        return {
            label: cut_out(label, {name.removeprefix(inlet): x for name, x in values.items()})
            for label, inlet in _INLETS.items()
        }


@cache
def _fitted_blocks() -> dict[str, Block]:
    sections = AmmoniaSynthesis().sections()
    return {label: section.quickly_fitted() for label, section in sections.items()}


class _Drum:
    """The loop's holdup N, which sets its pressure."""

    def __init__(self, m: Declaration) -> None:
        self._N = {
            name: m.state(f"N_{name}", guess, "kmol", range=NON_NEGATIVE)
            for name, guess in _HOLDUP_GUESSES.items()
        }
        total = sum(self._N.values())
        T = m.state("T_drum", 33.0, "°C", scale=2.0)
        flow = m.algebraic("circulation", 31_700.0, "kmol/h", scale=1500.0, range=NON_NEGATIVE)
        flows = {name: flow * N / total for name, N in self._N.items()}
        self.outlet = gas(flows, T, total / _GAS_PER_BAR)
        inerts = m.output("inerts", (self._N["Ar"] + self._N["CH4"]) / total, "mol/mol", scale=0.02)
        m.measure(flow, inerts)
        m.measure(T, noise=0.1)

    def balance(self, m: Declaration, make_up: Stream, recycle: Stream) -> None:
        """The circulation is that at which the recycle returns at the drum's pressure."""
        m.equation(recycle.pressure - self.outlet.pressure)
        for name, N in self._N.items():
            m.derivative(N, make_up.flows[name] + recycle.flows[name] - self.outlet.flows[name])
        T = self.outlet.temperature
        gained = sum(capacity(stream) * (stream.temperature - T) for stream in (make_up, recycle))
        m.derivative(T, gained / _DRUM_CAPACITY)


def _settings(m: Declaration, label: str) -> dict[str, Expression]:
    """Their limits are the bounds of the section's samples (section 14.3.3)."""
    inputs = {}
    for name, value in _SETTINGS[label].items():
        reach, unit = REACHES[label][name], "°C" if name.startswith("T_") else ""
        inputs[name] = m.input(name, value, unit, min=value - reach, max=value + reach)
    return inputs


def _feed(m: Declaration) -> tuple[Expression, Stream]:
    """The metered flow, and the stream: three H2 to one N2, and the inerts."""
    span = 0.95 * _FEED, 1.05 * _FEED
    flow = m.disturbance("feed", _FEED, "kmol/h", span=span, range=NON_NEGATIVE)
    inerts = m.disturbance("feed_inerts", 0.0045, "mol/mol", span=(0.004, 0.005), range=FRACTION)
    m.measure(flow)
    fractions = {
        "H2": 0.75 * (1 - inerts),
        "N2": 0.25 * (1 - inerts),
        "NH3": 0.0,
        "Ar": _ARGON_SHARE * inerts,
        "CH4": (1 - _ARGON_SHARE) * inerts,
    }
    flows = {name: flow * fraction for name, fraction in fractions.items()}
    return flow, gas(flows, _FEED_TEMPERATURE, _FEED_PRESSURE)


def _make_up(
    feed: Stream, pressure: Expression, T_water: Expression, efficiency: Expression
) -> tuple[Stream, Expression]:
    """The feed at the loop's pressure, and the power of two stages of equal ratio."""
    ratio = ca.sqrt(pressure / feed.pressure)
    between, first = compressed(feed, ratio, efficiency)
    cooled = between.at(temperature=T_water + _INTERCOOLER_APPROACH)
    delivered, second = compressed(cooled, ratio, efficiency)
    return delivered, first + second


def _logged(m: Declaration, label: str, stream: Stream) -> dict[str, Expression]:
    """A section's inlet as its drivers, which become outputs."""
    drivers = {}
    for name, value in as_drivers(stream).items():
        unit, scale = _UNITS_AND_SCALES.get(name, ("kmol/h", None))
        drivers[name] = m.output(_INLETS[label] + name, value, unit, scale=scale)
    return drivers


def _changed(stream: Stream, section: Values) -> Stream:
    T, p = stream.temperature + section["dT"], stream.pressure - section["dp"]
    return stream.at(temperature=T, pressure=p)


def _metered(m: Declaration, name: str, amount: Expression, unit: str, scale: float) -> Expression:
    output = m.output(name, amount, unit, scale=scale)
    m.measure(output)
    return output


def _worth(m: Declaration, amounts: Values) -> Expression:
    return sum(m.price(f"price_{name}", *_PRICES[name]) * amounts[name] for name in amounts)
