"""Two distillation columns in series that split benzene, toluene and xylene.

From Graciano, Jäschke, Le Roux and Biegler (2015), section 5. The stage model and its constants are
those of Skogestad's column A, as extended by Leer (2012). Stages count from the reboiler.
"""

from dataclasses import dataclass

import casadi as ca
from pydantic import Field

from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.variables import FRACTION, NON_NEGATIVE

_BOILING_POINTS = 353.3, 383.8, 411.5  # K
_PUBLISHED_STAGES = 41
_HOLDUP_BELOW_WEIR = 0.25  # kmol
_WEIR_BELOW_FEED, _WEIR_ABOVE_FEED = 29.65032, 21.65032
"""In the Francis formula: liquid flow = this * (holdup above the weir)^1.5."""
_DRUM_HOLDUP = 0.5  # kmol, the setpoint of the level loops
_LEVEL_GAIN = 10.0  # 1/min
_PRICES = {"benzene": 1.0, "toluene": 3.0, "xylene": 2.0, "feed": 1.0, "boilup": 0.035}
_THERMOMETERS = 5, 10, 15, 26, 31, 36
_TEMPERATURES = [f"T{column}_{stage}" for column in (1, 2) for stage in _THERMOMETERS]
_VOLATILITIES = ["alpha_benzene", "alpha_toluene"]
_KEEP_FLOWING = [f"{flow}:min" for flow in ("D1", "B1", "D2", "B2")]
"""Without these zones, a controller that cannot reach its purities would drain a drum."""


@dataclass(frozen=True)
class _Stream:
    flow: Expression
    fractions: Expression
    """Of benzene and toluene."""


@dataclass(frozen=True)
class _Column:
    """What differs between the two columns."""

    number: int
    distillate: float
    bottoms: float
    """The product flows when the levels are at their setpoints."""
    bottom_guess: tuple[float, float]
    top_guess: tuple[float, float]
    """Of benzene and toluene. The stages' guesses lie on a line between these."""
    tray_holdup_guess: float
    """Near what the weirs hold at nominal flows. Filling many trays would drain the reboiler."""


_FIRST = _Column(1, 0.57, 0.84, (0, 0.33), (0.96, 0.04), tray_holdup_guess=0.546)
_SECOND = _Column(2, 0.27, 0.57, (0, 0.01), (0.04, 0.95), tray_holdup_guess=0.464)


