"""A three-bed ammonia reactor whose effluent preheats its feed.

From Straus (2018), Optimal Operation of Integrated Chemical Processes, appendix A, as are the
constants. The variants are those of its eq. 8.21 (gas holdup) and section 6.3.1 (recycle).
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import casadi as ca

from rtoloop.plants.builtin.ammonia_chemistry import (
    CATALYST_DENSITY,
    CP_CATALYST,
    RATE_MULTIPLIER,
    temkin_rate,
)
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.variables import FRACTION, NON_NEGATIVE

_CELLS = 10
"""In each bed. Their number sets the dispersion, so it is part of the model."""
_CATALYST_MASSES = 14_718.0, 21_186.0, 33_440.0  # kg in each bed
_GAS_DENSITY = 50.0  # kg/m³
_VOID_FRACTION = 0.33
_CP_GAS = 3500.0  # J/(kg K)
_REACTION_HEAT = 2.7e6  # J/kg NH3
_PREHEATER_UA = 536.0 * 283.0  # W/K
_COMPRESSOR_EFFICIENCY = 0.8
_M_N2, _M_H2, _M_NH3 = 28, 2, 17  # kg/kmol
_SECONDS_PER_HOUR = 3600
_NOMINAL_SPLITS = 58 / 252, 35 / 252, 32 / 252
_INLETS = ["T_in1", "T_in2", "T_in3"]
_OUTLETS = ["T10", "T20", "T30"]
_POSITIVE = (1e-6, math.inf)
_CELSIUS = (-200.0, 2000.0)
_STAND_INS = {
    "ode": "the source gives no bed volumes; ours are the catalyst's mass over its density",
    "recycle": (
        "the source gives no fresh feed, pressure drop or loop dynamics; "
        "the separator's share is fitted"
    ),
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
    """Three quenched catalyst beds and a preheater, four bar from instability (Straus 2018).

    Each bed has ten cells, and profit is `extent`, the ammonia made in kg/s. The feed's conditions
    are measured, and the catalyst's `activity` is not. The parameters are `H2_N2`, `gas_constant`
    and `zero_celsius`. The sensors' noise and the valves' rate limit are ours. By default, `pi`
    holds each bed's inlet temperature with its quench.

    An extinct steady state lies beside the ignited one. `steady` returns the ignited state where
    one exists. It warns if that state is unstable, or if only the extinct one is left, as with
    `p_in` = 150.

    The variant "ode" is a stand-in, since the source gives no bed volumes. So is "recycle", for
    which it gives no fresh feed, pressure drop or loop dynamics. That variant adds the parameters
    `separator_slip` and `loop_conductance`. Its slip and its fresh feed are calibrated to table
    6.1.
    """

    name = "ammonia-reactor"
    single_optimum = True
    sample_time = "5 s"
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
    """In "ode" the cells hold gas, so their compositions are states. In "recycle" a separator
    returns the unconverted gas, the feed is the fresh feed, and profit is minus the compressor's
    power."""

    def model_post_init(self, context: Any) -> None:
        if self.variant in _STAND_INS:
            object.__setattr__(self, "stand_in", _STAND_INS[self.variant])

    def declare(self, m: Declaration) -> None:
        splits = _splits(m)
        supply, pressure = self._supply(m)
        feed = supply
        if self.variant == "recycle":
            flow = m.algebraic("m_reactor", 70.0, "kg/s", scale=10.0, range=_POSITIVE)
            ammonia = m.algebraic("w_reactor", 0.08, "kg/kg", range=FRACTION)
            feed = _Stream(flow, supply.temperature, ammonia)
        kinetics = _Kinetics(m, pressure, feed.ammonia)

        cells = [self._cell(m, index) for index in range(len(splits) * _CELLS)]
        effluent = _Stream(feed.flow, *cells[-1])
        stream = _preheater(m, feed, effluent, 1 - sum(splits))
        for bed, split in enumerate(splits):
            stream = stream.quenched(feed, split)
            inlet = m.output(f"T_in{bed + 1}", stream.temperature, "°C", scale=10.0)
            for temperature, ammonia in cells[bed * _CELLS : (bed + 1) * _CELLS]:
                leaving = _Stream(stream.flow, temperature, ammonia)
                self._balances(m, stream, leaving, _CATALYST_MASSES[bed] / _CELLS, kinetics)
                stream = leaving
            m.measure(inlet, stream.temperature, noise=0.2)
            m.limit(inlet, min=200)
            m.limit(stream.temperature, max=600)

        made = feed.flow * (effluent.ammonia - feed.ammonia)
        extent = m.output("extent", made, "kg/s", scale=1.0)
        if self.variant == "recycle":
            power = _recycle(m, supply, feed, effluent, kinetics)
            m.profit(-power, "kJ")
        else:
            m.measure(extent, noise=0.01)
            m.profit(extent, "kg")

    def _supply(self, m: Declaration) -> tuple[_Stream, Expression]:
        """The feed and its pressure, all measured. The spans are those of table 13.1."""
        if self.variant == "recycle":
            m_in, m_span = 16.2147, (14.2, 18.2)
            w_in, w_span = 0.0, (0.0, 0.02)
        else:
            m_in, m_span = 70.0, (59.5, 80.5)
            w_in, w_span = 0.08, (0.07, 0.09)
        flow = m.disturbance("m_in", m_in, "kg/s", span=m_span, range=_POSITIVE)
        pressure = m.disturbance("p_in", 200.0, "bar", span=(185, 215), range=_POSITIVE)
        temperature = m.disturbance("T_in", 250.0, "°C", span=(235, 265), range=_CELSIUS)
        ammonia = m.disturbance("w_in", w_in, "kg/kg", span=w_span, range=(0.0, 0.9))
        m.measure(flow, pressure, temperature, ammonia)
        return _Stream(flow, temperature, ammonia), pressure

    def _cell(self, m: Declaration, index: int) -> tuple[Expression, Expression]:
        """A cell's temperature and mass fraction of ammonia.

        The guesses are hot, since an extinct steady state lies beside the ignited one.
        """
        along_bed = index % _CELLS / (_CELLS - 1)
        along_reactor = index / (len(_CATALYST_MASSES) * _CELLS - 1)
        T_guess = 420 + 100 * along_bed
        w_guess = 0.12 + 0.18 * along_reactor
        state_or_algebraic = m.state if self.variant == "ode" else m.algebraic
        T = m.state(f"T{index + 1}", T_guess, "°C", scale=10.0, range=_CELSIUS)
        w = state_or_algebraic(f"w{index + 1}", w_guess, "kg/kg", scale=0.01, range=(1e-6, 0.95))
        return T, w

    def _balances(
        self,
        m: Declaration,
        entering: _Stream,
        cell: _Stream,
        catalyst: float,
        kinetics: "_Kinetics",
    ) -> None:
        """Eqs. A.5 and A.6, for a cell with the mass `catalyst`:

        catalyst Cp_catalyst dT/dt = Cp_gas flow (T_entering - T) + reaction_heat made
        gas dw/dt = flow (w_entering - w) + made,  where gas = 0 except in the "ode" variant
        """
        made = catalyst * kinetics.rate(cell)
        carried_in = _CP_GAS * cell.flow * (entering.temperature - cell.temperature)
        heat = carried_in + _REACTION_HEAT * made
        m.derivative(cell.temperature, heat / (catalyst * CP_CATALYST))
        gained = cell.flow * (entering.ammonia - cell.ammonia) + made
        if self.variant == "ode":
            gas = catalyst / CATALYST_DENSITY * _GAS_DENSITY * _VOID_FRACTION
            m.derivative(cell.ammonia, gained / gas)
        else:
            m.equation(gained)


class _Kinetics:
    """Temkin and Pyzhev's.

    The published results follow from R = 8.31 and 273 K, not from the printed constants.
    """

    def __init__(self, m: Declaration, pressure: Expression, feed_ammonia: Expression) -> None:
        self.pressure = pressure
        self._feed_ammonia = feed_ammonia
        self._activity = m.disturbance("activity", 1.0, span=(0.8, 1.0), range=NON_NEGATIVE)
        self._H2_N2 = m.parameter("H2_N2", 3.0, "mol/mol", scale=0.2, range=_POSITIVE)
        self._gas_constant = m.parameter("gas_constant", 8.31, "J/(mol K)", range=_POSITIVE)
        self._zero_celsius = m.parameter("zero_celsius", 273.0, "K", range=_POSITIVE)

    def thermal_energy(self, celsius: Expression) -> Expression:
        """R T, in J/mol."""
        return self._gas_constant * (celsius + self._zero_celsius)

    def moles(self, ammonia: Expression) -> Expression:
        """Of N2, H2 and NH3, in kmol per kg of gas with this mass fraction of ammonia."""
        fed_N2 = (1 - self._feed_ammonia) / (_M_N2 + _M_H2 * self._H2_N2)
        made = (ammonia - self._feed_ammonia) / _M_NH3
        return ca.vertcat(fed_N2 - made / 2, self._H2_N2 * fed_N2 - 1.5 * made, ammonia / _M_NH3)

    def rate(self, cell: _Stream) -> Expression:
        """In kg NH3 per kg of catalyst and second (eqs. A.2-A.4)."""
        moles = self.moles(cell.ammonia)
        p_N2, p_H2, p_NH3 = ca.vertsplit(self.pressure / ca.sum1(moles) * moles)
        net = temkin_rate(p_N2, p_H2, p_NH3, self.thermal_energy(cell.temperature))
        to_mass = RATE_MULTIPLIER * (2 * _M_NH3) / (CATALYST_DENSITY * _SECONDS_PER_HOUR)
        return to_mass * self._activity * net


def _splits(m: Declaration) -> list[Expression]:
    """The shares of the feed that quench each bed.

    Valves that ask for more than the whole feed share it, but for a trickle through the preheater.
    """
    asked = [
        m.input(f"u{bed}", nominal, scale=0.02, max_rate=0.005, range=FRACTION)
        for bed, nominal in enumerate(_NOMINAL_SPLITS, 1)
    ]
    quench = m.output("quench", sum(asked), scale=0.02)
    m.require(quench <= 1, "u1, u2 and u3 may add up to 1 at most")
    m.limit(quench, max=0.999)
    return [split / ca.fmax(quench / 0.9999, 1) for split in asked]


def _preheater(m: Declaration, feed: _Stream, effluent: _Stream, share: Expression) -> _Stream:
    """The `share` of the feed, heated in counter-current by the effluent.

    These are eqs. A.7-A.12, rearranged so that equal flows on both sides are no 0/0:
    effectiveness = g / (g + exp(-x)),  with  g = NTU (1 - exp(-x)) / x  and  x = NTU (1 - share).
    """
    NTU = _PREHEATER_UA / (share * feed.flow * _CP_GAS)
    x = ca.fmax(NTU * (1 - share), 1e-6)
    g = -NTU * ca.expm1(-x) / x
    effectiveness = g / (g + ca.exp(-x))
    rise = effectiveness * (effluent.temperature - feed.temperature)
    m.output("T_out", effluent.temperature - share * rise, "°C", scale=10.0)
    heated = m.output("T_HEx", feed.temperature + rise, "°C", scale=10.0)
    m.measure(heated, noise=0.2)
    return _Stream(share * feed.flow, heated, feed.ammonia)


def _recycle(
    m: Declaration, fresh: _Stream, feed: _Stream, effluent: _Stream, kinetics: _Kinetics
) -> Expression:
    """Close the loop, and return the compressor's power (eqs. 6.23-6.26)."""
    slip = m.parameter("separator_slip", 0.24, range=FRACTION)
    conductance = m.parameter("loop_conductance", 1.6, "kmol/(s bar^0.5)", range=_POSITIVE)
    product = (1 - slip) * effluent.flow * effluent.ammonia
    returned_ammonia = slip * effluent.flow * effluent.ammonia
    m.equation(fresh.flow - product)
    m.equation(fresh.flow * fresh.ammonia + returned_ammonia - feed.flow * feed.ammonia)

    returned_moles = effluent.flow * ca.sum1(kinetics.moles(effluent.ammonia)) - product / _M_NH3
    pressure_drop = (returned_moles / conductance) ** 2
    suction = m.output("p_separator", kinetics.pressure - pressure_drop, "bar", scale=1.0)
    # The recycle of a dying reactor grows without bound, so the suction pressure needs a floor.
    pressure_ratio = kinetics.pressure / ca.fmax(suction, 1e-3)
    isothermal_work = kinetics.thermal_energy(fresh.temperature) * ca.log(pressure_ratio)
    work = isothermal_work / _COMPRESSOR_EFFICIENCY
    power = m.output("power", returned_moles * work, "kW", scale=100.0)
    m.measure(power)
    return power
