"""How many runs the infill optimiser takes, with no start given: `python benchmarks/infill.py`."""

import math

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from rtoloop.surrogates import infill


def disc(v):
    return {"profit": v["x"] + v["y"], "r": math.hypot(v["x"], v["y"])}


def rosenbrock(v):
    return {"profit": -100 * (v["y"] - v["x"] ** 2) ** 2 - (1 - v["x"]) ** 2}


def of_plant(plant):
    """A declared plant's steady states, its inputs' bounds, its other limits and its optimum."""
    model = model_of(plant)

    def simulate(inputs):
        point = rl.steady(plant, **inputs)
        return {**point.values, "profit": point.profit}

    bounds = {u: (model.guess[f"{u}:min"], model.guess[f"{u}:max"]) for u in model.inputs}
    on_outputs = [name for name, limit in model.limits.items() if limit.variable not in bounds]
    limits = {name: model.guess[name] for name in on_outputs}
    return simulate, bounds, limits, rl.optimize(plant).profit


def problems():
    square = {"x": (-2, 2), "y": (-2, 2)}
    return {
        "disc": (disc, square, {"r:max": 1}, math.sqrt(2)),
        "rosenbrock": (rosenbrock, square, {}, 0),
        "williams-otto": of_plant(rl.plants.WilliamsOtto()),
        "cumene": of_plant(rl.plants.Cumene()),
    }


if __name__ == "__main__":
    for name, (simulate, bounds, limits, best) in problems().items():
        found = infill(simulate, bounds, limits)
        print(
            f"{name}: {found.evaluations} runs, {best - found.profit:.2g} short of {best:.6g}, "
            f"converged: {found.converged}, active: {', '.join(found.active)}",
            flush=True,
        )
