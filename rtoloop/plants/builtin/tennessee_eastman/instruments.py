"""The 41 measurements in the paper's order and units, and the limits and trips on them."""

from rtoloop.plants.builtin.tennessee_eastman.flowsheet import ATMOSPHERE, Flowsheet
from rtoloop.plants.builtin.tennessee_eastman.properties import (
    COMPONENTS,
    Stream,
    liquid_volume,
    molar_mass,
)
from rtoloop.plants.modelling.declaration import Declaration, Expression

# The paper's figures follow from these rounded factors.
KG_PER_LB = 0.454
_FT3_PER_M3 = 35.3145
_KW_PER_MBTU_AN_HOUR = 293.07
_STEAM_PER_MBTU = 1040  # lb

_LEVEL_GAUGES = {  # In ft³: the volume at 0 %, and that of 1 %.
    "reactor": (84.6, 6.667),
    "separator": (27.5, 2.9),
    "stripper": (78.25, 1.565),
}
_VOLUMES_THAT_TRIP = {"reactor": (2, 24), "separator": (1, 12), "stripper": (1, 8)}  # m³
_FEED_NOISE = {"A": 0.25, "B": 0.1, "C": 0.25, "D": 0.1, "E": 0.25, "F": 0.025}  # mol %
_PURGE_NOISE = _FEED_NOISE | {"G": 0.05, "H": 0.05}
_PRODUCT_NOISE = {"D": 0.01, "E": 0.01, "F": 0.01, "G": 0.5, "H": 0.5}


def fit_sensors(m: Declaration, plant: Flowsheet) -> dict[str, Expression]:
    """Declare the 22 continuous measurements, and return them by name."""
    reactor, separator, stripper = plant.reactor, plant.separator, plant.stripper
    readings = {}

    def sensor(name: str, value: Expression, unit: str, noise: float, scale: float) -> None:
        readings[name] = m.output(name, value, unit, scale=scale)
        m.measure(name, noise=noise)

    def level(vessel: str, volume: Expression, noise: float) -> None:
        sensor(f"{vessel}_level", _level(vessel, volume), "%", noise, scale=10)

    def thermometer(state: Expression) -> None:
        m.measure(state, noise=0.01)

    sensor("A_feed", _kscmh(plant.A_feed), "kscmh", 0.0012, scale=0.05)
    sensor("D_feed", KG_PER_LB * molar_mass(plant.D_feed.n), "kg/h", 18, scale=300)
    sensor("E_feed", KG_PER_LB * molar_mass(plant.E_feed.n), "kg/h", 22, scale=400)
    sensor("AC_feed", _kscmh(plant.AC_feed), "kscmh", 0.05, scale=0.8)
    sensor("recycle", _kscmh(plant.recycle), "kscmh", 0.2, scale=2)
    sensor("reactor_feed", _kscmh(plant.reactor_feed), "kscmh", 0.21, scale=2)
    sensor("reactor_pressure", _kpa(reactor.P), "kPa", 0.3, scale=50)
    level("reactor", reactor.liquid_volume, noise=0.5)
    thermometer(reactor.T)
    sensor("purge", _kscmh(plant.purge), "kscmh", 0.0017, scale=0.05)
    thermometer(separator.T)
    level("separator", separator.liquid_volume, noise=1)
    sensor("separator_pressure", _kpa(separator.P), "kPa", 0.3, scale=50)
    sensor("separator_flow", _m3_an_hour(plant.condensate, separator.T), "m³/h", 0.125, scale=2)
    level("stripper", stripper.liquid_volume, noise=1)
    sensor("stripper_pressure", _kpa(plant.mixer.P), "kPa", 0.3, scale=50)
    sensor("product_flow", _m3_an_hour(plant.product, stripper.T), "m³/h", 0.115, scale=2)
    thermometer(stripper.T)
    sensor("steam", _STEAM_PER_MBTU * KG_PER_LB * plant.Q_steam, "kg/h", 1.15, scale=25)
    sensor("compressor_work", _KW_PER_MBTU_AN_HOUR * plant.work, "kW", 0.2, scale=20)
    thermometer(plant.reactor_water_out)
    thermometer(plant.condenser_water_out)
    return readings


def fit_analysers(m: Declaration, plant: Flowsheet) -> None:
    """Each publishes the sample that it took one period before."""
    analysers = [
        ("feed", plant.mixer.y, _FEED_NOISE, "6 min"),
        ("purge", plant.separator.y, _PURGE_NOISE, "6 min"),
        ("product", plant.stripper.x, _PRODUCT_NOISE, "15 min"),
    ]
    for stream, fractions, noises, period in analysers:
        for component, noise in noises.items():
            percent = 100 * fractions[COMPONENTS.index(component)]
            reading = m.output(f"{stream}_{component}", percent, "mol %")
            m.measure(reading, noise=noise, every=period, dead_time=period)


def set_limits(m: Declaration) -> None:
    """The paper's, with Ricker's (1995) margins on the reactor's pressure and level."""
    m.limit("reactor_pressure", max=2800)
    m.limit("reactor_temperature", max=150)
    m.limit("reactor_level", min=65, max=100)
    for floating_level in ("separator_level", "stripper_level"):
        m.limit(floating_level, min=30, max=100)
        m.prefer(floating_level, 50)

    m.trip("reactor_pressure", max=3000)
    m.trip("reactor_temperature", max=175)
    for vessel, volumes in _VOLUMES_THAT_TRIP.items():
        low, high = (_level(vessel, _FT3_PER_M3 * volume) for volume in volumes)
        m.trip(f"{vessel}_level", min=low, max=high)


def _level(vessel: str, volume: Expression) -> Expression:
    empty, one_percent = _LEVEL_GAUGES[vessel]
    return (volume - empty) / one_percent


def _kscmh(gas: Stream) -> Expression:
    """Thousands of standard m³ an hour."""
    return 0.359 * gas.flow / _FT3_PER_M3


def _m3_an_hour(liquid: Stream, T: Expression) -> Expression:
    return liquid_volume(liquid.n, T) / _FT3_PER_M3


def _kpa(P: Expression) -> Expression:
    """Gauge."""
    return 101.325 * (P - ATMOSPHERE) / ATMOSPHERE
