"""A three-bed ammonia reactor whose effluent preheats its feed.

From Straus (2018), Optimal Operation of Integrated Chemical Processes, appendix A. The variants are those of its
eq. 8.21 (gas holdup) and section 6.3.1 (recycle).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import casadi as ca

from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant

_CELLS = 10
"""In each bed. Their number sets the dispersion, so it is part of the model."""
_CATALYST = 14_718.0, 21_186.0, 33_440.0  # kg
_CATALYST_DENSITY, _GAS_DENSITY, _VOIDS = 2200.0, 50.0, 0.33  # kg/m3, kg/m3, m3/m3
_CP_GAS, _CP_CATALYST, _REACTION_HEAT = 3500.0, 1100.0, 2.7e6  # J/(kg K), J/(kg K), J/kg NH3
_PREHEATER_UA = 536.0 * 283.0  # W/K
_SPLITS = 58 / 252, 35 / 252, 32 / 252
_INLETS, _OUTLETS = ["T_in1", "T_in2", "T_in3"], ["T10", "T20", "T30"]
_POSITIVE, _FRACTION, _CELSIUS = (1e-6, math.inf), (0.0, 1.0), (-200.0, 2000.0)
_STAND_INS = {
    "ode": "the source gives no bed volumes; ours are the catalyst's mass over its density",
    "recycle": "the source gives no fresh feed, pressure drop or loop dynamics; the separator's share is fitted",
}


@dataclass(frozen=True)
class _Stream:
    flow: Expression
    temperature: Expression
    ammonia: Expression
    """The mass fraction."""

    def quenched(self, feed: "_Stream", split: Expression) -> "_Stream":
        flow = self.flow + split * feed.flow
        share = split * feed.flow / flow
        return _Stream(
            flow,
            self.temperature + share * (feed.temperature - self.temperature),
            self.ammonia + share * (feed.ammonia - self.ammonia),
        )


class AmmoniaReactor(Plant):
    """Three quenched catalyst beds and a preheater, four bar from instability (Straus 2018)."""

    name = "ammonia-reactor"
    sample_time = "5 s"
    estimator = "extended-kalman-filter"
    tuning = {
        "pi": {
            "loops": {
                f"T_in{bed}": {"by": f"u{bed}", "closed_loop_time": "10 s"} for bed in (1, 2, 3)
            }
        },
        "tracking-mpc": {"tracked": _INLETS},
        "soc-design": {"measurements": _INLETS + _OUTLETS, "method": "exact-local"},
        "sensitivity-mpc": {"measurements": _INLETS + _OUTLETS},
        "mpc": {"every": "15 s"},
        "dmc": {"move_weight": 30.0},
        "nmpc": {"every": "30 s"},
        "feedback-rto": {"adjust": _INLETS, "closed_loop_time": "15 min"},
        "extremum-seeking": {"adjust": _INLETS, "settling_time": "15 min"},
    }

    variant: Literal["dae", "ode", "recycle"] = "dae"
    """In "ode" the cells hold gas, so their compositions are states. In "recycle" a separator returns the
    unconverted gas, the feed is the fresh feed, and profit is minus the compressor's power."""

    def model_post_init(self, context: Any) -> None:
        if self.variant in _STAND_INS:
            object.__setattr__(self, "stand_in", _STAND_INS[self.variant])

    def declare(self, m: Declaration) -> None:
        splits = _splits(m)
        supply, pressure = self._supply(m)
        feed = supply
        if self.variant == "recycle":
            flow = m.algebraic("m_reactor", 70.0, "kg/s", scale=10.0, range=_POSITIVE)
            feed = _Stream(
                flow, supply.temperature, m.algebraic("w_reactor", 0.08, "kg/kg", range=_FRACTION)
            )
        chemistry = _Chemistry(m, pressure, feed.ammonia)

        cells = [self._cell(m, index) for index in range(3 * _CELLS)]
        effluent = _Stream(feed.flow, *cells[-1])
        stream = _preheater(m, feed, effluent, 1 - sum(splits))
        for bed, split in enumerate(splits):
            stream = stream.quenched(feed, split)
            inlet = m.output(f"T_in{bed + 1}", stream.temperature, "°C", scale=10.0)
            for temperature, ammonia in cells[bed * _CELLS : (bed + 1) * _CELLS]:
                leaving = _Stream(stream.flow, temperature, ammonia)
                self._balances(m, stream, leaving, _CATALYST[bed] / _CELLS, chemistry.rate)
                stream = leaving
            m.measure(inlet, stream.temperature, noise=0.2)
            m.limit(inlet, min=200)
            m.limit(stream.temperature, max=600)

        extent = m.output(
            "extent", feed.flow * (effluent.ammonia - feed.ammonia), "kg/s", scale=1.0
        )
        if self.variant == "recycle":
            m.profit(-_recycle(m, supply, feed, effluent, chemistry), "kJ")
        else:
            m.measure(extent, noise=0.01)
            m.profit(extent, "kg")

    def _supply(self, m: Declaration) -> tuple[_Stream, Expression]:
        """The spans are those of table 13.1. The feed's conditions are measured."""
        flows, fractions = (70.0, (59.5, 80.5)), (0.08, (0.07, 0.09))
        if self.variant == "recycle":
            flows, fractions = (16.2147, (14.2, 18.2)), (0.0, (0.0, 0.02))
        flow = m.disturbance("m_in", flows[0], "kg/s", span=flows[1], range=_POSITIVE)
        pressure = m.disturbance("p_in", 200.0, "bar", span=(185, 215), range=_POSITIVE)
        temperature = m.disturbance("T_in", 250.0, "°C", span=(235, 265), range=_CELSIUS)
        ammonia = m.disturbance("w_in", fractions[0], "kg/kg", span=fractions[1], range=(0.0, 0.9))
        m.measure(flow, pressure, temperature, ammonia)
        return _Stream(flow, temperature, ammonia), pressure

    def _cell(self, m: Declaration, index: int) -> tuple[Expression, Expression]:
        """The guesses are hot, since an extinct steady state lies beside the ignited one."""
        heat, conversion = index % _CELLS / (_CELLS - 1), index / (3 * _CELLS - 1)
        composition = m.state if self.variant == "ode" else m.algebraic
        return (
            m.state(f"T{index + 1}", 420 + 100 * heat, "°C", scale=10.0, range=_CELSIUS),
            composition(
                f"w{index + 1}", 0.12 + 0.18 * conversion, "kg/kg", scale=0.01, range=(1e-6, 0.95)
            ),
        )

    def _balances(
        self,
        m: Declaration,
        entering: _Stream,
        cell: _Stream,
        catalyst: float,
        rate: Callable[[_Stream], Expression],
    ) -> None:
        """Eqs. A.5 and A.6."""
        made = catalyst * rate(cell)
        heat = (
            _CP_GAS * cell.flow * (entering.temperature - cell.temperature) + _REACTION_HEAT * made
        )
        m.derivative(cell.temperature, heat / (catalyst * _CP_CATALYST))
        gained = cell.flow * (entering.ammonia - cell.ammonia) + made
        if self.variant == "ode":
            m.derivative(
                cell.ammonia, gained / (catalyst / _CATALYST_DENSITY * _GAS_DENSITY * _VOIDS)
            )
        else:
            m.equation(gained)


