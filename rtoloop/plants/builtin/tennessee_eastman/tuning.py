"""The layers' default options on this plant. All of it is ours, but for the temperature loop."""

from typing import Any

from rtoloop.plants.builtin.tennessee_eastman.properties import COMPONENTS


def _loop(by: str, gain: float, integral_gain: float, **options: float) -> dict[str, Any]:
    return {"by": by, "gain": gain, "integral_gain": integral_gain, **options}


_LOOPS = {
    # Each flow settles with a time constant of about 2 min.
    "A_feed": _loop("A_valve", 0, 3000),
    "D_feed": _loop("D_valve", 0, 0.5),
    "E_feed": _loop("E_valve", 0, 0.36),
    "AC_feed": _loop("AC_valve", 0, 200),
    "reactor_temperature": _loop("reactor_coolant", -8, -64),  # Ricker's (1996) gains.
    # The feeds hold these two, since the purge and the condenser's valve saturate at an optimum.
    "reactor_pressure": _loop("AC_feed", 0.0075, 0.005),
    "reactor_level": _loop("E_feed", 60, 15),
    "A_share": _loop("A_feed", 0.04, 0.015),
    "separator_level": _loop("separator_valve", -0.3, -0.15, setpoint=50),
    "stripper_level": _loop("product_valve", -0.2, -0.1, setpoint=50),
}

_MOVES_IN_A_SAMPLE = {
    "recycle_valve": 1,
    "purge_valve": 2,
    "steam_valve": 1,
    "condenser_coolant": 2,
    "A_share_setpoint": 0.2,
    "D_feed_setpoint": 30,
    "reactor_temperature_setpoint": 0.2,
    "reactor_pressure_setpoint": 3,
    "reactor_level_setpoint": 0.3,
}
_LEFT_TO_SETTLE = [
    *(f"feed_{component}" for component in COMPONENTS[:6]),
    *(f"purge_{component}" for component in COMPONENTS),
    *(f"product_{component}" for component in COMPONENTS[3:]),
]
"""The compositions take a day to settle, and to hurry them costs more than it gains."""
_COMBINED = [
    *("reactor_temperature", "separator_temperature", "recycle", "compressor_work"),
    *("feed_A", "feed_C", "purge_B", "purge_C", "recycle_valve"),
]
"""Ricker's and Larsson's variables, and three that tell the two optima apart."""

_WANDERING = {
    "T_*_water": 10,
    "T_*_feed": 5,
    "*_supply": 0.05,
    "kinetics_*": 0.05,
    "z_A": 0.003,
    "z_B": 0.0005,
    "mixer_holdup_A": 15,
    "mixer_holdup_B": 2,
    "mixer_holdup_C": 15,
}
"""In an hour. Quick swings of the feed's composition count as noise on the mixer's holdups, so that
z_A and z_B are means over about 5 h. A steady target that chased those swings would lose the plant.
"""

_ON_LOOPS = {
    # The model's loops do not pass their sensors' noise on to the plant, as the real ones do.
    "filter": {
        "process_noise": _WANDERING,
        "jump_significance": 0,
        "sensor_noise": {"*_temperature": 0.1, "*_water_out": 0.1, "*_pressure": 2},
    },
    # The condenser's gain falls many times over between the two optima, so all steps are short.
    "rto": {"max_move": {"recycle_valve": 20, "condenser_coolant": 25}},
    "mpc": {"horizon": "8 h", "reach": 2, "max_move": _MOVES_IN_A_SAMPLE},
    "sensitivity-mpc": {
        "weights": dict.fromkeys(_LEFT_TO_SETTLE, 0) | {"reactor_level": 2},
        "wait_for_rto": True,
        "reach": 5.5,  # It must cover the RTO's step, for its model holds only near that point.
    },
    "soc-design": {"method": "exact-local", "measurements": _COMBINED},
}

TUNING: dict[str, dict[str, Any]] = {
    # Under any controller the plant wanders by far more than its thermometers' 0.01 °C.
    "steady-state-rto": {"detector": {"resolution": 0.2}, "estimator": {"resolution": 0.1}},
    "pi": {
        "loops": _LOOPS,
        "formulas": {"agitator": 100, "A_share": "100 * feed_A / (feed_A + feed_C)"},
    },
    "console": {"every": "3 min"},
    "mpc": {"horizon": "2 h"},
    "on-loops": _ON_LOOPS,
}
