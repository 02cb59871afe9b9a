"""What an estimator is to blame when the plant and an identified model part.

A test shows nothing of the unmeasured disturbances, and a model with none leaves an MPC slow to
reject them. So each output gets a load of its own, which acts as fast as its strongest driver.
"""

import math

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.linear import discretise
from rtoloop.plants.fitting.identification.fitted import Fitted
from rtoloop.plants.fitting.identification.record import Record
from rtoloop.plants.modelling.linear_plant import LinearPlant

_ONE_TIME_CONSTANT = 1 - math.exp(-1)
_TIMES = 40
"""At which the step responses are looked at, from one sample to the whole test."""


def load_lags(record: Record, fitted: Fitted) -> Array:
    """For each output: when its largest step response has come 63 % of its way."""
    plant = LinearPlant(inputs=record.drivers, outputs=record.outputs, **fitted.dynamics)
    system, _ = plant.realisation()
    times = record.period * np.geomspace(1, len(record), _TIMES)
    S = np.array([system.C @ discretise(system.A, system.B, t)[1] + system.D for t in times])
    sizes = abs(S) * record.U.std(axis=0)
    lags = []
    for i in range(len(record.outputs)):
        strongest = sizes[:, i, sizes[-1, i].argmax()]
        lags.append(times[np.argmax(strongest >= _ONE_TIME_CONSTANT * strongest[-1])])
    return np.array(lags)