class _Chemistry:
    """Temkin-Pyzhev kinetics. The published results follow from R = 8.31 and 273 K, not from the printed constants."""

    def __init__(self, m: Declaration, pressure: Expression, fed: Expression) -> None:
        self.pressure, self._fed = pressure, fed
        self._activity = m.disturbance("activity", 1.0, span=(0.8, 1.0), range=(0.0, math.inf))
        self._ratio = m.parameter("H2_N2", 3.0, "mol/mol", scale=0.2, range=_POSITIVE)
        self._gas_constant = m.parameter("gas_constant", 8.31, "J/(mol K)", range=_POSITIVE)
        self._zero = m.parameter("zero_celsius", 273.0, "K", range=_POSITIVE)

    def thermal_energy(self, temperature: Expression) -> Expression:
        """R T, in J/mol."""
        return self._gas_constant * (temperature + self._zero)

    def moles(self, ammonia: Expression) -> Expression:
        """Of N2, H2 and NH3, in kmol per kg of gas."""
        nitrogen, made = (1 - self._fed) / (28 + 2 * self._ratio), (ammonia - self._fed) / 17
        return ca.vertcat(nitrogen - made / 2, self._ratio * nitrogen - 1.5 * made, ammonia / 17)

    def rate(self, cell: _Stream) -> Expression:
        """In kg NH3 per kg of catalyst and second (eqs. A.2-A.4)."""
        moles, energy = self.moles(cell.ammonia), self.thermal_energy(cell.temperature)
        nitrogen, hydrogen, ammonia = ca.vertsplit(self.pressure / ca.sum1(moles) * moles)
        drive = hydrogen * ca.sqrt(hydrogen) / ammonia
        net = (
            1.79e4 * ca.exp(-87_090 / energy) * nitrogen * drive
            - 2.57e16 * ca.exp(-198_464 / energy) / drive
        )
        return 4.75 * 34 / (_CATALYST_DENSITY * 3600) * self._activity * net


