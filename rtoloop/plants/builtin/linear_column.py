"""The reactor and column with perfect level control, linearised at its nominal grade.

From Tosukhowong (2006), section 4.4 and appendix A.
"""

import casadi as ca
from pydantic import PositiveFloat

from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.builtin.reactor_column import HOLDUPS, declare_fractions
from rtoloop.plants.modelling.declaration import Declaration
from rtoloop.plants.modelling.linear_plant import LinearPlant
from rtoloop.plants.modelling.plant import Plant

_INPUTS = {
    "F0": {"value": 100, "min": 20, "max": 300, "scale": 10},
    "L": {"value": 290, "min": 20, "max": 1340, "scale": 30},
    "V": {"value": 2070, "min": 500, "max": 3570, "scale": 100},
}
_FLOWS = {
    "B": {"min": 10, "max": 300, "scale": 10},
    "F": {"min": 500, "max": 3570, "scale": 100, "measured": False},
    "D": {"min": 500, "max": 3570, "scale": 100, "measured": False},
}
_FRACTIONS = {
    name: {"scale": 0.1, "noise": 0.0005} for name in ("x1R", "x2R", "x1D", "x2D", "x1B", "x2B")
}
_IMPURITIES = {"x20": {"scale": 0.01}, "x30": {"scale": 0.01}}
_TRACKED = "x1D", "x2B", "B"
_TRACKING_WEIGHT = 50
"""The cost of missing a target by one scale."""


class _PerfectLevels(Plant):
    """The nonlinear plant from which the matrices come."""

    time_unit = "h"

    MT: float

    def declare(self, m: Declaration) -> None:
        flows = {name: m.input(name, signal["value"]) for name, signal in _INPUTS.items()}
        x20 = m.disturbance("x20", 0.0)
        x30 = m.disturbance("x30", 0.0)
        flows["D"] = m.output("D", flows["V"] - flows["L"])
        flows["F"] = m.output("F", flows["F0"] + flows["D"])
        m.output("B", flows["F0"])
        feed = ca.vertcat(1 - x20 - x30, x20)
        declare_fractions(m, flows, HOLDUPS | {"MT": self.MT}, feed, k1=1.0)
        m.profit(0)


class LinearColumn(Plant):
    """The reactor and column with perfect levels, linearised: 36 states (Tosukhowong 2006).

    The states `dx1R` to `dx2B` are deviations from the first grade. Profit is minus 50 times the
    squared scaled errors from `target_x1D`, `target_x2B` and `target_B`.
    """

    name = "linear-column"
    time_unit = "h"
    sample_time = "1 h"
    stand_in = (
        "the source gives no prices or absolute sensor noise; "
        "the noise is ours, and profit is a tracking cost"
    )
    tuning = {"tracking-mpc": {"tracked": list(_TRACKED)}}

    MT: PositiveFloat = 110.0
    """A tray's holdup. The source's appendix was computed with 110, and its table 8 gives 175."""

    def declare(self, m: Declaration) -> None:
        point = nominal_state(model_of(_PerfectLevels(MT=self.MT)))
        outputs = {}
        for name, signal in (_FRACTIONS | _FLOWS).items():
            outputs[name] = signal | {"value": point[name]}
        for name in _TRACKED:
            weight = _TRACKING_WEIGHT / outputs[name]["scale"] ** 2
            outputs[name] |= {"target": point[name], "weight": weight}
        A, B, C, D = linearise(point).select(tuple(outputs), (*_INPUTS, *_IMPURITIES))
        linear = LinearPlant(
            A=A,
            B=B,
            C=C,
            D=D,
            states=[f"d{name}" for name in point.model.states],
            inputs=_INPUTS,
            disturbances=_IMPURITIES,
            outputs=outputs,
            regularisation=0,
        )
        linear.declare(m)
