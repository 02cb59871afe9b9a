"""The valves, the six modes of operation, and the cost."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import casadi as ca
from pydantic import Field

from rtoloop.plants.builtin.tennessee_eastman.flowsheet import Flowsheet
from rtoloop.plants.builtin.tennessee_eastman.instruments import (
    KG_PER_LB,
    fit_analysers,
    fit_sensors,
    set_limits,
)
from rtoloop.plants.builtin.tennessee_eastman.properties import MOLAR_MASS, D, G, H
from rtoloop.plants.builtin.tennessee_eastman.tuning import TUNING
from rtoloop.plants.builtin.tennessee_eastman.upsets import UPSETS, declare_disturbances
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.variables import FRACTION, NON_NEGATIVE


class _Valve(NamedTuple):
    base_case: float
    """The two liquid valves are trimmed in the seventh digit, so that the levels balance."""
    lag: float
    """In seconds."""
    most: float = 100


_VALVES = {
    "D_valve": _Valve(63.05263039, 8),
    "E_valve": _Valve(53.97970677, 8),
    "A_valve": _Valve(24.64355755, 6),
    "AC_valve": _Valve(61.30192144, 9),
    "recycle_valve": _Valve(22.21, 7),
    "purge_valve": _Valve(40.06374673, 5),
    "separator_valve": _Valve(38.100341598, 5),
    "product_valve": _Valve(46.534155831, 5),
    "steam_valve": _Valve(47.44573456, 120),
    "reactor_coolant": _Valve(41.10581288, 5),
    "condenser_coolant": _Valve(18.11349055, 5, most=99),
    "agitator": _Valve(50, 5),
}
_LEAST_OPENING = 1  # %
_SECONDS_PER_HOUR = 3600

_RATES = {1: (7038, 7038), 2: (1408, 12669), 3: (10000, 1111)}
"""By mode: the kg/h of G and of H."""
_FLAT_OUT = {4: (0.5, "D_valve"), 5: (0.1, "E_valve"), 6: (0.9, "D_valve")}
"""By mode: G's share of the products' mass, and the feed valve that limits production."""

_VALUES = ca.DM([2.206, 0, 6.177, 22.06, 14.56, 17.89, 30.44, 22.94])  # $/kmol of A to H
_KMOL_PER_KSCM = 44.79


class TennesseeEastman(Plant):
    """Reactor, separator and stripper with recycle: 50 states, unstable (Downs and Vogel 1993).

    The declared values are the paper's base case. Production is imposed by the limits
    `G_surplus:min` and `H_surplus:min`, and layers are told when the order changes. The gas
    analysers have a period and a dead time of 6 min, and the product's of 15 min, unless an
    experiment's sensors say otherwise.

    The limits are the paper's, with the margins of Ricker (1995). The reactor stays below 2800 kPa
    and 150 °C, and trips at 3000 kPa or 175 °C. Its level stays within 65 to 100 %, and the other
    two within 30 to 100 %. The trips lie outside -2.1 to 114.4 % in the reactor, 2.7 to 136.6 % in
    the separator, and -27.4 to 130.5 % in the stripper. The valves stay within 1 to 100 %, and
    `condenser_coolant` below 99 %.

    Three variables make no difference to the cost. The optimum puts the separator's and the
    stripper's levels at 50 %, and the agitator at full speed, so `agitator:max` is listed as
    active. In modes 4 to 6, we read "maximum production" as the limiting feed valve wide open, and
    then the least cost.

    The equations restate the authors' program. That takes the compressor's work from the separator,
    a slip that we keep because the published steady states depend on it. We differ from the program
    in four ways. The vessels' temperatures are states in place of their energies, which is the same
    model. Random variations are staircases with steps of 3 min, drawn from the experiment's seed. A
    step sets its variable, so the later of IDV1 and IDV2 sets `z_A`, where the original adds their
    changes. The stripper keeps its usual formula below 5 °C, above 170 °C, and when the separator's
    valve is shut.
    """

    name = "tennessee-eastman"
    time_unit = "h"
    sample_time = "36 s"
    upsets = UPSETS
    tuning = TUNING

    mode: Literal[1, 2, 3, 4, 5, 6] = 1
    """Modes 1 to 3 make `G_rate` and `H_rate`, in kg/h: 7038 and 7038, 1408 and 12669, or 10000 and
    1111. Modes 4 to 6 open the limiting feed valve fully, at a `G_share` of 0.5, 0.1 or 0.9."""
    tolerance: float | None = Field(default=1e-5, ge=1e-12, le=1e-2)
    """The integrator's error in a step, as a share of each scale."""

    def declare(self, m: Declaration) -> None:
        plant = Flowsheet(m, self._valves(m), declare_disturbances(m))
        readings = fit_sensors(m, plant)
        fit_analysers(m, plant)
        set_limits(m)
        self._impose_production(m, plant)
        m.profit(-_cost(m, plant, readings), "$")

    def _valves(self, m: Declaration) -> dict[str, Expression]:
        """Each is an input, and a position that lags behind it. Returns the positions."""
        wide_open = _FLAT_OUT[self.mode][1] if self.mode in _FLAT_OUT else None
        positions = {}
        for name, valve in _VALVES.items():
            least = 100 if name == wide_open else _LEAST_OPENING
            command = m.input(
                name, valve.base_case, "%", min=least, max=valve.most, scale=5, range=(0, 100)
            )
            position = m.state(f"{name}_position", valve.base_case, "%", scale=5)
            m.derivative(position, (command - position) * _SECONDS_PER_HOUR / valve.lag)
            positions[name] = position
        # The agitator trades freely against the reactor's coolant. Ricker runs it at full speed,
        # and a preference beyond its limit makes that limit bind.
        m.prefer("agitator", 105)
        return positions

    def _impose_production(self, m: Declaration, plant: Flowsheet) -> None:
        """The product earns nothing. Each kg costs, so the optimum makes just what it must."""
        made = KG_PER_LB * MOLAR_MASS * plant.product.n
        G_made = m.output("G_production", made[G], "kg/h", scale=500)
        H_made = m.output("H_production", made[H], "kg/h", scale=500)
        if self.mode in _RATES:
            G_rate, H_rate = m.price(
                ["G_rate", "H_rate"], _RATES[self.mode], "kg/h", range=NON_NEGATIVE
            )
            surpluses = {"G": G_made - G_rate, "H": H_made - H_rate}
        else:
            share, wide_open = _FLAT_OUT[self.mode]
            G_share = m.price("G_share", share, range=FRACTION)
            too_much_G = G_made - G_share * (G_made + H_made)
            # D makes G, and E makes H. The other product has to keep up.
            surpluses = {"H": -too_much_G} if wide_open == "D_valve" else {"G": too_much_G}
        for product, surplus in surpluses.items():
            m.limit(m.output(f"{product}_surplus", surplus, "kg/h", scale=500), min=0)


def _cost(m: Declaration, plant: Flowsheet, readings: Mapping[str, Expression]) -> Expression:
    """What is lost in the purge and in the product, and what the compressor and the steam take."""
    purged = _KMOL_PER_KSCM * readings["purge"] * plant.separator.y
    left_in_product = KG_PER_LB * plant.product.n[D:G]
    cost = (
        ca.dot(_VALUES, purged)
        + ca.dot(_VALUES[D:G], left_in_product)
        + m.price("price_power", 0.0536, "$/kWh") * readings["compressor_work"]
        + m.price("price_steam", 0.0318, "$/kg") * readings["steam"]
    )
    return m.output("cost", cost, "$/h", scale=10)