def _splits(m: Declaration) -> list[Expression]:
    """Valves that ask for more than the whole feed share it, but for a trickle through the preheater."""
    asked = [
        m.input(f"u{i + 1}", u, scale=0.02, max_rate=0.005, range=_FRACTION)
        for i, u in enumerate(_SPLITS)
    ]
    quench = m.output("quench", sum(asked), scale=0.02)
    m.require(quench <= 1, "u1, u2 and u3 may add up to 1 at most")
    m.limit(quench, max=0.999)
    return [split / ca.fmax(quench / 0.9999, 1) for split in asked]


def _preheater(m: Declaration, feed: _Stream, effluent: _Stream, share: Expression) -> _Stream:
    """Counter-current, eqs. A.7-A.12, rearranged so that equal flows on both sides are no 0/0."""
    units = _PREHEATER_UA / (share * feed.flow * _CP_GAS)
    x = ca.fmax(units * (1 - share), 1e-6)
    transferred = -units * ca.expm1(-x) / x
    rise = transferred / (transferred + ca.exp(-x)) * (effluent.temperature - feed.temperature)
    m.output("T_out", effluent.temperature - share * rise, "°C", scale=10.0)
    heated = m.output("T_HEx", feed.temperature + rise, "°C", scale=10.0)
    m.measure(heated, noise=0.2)
    return _Stream(share * feed.flow, heated, feed.ammonia)


def _recycle(
    m: Declaration, fresh: _Stream, feed: _Stream, effluent: _Stream, chemistry: _Chemistry
) -> Expression:
    """Close the loop, and return the compressor's power (eqs. 6.23-6.26)."""
    slip = m.parameter("separator_slip", 0.24, range=_FRACTION)
    conductance = m.parameter("loop_conductance", 1.6, "kmol/(s bar^0.5)", range=_POSITIVE)
    removed = (1 - slip) * effluent.flow * effluent.ammonia
    m.equation(fresh.flow - removed)
    m.equation(
        fresh.flow * fresh.ammonia
        + slip * effluent.flow * effluent.ammonia
        - feed.flow * feed.ammonia
    )
    returned = effluent.flow * ca.sum1(chemistry.moles(effluent.ammonia)) - removed / 17
    suction = m.output(
        "p_separator", chemistry.pressure - (returned / conductance) ** 2, "bar", scale=1.0
    )
    compression = chemistry.pressure / ca.fmax(
        suction, 1e-3
    )  # The recycle of a dying reactor grows without bound.
    work = chemistry.thermal_energy(fresh.temperature) * ca.log(compression) / 0.8
    power = m.output("power", returned * work, "kW", scale=100.0)
    m.measure(power)
    return power
