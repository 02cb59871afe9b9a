"""The layers' default options on this plant."""

from typing import Any


def _loop(by: str, gain: float, integral_gain: float, **options: float) -> dict[str, Any]:
    return {"by": by, "gain": gain, "integral_gain": integral_gain, **options}


_LOOPS = {
    "A_feed": _loop("A_valve", 0, 3000),
    "D_feed": _loop("D_valve", 0, 0.5),
    "E_feed": _loop("E_valve", 0, 0.36),
    "AC_feed": _loop("AC_valve", 0, 200),
    "reactor_temperature": _loop("reactor_coolant", -8, -64),
    "reactor_pressure": _loop("AC_feed", 0.0075, 0.005),
    "reactor_level": _loop("E_feed", 60, 15),
    "separator_level": _loop("separator_valve", -0.3, -0.15, setpoint=50),
    "stripper_level": _loop("product_valve", -0.2, -0.1, setpoint=50),
}

TUNING: dict[str, dict[str, Any]] = {
    "pi": {"loops": _LOOPS, "formulas": {"agitator": 100}},
    "console": {"every": "3 min"},
    "filter": {
        "drift_time": "20 h",
        "sensor_noise": {"*_temperature": 0.1, "*_water_out": 0.1, "*_pressure": 2},
    },
    "mpc": {"horizon": "2 h"},
}
