"""Seeded cases for a plant: three steps in all its disturbances, with noise."""

import numpy as np

import rtoloop as rl
from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.plants.analysis.models import model_of
from tests.trials import classic_plants, plants, unseen_plants

DURATIONS = {
    plants.Chemostat: "160 h",
    plants.FourTanks: "80 min",
    plants.Furnace: "160 min",
    plants.Tube: "200 min",
    plants.Surge: "1200 min",
    plants.Compressors: "120 s",
    unseen_plants.Digester: "200 d",
    unseen_plants.Dryer: "400 min",
    unseen_plants.Membranes: "120 min",
    unseen_plants.Recycle: "320 h",
    unseen_plants.Turbine: "240 s",
    unseen_plants.Neutraliser: "400 min",
    classic_plants.Reversible: "4000 s",
    classic_plants.Boiler: "200 min",
    classic_plants.Polymer: "6 h",
    classic_plants.Sludge: "2000 h",
    classic_plants.Fermenter: "600 h",
    classic_plants.Cascade: "40 min",
    classic_plants.Fractionator: "4000 min",
    classic_plants.Crystalliser: "50 h",
    classic_plants.Mill: "3000 min",
    classic_plants.FuelCell: "800 s",
    classic_plants.Hicks: "20 min",
    classic_plants.Steam: "8000 s",
}
STAND_INS = {
    rl.plants.GasNetwork: "24 h",
    rl.plants.Flotation: "48 min",
    rl.plants.Cumene: "96 h",
    rl.plants.AmmoniaSynthesis: "48 h",
    rl.plants.Depropanizer: "48 h",
}
"""Built-in plants that the defaults were not developed on."""
KINDS = {
    "usual": {"spans": 1, "model_error": 0.0},
    "wide": {"spans": 2, "model_error": 0.0},
    "wrong": {"spans": 1, "model_error": 0.08},
}
"""How far the disturbances go, in spans, and the largest relative error of a parameter."""
STEP_TIMES = 0.05, 0.35, 0.65
"""As shares of the run. The RTO runs at each quarter."""


def draw(plant, duration, kind, seed):
    """The keyword arguments of `rl.compare` for one case."""
    model, random = model_of(plant), np.random.default_rng([seed, list(KINDS).index(kind)])
    spans, model_error = KINDS[kind].values()
    steps = []
    for share in STEP_TIMES:
        values = {
            name: model.guess[name] + spans * model.scale[name] * random.uniform(-1, 1)
            for name in model.disturbances
        }
        steps.append(rl.Step(format_time(round(share * ticks(duration))), **values))
    parameters = {
        name: model.guess[name] * (1 + model_error * random.uniform(-1, 1))
        for name, variable in model.variables.items()
        if variable.kind == "parameter"
    }
    return {
        "duration": duration,
        "seed": seed,
        "noise": True,
        "disturbances": steps,
        "model": type(plant)(parameters=parameters),
    }
