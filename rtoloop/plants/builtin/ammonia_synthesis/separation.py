"""The separation section: a water cooler, three chillers, an exchanger and a flash.

    inlet -> water cooler HEx6 -> HEx7, in parallel with the chillers HEx8 and HEx9
          -> chiller HEx10 -> flash -> liquid product, and vapour -> HEx7 -> recycle

HEx10 sets the flash's temperature, so HEx8 and HEx9 change no total duty. As in the source they
are all but redundant: colder gas only loses a little less pressure in them.
"""

import casadi as ca

from rtoloop.plants.builtin.ammonia_chemistry import flash, henry_constants, vapour_pressure
from rtoloop.plants.builtin.ammonia_synthesis.gas import (
    KJ_PER_KWH,
    Values,
    capacity,
    conductance,
    from_drivers,
    heat,
    kelvin,
    slowed,
    warmed,
)
from rtoloop.plants.fitting.flowsheets.streams import Stream
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.variables import NON_NEGATIVE

_UA = {"HEx6": 1500.0, "HEx7": 900.0}  # kW/K
_DROPS = {"HEx6": 0.4, "HEx8": 3.0, "HEx9": 3.0, "HEx10": 0.4, "recycle": 0.4}
"""In bar at the typical flow, of which HEx8 and HEx9 carry only a part. The valve that splits the
flow makes HEx7 lose as much as those two."""
_LATENT_HEAT = 21_500 / KJ_PER_KWH  # kWh/kmol
_CP_WATER = 75.3 / KJ_PER_KWH  # kWh/(kmol K)
_COOLER_CAPACITY = 15.0
"""In kWh/K: the steel and the water of HEx6."""
_SOLUBILITIES = {"Ar": 2.0, "CH4": 4.0}
"""In liquid ammonia, as multiples of that of N2."""


def separation_section(m: Declaration, drivers: Values) -> dict[str, Expression]:
    """From the 13 drivers of table 14.6 to the 12 results of table 14.7.

    alpha_COMPONENT is the share of a component that stays in the gas (eq. 14.15).
    """
    UA = {name: m.parameter(f"UA_{name}", _UA[name], "kW/K", range=NON_NEGATIVE) for name in _UA}
    inlet = from_drivers(drivers)
    cooled, dT_water = _water_cooler(m, inlet, UA["HEx6"], drivers["water"], drivers["T_water"])

    to_HEx7, to_HEx8 = cooled.split(drivers["to_HEx7"])
    after_HEx8 = slowed(to_HEx8.at(temperature=drivers["T_HEx8"]), _DROPS["HEx8"])
    after_HEx9 = slowed(after_HEx8.at(temperature=drivers["T_HEx9"]), _DROPS["HEx9"])
    chilled = cooled.at(temperature=drivers["T_HEx10"], pressure=after_HEx9.pressure)
    chilled = slowed(chilled, _DROPS["HEx10"])

    alpha = _flash(m, chilled)
    vapour, liquid = chilled.split(alpha)
    Q7 = _condenser_duty(
        UA["HEx7"], to_HEx7, _enthalpy(to_HEx7), capacity(vapour), chilled.temperature
    )
    recycle = slowed(warmed(vapour, Q7), _DROPS["recycle"])
    entering_HEx10 = _enthalpy(to_HEx7) - Q7 + _enthalpy(after_HEx9)
    leaving_HEx10 = heat(chilled) - _LATENT_HEAT * liquid.flows["NH3"]
    return {
        "dp": inlet.pressure - recycle.pressure,
        "dT": recycle.temperature - inlet.temperature,
        "dp_product": inlet.pressure - liquid.pressure,
        "dT_water": dT_water,
        **{f"alpha_{name}": value for name, value in alpha.items()},
        "Q_HEx8": _enthalpy(to_HEx8) - _enthalpy(after_HEx8),
        "Q_HEx9": _enthalpy(after_HEx8) - _enthalpy(after_HEx9),
        "Q_HEx10": entering_HEx10 - leaving_HEx10,
    }


def _water_cooler(
    m: Declaration, inlet: Stream, UA: Expression, water: Expression, T_water: Expression
) -> tuple[Stream, Expression]:
    """The outlet, and how much the water warms. The inlet is all gas."""
    T = m.state("T_HEx6", 19.0, "°C", scale=2.0, range=(-50, 120))
    m.measure(T, noise=0.1)
    outlet = slowed(inlet, _DROPS["HEx6"]).at(temperature=T)
    duty = _condenser_duty(UA, inlet, heat(inlet), _CP_WATER * water, T_water)
    m.derivative(T, (heat(inlet) - duty - _enthalpy(outlet)) / _COOLER_CAPACITY)
    return outlet, duty / (_CP_WATER * water)


def _condenser_duty(
    UA: Expression, hot: Stream, enthalpy: Expression, C_cold: Expression, T_cold: Expression
) -> Expression:
    """By the NTU method, with the hot side's mean capacity down to T_cold, latent heat included."""
    difference = hot.temperature - T_cold
    C_hot = (enthalpy - _enthalpy(hot.at(temperature=T_cold))) / difference
    return conductance(UA, C_hot, C_cold) * difference


def _enthalpy(stream: Stream) -> Expression:
    """Above the gas at 0 °C. Ammonia condenses until Raoult's law holds."""
    saturated = vapour_pressure(kelvin(stream)) / stream.pressure
    condensed = (stream.flows["NH3"] - saturated * stream.flow) / (1 - saturated)
    return heat(stream) - _LATENT_HEAT * ca.fmax(condensed, 0)


def _flash(m: Declaration, feed: Stream) -> dict[str, Expression]:
    """The share of each component in the vapour: Raoult's law for NH3, and Henry's for the rest."""
    H2, N2 = henry_constants(kelvin(feed))
    volatility = {"H2": H2, "N2": N2, "NH3": vapour_pressure(kelvin(feed))}
    volatility |= {name: N2 / solubility for name, solubility in _SOLUBILITIES.items()}
    K = ca.vertcat(*(volatility[name] for name in feed.flows)) / feed.pressure
    flows = ca.vertcat(*feed.flows.values())
    shares = flash(m, flows, K, guess=0.9) / flows
    return dict(zip(feed.flows, ca.vertsplit(shares), strict=True))
