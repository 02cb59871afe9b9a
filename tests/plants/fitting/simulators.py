"""The evaporator's steady state in closed form, written apart from the built-in plant."""

import numpy as np

BOUNDS = {"F1": (8.5, 20), "F3": (0, 100), "P100": (102, 400), "F200": (0, 400)}
LIMITS = {"X2:min": 35.5, "P2:min": 40, "P2:max": 80}
SPANS = {"X1": (4.75, 5.25), "T1": (32, 48), "T200": (20, 30)}
NOISE = {
    "P2": 1.28529,
    "T2": 1,
    "T3": 1,
    "F2": 0.026673,
    "F100": 0.188684,
    "T201": 1,
    "F3": 0.494421,
}
NOISE |= {"F5": 0.162707, "F200": 4.35479, "F1": 0.18938}
REDUCED = {"F200": 217.7393, "F1": 9.468998, "X1": 5.0, "T1": 40.0, "T200": 25.0}
HESSIAN = [
    [0.005564, -0.133386, 0.022588, 0.000055, -0.001124],
    [-0.133386, 16.736625, -158.372644, -1.161416, 1.48386],
]
"""[Juu Jud], by an independent calculation."""


def held(F200, F1, X1=5.0, T1=40.0, T200=25.0, X2=35.5, P100=400.0):
    """With X2 and P100 given, and F3 whatever they need."""
    F2 = F1 * X1 / X2
    F5 = F1 - F2
    T3 = T200 + 38.5 * F5 * (0.14 * F200 + 6.84) / (0.9576 * F200)
    P2 = (T3 - 55) / 0.507
    T2 = 0.5616 * P2 + 0.3126 * X2 + 48.43
    Q100 = 38.5 * F5 + 0.07 * F1 * (T2 - T1)
    F3, F100 = Q100 / (0.16 * (0.1538 * P100 + 90 - T2)) - F1, Q100 / 36.6
    T201 = T200 + 13.68 * (T3 - T200) / (0.14 * F200 + 6.84)
    profit = 4800 * F2 - 600 * F100 - 0.6 * F200 - 1.009 * (F2 + F3) - 0.2 * F1
    return dict(locals())


def evaporator(inputs):
    """At given inputs. It fails, with NaN, where the evaporator would run dry."""
    from scipy.optimize import brentq

    given = {name: inputs[name] for name in ("F1", "X1", "T1", "T200", "P100") if name in inputs}
    given["F200"] = max(inputs["F200"], 1e-3)

    def steam_short(X2):
        at = held(X2=X2, **given)
        return at["Q100"] - 0.16 * (at["F1"] + inputs["F3"]) * (0.1538 * at["P100"] + 90 - at["T2"])

    try:
        return held(X2=brentq(steam_short, 4.0, 100.0, xtol=1e-13), **given) | dict(inputs)
    except ValueError:
        return dict.fromkeys([*NOISE, "X2", "profit"], np.nan)


class Box:
    def step(self, values, seconds):
        return evaporator({name: values[name] for name in (*BOUNDS, *SPANS)})


def reduced_samples(count=100, radius=0.005, seed=0):
    from rtoloop.surrogates import latin_hypercube

    sites = latin_hypercube(
        [(v * (1 - radius), v * (1 + radius)) for v in REDUCED.values()], count, seed=seed
    )
    runs = [held(*site) for site in sites]
    return sites, {name: [run[name] for run in runs] for name in runs[0]}
