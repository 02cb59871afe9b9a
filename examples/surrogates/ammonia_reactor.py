"""The ammonia reactor's optimal response, without optimising (Straus 2018, table 13.3).

The three splits give way to three combinations of temperatures, held at their nominal values.
Splines on 4^5 steady states are then compared with the true optimum at random feeds.
"""

import warnings

import numpy as np
import pandas as pd

import rtoloop as rl
from rtoloop.surrogates import RigorousBlock, Spline, sample, soc_variables

PLANT = rl.plants.AmmoniaReactor()
BOUNDS = {
    "m_in": (59.5, 80.5),
    "p_in": (185, 215),
    "T_in": (235, 265),
    "w_in": (0.07, 0.09),
    "H2_N2": (2.8, 3.2),
}
CANDIDATES = {
    f"u{bed}": [f"T_in{bed}", *(f"T{10 * bed - 9 + cell}" for cell in range(10))]
    for bed in (1, 2, 3)
}
PUBLISHED = {
    "inlets": ["T_in1", "T_in2", "T_in3"],
    "inlets and outlets": {
        "c1": {"T_in1": 0.067, "T10": -1},
        "c2": {"T_in2": 0.098, "T20": 1},
        "c3": {"T_in3": 1, "T30": 0.721},
    },
    "best single": ["T9", "T18", "T25"],
    "best pairs": {
        "c1": {"T4": 0.952, "T6": -1},
        "c2": {"T_in2": 0.982, "T11": -1},
        "c3": {"T28": 1, "T30": -0.994},
    },
}


def true_optima(count):
    feeds = np.random.default_rng(0).uniform(*np.transpose(list(BOUNDS.values())), (count, 5))
    optima = [rl.optimize(PLANT, **dict(zip(BOUNDS, feed, strict=True))) for feed in feeds]
    return pd.DataFrame(
        [{name: at[name] for name in (*BOUNDS, "extent", "T_out")} for at in optima]
    )


def errors(controlled, optima):
    samples = sample(RigorousBlock(PLANT, controlled), BOUNDS, levels=4)
    sites, feeds = samples[list(BOUNDS)], optima[list(BOUNDS)]
    extent = 100 * abs(Spline(sites, samples["extent"])(feeds) / optima["extent"] - 1)
    T_out = abs(Spline(sites, samples["T_out"])(feeds) - optima["T_out"])
    return {
        "extent, mean %": extent.mean(),
        "extent, largest %": extent.max(),
        "T_out, mean K": T_out.mean(),
        "T_out, largest K": T_out.max(),
    }


if __name__ == "__main__":
    warnings.simplefilter("once")  # Holding the inlets takes negative splits.
    choices = PUBLISHED | {"our pairs": soc_variables(PLANT, BOUNDS, CANDIDATES, size=2)}
    print("Our pairs:", choices["our pairs"])
    optima = true_optima(5000)
    table = pd.DataFrame({name: errors(held, optima) for name, held in choices.items()})
    print(table.T.to_string(float_format="{:.3g}".format))