class BTX(Plant):
    """Two distillation columns in series, 246 states (Graciano et al. 2015).

    The stages follow Skogestad's column A, as extended by Leer (2012). The boilups `VB1` and `VB2`
    are at most 4.008 and 2.405 kmol/min. The three purities and six temperatures in each column are
    measured. A drum that runs dry ends the run, since the equations then no longer hold.

    The parameters are `alpha_benzene` and `alpha_toluene`. The prices are `price_benzene`,
    `price_toluene`, `price_xylene`, `price_feed` and `price_boilup`.
    """

    name = "btx"
    time_unit = "min"
    sample_time = "1 min"
    single_optimum = True
    stand_in = (
        "the source prints no column model; "
        "the level loops, sensor positions and sensor noise are ours"
    )
    tuning = {
        "filter": {
            "drift_time": "300 h",
            "bias_rate": 0.015,
            "jump_significance": 0.01,
            "calibrate": _VOLATILITIES,
        },
        "steady-state-rto": {"every": "10 h", "calibrate": _VOLATILITIES},
        "mpc": {
            "weights": {"Xt": 30},
            "input_weight": 1,
            "moves": 8,
            "zones": dict.fromkeys(_KEEP_FLOWING, 0.1),
            "priorities": dict.fromkeys(_KEEP_FLOWING, 1e3),
        },
        "tracking-mpc": {
            "tracked": ["Xb", "Xt", "Xx", "T1_10", "T1_31", "T2_10", "T2_31"],
            "anchor": 3,
        },
        "loss-map": {"tracked": ["Xb", "Xt", "Xx", "T1_10"]},
        "soc-design": {"measurements": _TEMPERATURES},
    }

    stages: int = Field(default=_PUBLISHED_STAGES, ge=_PUBLISHED_STAGES, le=2001)
    """In each column, with the feed in the middle. Thermometers keep their relative places."""

    def declare(self, m: Declaration) -> None:
        LT1 = _flow_input(m, "LT1", 3.433086)
        VB1 = _flow_input(m, "VB1", 4.008, max=4.008)
        LT2 = _flow_input(m, "LT2", 2.122002)
        VB2 = _flow_input(m, "VB2", 2.387014, max=2.405)
        benzene = m.disturbance("z_benzene", 0.40, span=(0.355, 0.415), range=FRACTION)
        toluene = m.disturbance("z_toluene", 0.20, span=(0.155, 0.215), range=FRACTION)
        F = m.disturbance("F", 1.41, "kmol/min", span=(1.40, 1.42), range=NON_NEGATIVE)
        m.require(benzene + toluene <= 1, "z_benzene and z_toluene may add up to 1 at most")
        alpha = ca.vertcat(
            m.parameter("alpha_benzene", 2.0, range=NON_NEGATIVE),
            m.parameter("alpha_toluene", 1.5, range=NON_NEGATIVE),
        )

        feed = _Stream(F, ca.vertcat(benzene, toluene))
        top1, bottom1 = self._column(m, _FIRST, feed, LT1, VB1, alpha)
        top2, bottom2 = self._column(m, _SECOND, bottom1, LT2, VB2, alpha)

        purities = {
            "Xb": top1.fractions[0],
            "Xt": top2.fractions[1],
            "Xx": 1 - ca.sum1(bottom2.fractions),
        }
        for name, fraction in purities.items():
            purity = m.output(name, fraction, "mol/mol", scale=0.01)
            m.measure(purity, noise=0.0005)
            m.limit(purity, min=0.95)

        prices = [m.price(f"price_{name}", value, "$/kmol") for name, value in _PRICES.items()]
        amounts = [top1.flow, top2.flow, bottom2.flow, -F, -VB1 - VB2]
        m.profit(ca.dot(ca.vertcat(*prices), ca.vertcat(*amounts)), "$")

    def _column(
        self,
        m: Declaration,
        column: _Column,
        feed: _Stream,
        reflux: Expression,
        boilup: Expression,
        alpha: Expression,
    ) -> tuple[_Stream, _Stream]:
        """Declare one column, and return its distillate and bottoms.

        A stage has the holdup M, the fractions x, and the vapour y = alpha x / (1 + (alpha - 1)'x).
        Over the streams that enter or leave it, the latter with a negative flow:

            dM/dt = sum of flow,    M dx/dt = sum of flow (fractions - x)
        """
        top, feed_stage = self.stages - 1, self.stages // 2
        states, M = self._stage_states(m, column)
        x = [ca.vertcat(*fractions) for fractions in states]
        y = [alpha * xi / (1 + ca.dot(alpha - 1, xi)) for xi in x]

        D = _level_loop(m, f"D{column.number}", column.distillate, M[top])
        B = _level_loop(m, f"B{column.number}", column.bottoms, M[0])
        distillate, bottoms = _Stream(D, x[top]), _Stream(B, x[0])
        trays = [_over_weir(M[i], above_feed=i > feed_stage) for i in range(1, top)]
        liquid = [B, *trays, reflux]

        for i in range(self.stages):
            entering = []
            if i == feed_stage:
                entering.append(feed)
            if i < top:
                entering.append(_Stream(liquid[i + 1], x[i + 1]))
            if i > 0:
                entering.append(_Stream(boilup, y[i - 1]))
            overhead = _Stream(boilup, y[i]) if i < top else distillate

            inflow = sum(stream.flow for stream in entering)
            m.derivative(M[i], inflow - overhead.flow - liquid[i])
            brought = sum(stream.flow * (stream.fractions - x[i]) for stream in entering)
            gained = brought - overhead.flow * (overhead.fractions - x[i])
            for component, state in enumerate(states[i]):
                m.derivative(state, gained[component] / M[i])

        for stage in _THERMOMETERS:
            benzene, toluene = states[round((stage - 1) * top / (_PUBLISHED_STAGES - 1))]
            fractions = ca.vertcat(benzene, toluene, 1 - benzene - toluene)
            boiling_point = ca.dot(ca.DM(_BOILING_POINTS), fractions)
            temperature = m.output(f"T{column.number}_{stage}", boiling_point, "K", scale=1.0)
            m.measure(temperature, noise=0.1)
        return distillate, bottoms

    def _stage_states(
        self, m: Declaration, column: _Column
    ) -> tuple[list[list[Expression]], list[Expression]]:
        """Each stage's fractions of benzene and toluene, and each stage's holdup."""
        top = self.stages - 1
        fractions, holdups = [], []
        for i in range(self.stages):
            stage = []
            for j, component in enumerate(("benzene", "toluene")):
                at_bottom, at_top = column.bottom_guess[j], column.top_guess[j]
                guess = at_bottom + (at_top - at_bottom) * i / top
                name = f"x{column.number}_{component}_{i + 1}"
                stage.append(m.state(name, guess, "mol/mol", scale=0.1))
            fractions.append(stage)
            guess = column.tray_holdup_guess if 0 < i < top else _DRUM_HOLDUP
            name = f"M{column.number}_{i + 1}"
            holdups.append(m.state(name, guess, "kmol", scale=0.1, range=NON_NEGATIVE))
        return fractions, holdups


def _flow_input(m: Declaration, name: str, value: float, max: float | None = None) -> Expression:
    return m.input(name, value, "kmol/min", max=max, scale=0.1, max_rate=0.1, range=NON_NEGATIVE)


def _level_loop(m: Declaration, name: str, nominal: float, holdup: Expression) -> Expression:
    """The product flow, under proportional control of its drum's holdup."""
    demand = nominal + _LEVEL_GAIN * (holdup - _DRUM_HOLDUP)
    return m.output(name, ca.fmax(demand, 0), "kmol/min", scale=0.01)


def _over_weir(holdup: Expression, above_feed: bool) -> Expression:
    """The liquid that leaves a tray. The floor keeps the derivatives finite on a dry one."""
    weir = _WEIR_ABOVE_FEED if above_feed else _WEIR_BELOW_FEED
    return weir * ca.fmax(holdup - _HOLDUP_BELOW_WEIR, 1e-9) ** 1.5
