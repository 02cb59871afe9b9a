"""The column's feed, flow loops, limits, sensors and profit (sections 5.2 and 5.4)."""

import math

import casadi as ca
from pydantic import Field

from rtoloop.plants.builtin.depropanizer.column import Operation
from rtoloop.plants.builtin.depropanizer.properties import (
    PROPANE,
    liquid_enthalpy,
    mixture,
    molar_mass,
)
from rtoloop.plants.builtin.depropanizer.sections import declare_sections
from rtoloop.plants.builtin.depropanizer.trays import declare_trays
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.variables import FRACTION, NON_NEGATIVE

_PURITY = 0.8
_STEAM_HEAT, _TRAY_CONDUCTANCE = 1308.2, 5935.8
"""Calibrated, so that x_D and dP are at their limits at the flows of table 5.9. The heat is well
below steam's latent heat, with which the printed S would boil up far more than R + D."""
_FLOW_LOOP_LAG = 0.02
"""In hours. Integral action on a linear valve (eq. 5.45) makes a flow follow with one lag."""
_FLOW_NOISE = 20.0  # kg/h
_TEMPERATURE_NOISE = 0.05
_FRACTION_NOISE = 5e-4
_PRESSURE_NOISE = 5e-4


class Depropanizer(Plant):
    """A refinery column of 37 trays that parts propane from butane (Rodríguez Blanco).

    The trays, the feed, the loops' pairing, the limits and the prices are the thesis's. The
    properties, the holdups, the loops' tuning and the sensors are ours. The parameters are
    `efficiency`, `steam_heat` and `conductance`. The last two and propane's vapour pressure are
    calibrated to the published optimum, and the holdups to the settling time.
    """

    name = "depropanizer"
    time_unit = "h"
    sample_time = "6 min"
    single_optimum = True
    stand_in = (
        "the source prints no properties, holdups or tunings; they and the sensors are ours, "
        "with three constants calibrated to its optimum"
    )

    reduced: bool = False
    """True gives the structurally wrong model, which has no trays."""
    tolerance: float | None = Field(default=1e-5, ge=1e-12, le=1e-2)
    """The integrator's error in a step, as a share of each scale."""

    def declare(self, m: Declaration) -> None:
        S = _flow_loop(m, "S", 5558.2, low=4000, high=6000, scale=50.0)
        R = _flow_loop(m, "R", 9389.67, low=6000, high=11000, scale=200.0)
        f, z, h_f = _feed(m)
        steam_heat = m.parameter("steam_heat", _STEAM_HEAT, "kJ/kg", range=NON_NEGATIVE)
        c = m.parameter("conductance", _TRAY_CONDUCTANCE, "kmol/h per √bar", range=(1, math.inf))
        declare_column = declare_sections if self.reduced else declare_trays
        column = declare_column(m, Operation(f, z, h_f, S, R, steam_heat * S, c))

        D = m.output("D", column.D, "kg/h", scale=200.0)
        B = m.output("B", column.B, "kg/h", scale=200.0)
        x_D = m.output("x_D", column.x_D[PROPANE], "mol/mol", scale=0.005)
        x_B = m.output("x_B", column.x_B[PROPANE], "mol/mol", scale=0.005)
        T_head = m.output("T_head", column.T_head, "°C", scale=1.0)
        T_bottom = m.output("T_bottom", column.T_bottom, "°C", scale=1.0)
        dP = m.output("dP", column.dP, "bar", scale=0.005)
        m.limit(x_D, min=_PURITY)
        m.limit(T_head, min=40, max=60)
        m.limit(T_bottom, min=80, max=110)
        m.limit(dP, max=0.25)
        m.measure(S, R, D, B, noise=_FLOW_NOISE)
        m.measure(x_D, x_B, noise=_FRACTION_NOISE)
        m.measure(T_head, T_bottom, noise=_TEMPERATURE_NOISE)
        m.measure(dP, noise=_PRESSURE_NOISE)

        price_steam = m.price("price_steam", 20.0, "€/t")
        m.profit((_distillate_price(m, x_D) * D - price_steam * S) / 1000, "€")


def _flow_loop(
    m: Declaration, name: str, value: float, low: float, high: float, scale: float
) -> Expression:
    setpoint = m.input(
        f"{name}_sp", value, "kg/h", min=low, max=high, scale=scale, range=NON_NEGATIVE
    )
    flow = m.state(name, value, "kg/h", scale=scale, range=NON_NEGATIVE)
    m.derivative(flow, (setpoint - flow) / _FLOW_LOOP_LAG)
    return flow


def _feed(m: Declaration) -> tuple[Expression, Expression, Expression]:
    """Its molar flow, fractions and enthalpy, from table 5.5. The spans are ours."""
    F = m.disturbance("F", 22950.0, "kg/h", span=(22250, 23650), range=(1, math.inf))
    T = m.disturbance("T_feed", 57.27, "°C", span=(54.27, 60.27))
    ethane = m.disturbance("z_ethane", 0.099, "mol/mol", span=(0.096, 0.102), range=FRACTION)
    butane = m.disturbance("z_butane", 0.446, "mol/mol", span=(0.436, 0.456), range=FRACTION)
    m.require(ethane + butane <= 1, "the feed's fractions sum to at most 1")
    m.measure(F, noise=_FLOW_NOISE)
    m.measure(T, noise=_TEMPERATURE_NOISE)
    z = mixture(ethane, 1 - ethane - butane)
    return F / molar_mass(z), z, liquid_enthalpy(z, T)


def _distillate_price(m: Declaration, x_D: Expression) -> Expression:
    """Eq. 5.49,  50 + 9000 / (300 + exp(-600 (x_D - 0.8))),  in a form that cannot overflow."""
    full = m.price("price_distillate", 80.0, "€/t")
    off_spec = m.price("price_off_spec", 50.0, "€/t")
    on_spec = (1 + ca.tanh((600 * (x_D - _PURITY) + math.log(300)) / 2)) / 2
    return off_spec + (full - off_spec) * on_spec
