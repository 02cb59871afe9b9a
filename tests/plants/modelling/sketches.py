"""Plants from a bare function, and their step responses."""

import numpy as np

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.simulation.simulator import simulator


def sketch(equations):
    class Sketch(rl.Plant):
        time_unit = "min"

        def declare(self, m):
            equations(m)

    return Sketch()


def step_response(plant, times, output="y", **step):
    model = model_of(plant)
    point, values = model.guess.changed(step), []
    for length in np.diff(times, prepend=0):
        point = simulator(model).advance(point, length).end
        values.append(point[output])
    return np.array(values)
