"""Two distillation columns in series that split benzene, toluene and xylene.

From Graciano, Jäschke, Le Roux and Biegler (2015), section 5. The stage model is Skogestad's column A as
extended by Leer (2012).
"""

from dataclasses import dataclass

import casadi as ca
from pydantic import Field

from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant

_BOILING_POINTS = 353.3, 383.8, 411.5
_WEIR, _HOLDUP, _LEVEL_GAIN = 0.25, 0.5, 10.0
_WEIR_BELOW_FEED, _WEIR_ABOVE_FEED = 29.65032, 21.65032
_TRAY_HOLDUPS = {1: 0.546, 2: 0.464}
"""First guesses, near what the weirs hold at the nominal flows. Filling many trays would drain the reboiler."""
_THERMOMETERS = 5, 10, 15, 26, 31, 36
_TEMPERATURES = [f"T{column}_{stage}" for column in (1, 2) for stage in _THERMOMETERS]
_VOLATILITIES = ["alpha_benzene", "alpha_toluene"]
_KEEP_FLOWING = [f"{flow}:min" for flow in ("D1", "B1", "D2", "B2")]
"""Without these zones, a controller that cannot reach its purities would drain a drum."""
_POSITIVE, _FRACTION = (0.0, float("inf")), (0.0, 1.0)


@dataclass(frozen=True)
class _Stream:
    flow: Expression
    fractions: Expression
    """Of benzene and toluene."""


class BTX(Plant):
    """Two distillation columns in series, 246 states (Graciano et al. 2015)."""

    name = "btx"
    time_unit = "min"
    sample_time = "1 min"
    stand_in = "the source prints no column model; the level loops, sensor positions and sensor noise are ours"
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
            "relinearise": False,
        },
        "loss-map": {"tracked": ["Xb", "Xt", "Xx", "T1_10"]},
        "soc-design": {"measurements": _TEMPERATURES},
    }

    stages: int = Field(default=41, ge=41, le=2001)
    """In each column, with the feed in the middle. Thermometers keep their relative places."""

    def declare(self, m: Declaration) -> None:
        LT1 = m.input("LT1", 3.433086, "kmol/min", scale=0.1, max_rate=0.1, range=_POSITIVE)
        VB1 = m.input("VB1", 4.008, "kmol/min", max=4.008, scale=0.1, max_rate=0.1, range=_POSITIVE)
        LT2 = m.input("LT2", 2.122002, "kmol/min", scale=0.1, max_rate=0.1, range=_POSITIVE)
        VB2 = m.input(
            "VB2", 2.387014, "kmol/min", max=2.405, scale=0.1, max_rate=0.1, range=_POSITIVE
        )
        benzene = m.disturbance("z_benzene", 0.40, span=(0.355, 0.415), range=_FRACTION)
        toluene = m.disturbance("z_toluene", 0.20, span=(0.155, 0.215), range=_FRACTION)
        F = m.disturbance("F", 1.41, "kmol/min", span=(1.40, 1.42), range=_POSITIVE)
        m.require(benzene + toluene <= 1, "z_benzene and z_toluene may add up to 1 at most")
        volatility = ca.vertcat(
            m.parameter("alpha_benzene", 2.0, range=_POSITIVE),
            m.parameter("alpha_toluene", 1.5, range=_POSITIVE),
        )

        feed = _Stream(F, ca.vertcat(benzene, toluene))
        top1, bottom1 = self._column(
            m, 1, feed, LT1, VB1, volatility, (0.57, 0.84), [(0, 0.33), (0.96, 0.04)]
        )
        top2, bottom2 = self._column(
            m, 2, bottom1, LT2, VB2, volatility, (0.27, 0.57), [(0, 0.01), (0.04, 0.95)]
        )

        purities = {
            "Xb": top1.fractions[0],
            "Xt": top2.fractions[1],
            "Xx": 1 - ca.sum1(bottom2.fractions),
        }
        for name, fraction in purities.items():
            purity = m.output(name, fraction, "mol/mol", scale=0.01)
            m.measure(purity, noise=0.0005)
            m.limit(purity, min=0.95)

        prices = {"benzene": 1.0, "toluene": 3.0, "xylene": 2.0, "feed": 1.0, "boilup": 0.035}
        price = ca.vertcat(
            *(m.price(f"price_{name}", value, "$/kmol") for name, value in prices.items())
        )
        m.profit(ca.dot(price, ca.vertcat(top1.flow, top2.flow, bottom2.flow, -F, -VB1 - VB2)), "$")

    def _column(
        self,
        m: Declaration,
        number: int,
        feed: _Stream,
        reflux: Expression,
        boilup: Expression,
        volatility: Expression,
        products: tuple[float, float],
        ends: list[tuple[float, float]],
    ) -> tuple[_Stream, _Stream]:
        """Stages count from the reboiler. `products` are the level loops' flows; `ends` seed the profile."""
        top, feed_stage = self.stages - 1, self.stages // 2
        states, x, M = [], [], []
        for i in range(self.stages):
            guess = [low + (high - low) * i / top for low, high in zip(*ends, strict=True)]
            names = (f"x{number}_{component}_{i + 1}" for component in ("benzene", "toluene"))
            states.append(
                [
                    m.state(name, value, "mol/mol", scale=0.1)
                    for name, value in zip(names, guess, strict=True)
                ]
            )
            x.append(ca.vertcat(*states[-1]))
            holdup = _TRAY_HOLDUPS[number] if 0 < i < top else _HOLDUP
            M.append(m.state(f"M{number}_{i + 1}", holdup, "kmol", scale=0.1, range=_POSITIVE))

        def level_loop(name: str, nominal: float, holdup: Expression) -> Expression:
            return m.output(
                name, ca.fmax(nominal + _LEVEL_GAIN * (holdup - _HOLDUP), 0), "kmol/min", scale=0.01
            )

        distillate = _Stream(level_loop(f"D{number}", products[0], M[top]), x[top])
        bottoms = _Stream(level_loop(f"B{number}", products[1], M[0]), x[0])
        weirs = (_WEIR_BELOW_FEED if i <= feed_stage else _WEIR_ABOVE_FEED for i in range(1, top))
        trays = (
            weir * ca.fmax(holdup - _WEIR, 1e-9) ** 1.5
            for weir, holdup in zip(weirs, M[1:top], strict=True)
        )
        liquid = [bottoms.flow, *trays, reflux]
        y = [volatility * xi / (1 + ca.dot(volatility - 1, xi)) for xi in x]

        for i in range(self.stages):
            entering = [feed] if i == feed_stage else []
            entering += [_Stream(liquid[i + 1], x[i + 1])] if i < top else []
            entering += [_Stream(boilup, y[i - 1])] if i > 0 else []
            drawn = _Stream(boilup, y[i]) if i < top else distillate
            m.derivative(M[i], sum(stream.flow for stream in entering) - drawn.flow - liquid[i])
            gained = sum(s.flow * (s.fractions - x[i]) for s in entering) - drawn.flow * (
                drawn.fractions - x[i]
            )
            for j, state in enumerate(states[i]):
                m.derivative(state, gained[j] / M[i])

        for stage in _THERMOMETERS:
            benzene, toluene = states[round((stage - 1) * top / 40)]
            fractions = ca.vertcat(benzene, toluene, 1 - benzene - toluene)
            m.measure(
                m.output(
                    f"T{number}_{stage}", ca.dot(ca.DM(_BOILING_POINTS), fractions), "K", scale=1.0
                ),
                noise=0.1,
            )
        return distillate, bottoms
