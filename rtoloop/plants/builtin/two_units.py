"""Two linear units with bridges and a recycle between them: a stand-in.

The structure, limits and task are those of Tosukhowong (2006), section 3.3.1, after Lu (2001). The
transfer functions are ours. One gain in each row is set so that the optimum lies at the published
inputs.
"""

from rtoloop.plants.modelling.declaration import Declaration
from rtoloop.plants.modelling.linear_plant import LinearPlant
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.transfer import Transfer

_PATHS = {
    "CV11": {"MV11": (1.4649, [5], 0), "MV12": (0.8, [4], 0), "MV21": (0.5, [45], 10)},
    "CV12": {"MV11": (-1.0, [6], 0), "MV12": (2.25503, [3], 0), "MV21": (0.8, [50], 10)},
    "CV21": {
        "MV11": (0.6, [35], 5),
        "MV12": (0.8, [40], 5),
        "MV21": (2.0, [20], 0),
        "MV22": (-1.14156, [15], 0),
    },
    "CV22": {
        "MV11": (0.5, [35], 5),
        "MV12": (1.2, [40], 5),
        "MV21": (1.5, [27], 0),
        "MV22": (3.07849, [18], 0),
    },
}
"""Gain, lags and dead time. CVij and MVij belong to unit i."""
_INPUTS = "MV11", "MV12", "MV21", "MV22"
_GOALS = {
    "CV11": {"target": 1.0},
    "CV12": {"price": 1.0},
    "CV21": {"target": 0.0},
    "CV22": {"price": 1.0},
}
_LIMITS = {"min": -10.0, "max": 10.0, "scale": 1.0}


class TwoUnits(Plant):
    """Two coupled linear units, a stand-in after Lu (2001) and Tosukhowong (2006).

    The structure, the limits and the task are the thesis's. The gains are calibrated, to put the
    optimum at the published inputs. Profit is CV12 + CV22, less the squared errors of CV11 from
    `target_CV11` and of CV21 from `target_CV21`.
    """

    name = "two-units"
    time_unit = "min"
    sample_time = "1 min"
    stand_in = "the transfer functions, the sensor noise and the cost of missing a target are ours"

    transfer: dict[str, dict[str, Transfer]] = {}
    """Entries to use in place of ours, by output and then by input."""

    def declare(self, m: Declaration) -> None:
        transfer: dict[str, dict[str, Transfer]] = {}
        for output, row in _PATHS.items():
            transfer[output] = {}
            for name, (gain, lags, dead_time) in row.items():
                transfer[output][name] = Transfer(gain=gain, lags=lags, dead_time=dead_time)
        for output, replacements in self.transfer.items():
            transfer.setdefault(output, {}).update(replacements)
        linear = LinearPlant(
            inputs={name: _LIMITS | {"max_rate": 0.3} for name in _INPUTS},
            outputs={name: _LIMITS | goal for name, goal in _GOALS.items()},
            transfer=transfer,
            pade_order=2,
            regularisation=0,
        )
        linear.declare(m)
