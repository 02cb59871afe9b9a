"""Seeded cases for a plant: three steps in all its disturbances, with noise."""

import numpy as np

import rtoloop as rl
from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.plants.analysis.models import model_of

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
