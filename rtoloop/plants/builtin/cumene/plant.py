"""The flowsheet and its profit.

feeds + recycle -> vaporiser -> exchanger -> furnace -> reactor -> exchanger -> cooler
    -> purge column (vent) -> recycle column (benzene) -> product column (cumene, DIPB)
"""

import casadi as ca

from rtoloop.plants.builtin.cumene import columns
from rtoloop.plants.builtin.cumene.columns import T_COOLER
from rtoloop.plants.builtin.cumene.instruments import FLOW_NOISE, TEMPERATURE_NOISE
from rtoloop.plants.builtin.cumene.properties import (
    BENZENE,
    GAS_HEAT_CAPACITY,
    HEAT_TO_VAPORISE,
    LIQUID_HEAT_CAPACITY,
    PROPYLENE,
    T_FRESH,
    T_VAPORISER,
)
from rtoloop.plants.builtin.cumene.reactor import Effluent, declare_reactor
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.variables import FRACTION, NON_NEGATIVE

_EXCHANGER_EFFECTIVENESS = 0.75
_FEED_SPAN = 0.05
_CANDIDATES = [
    *("benzene", "T_coolant", "xD_benzene", "xD_DIPB", "T10", "T11"),
    *("V3", "L3_D", "benzene_propylene", "L3", "L3_F", "V3_F"),
]
"""Y1 to Y12 of Table 15."""
_UNCERTAIN = ["catalyst", "UA", "volatility"]
_PRICES = {
    "product": (150.0, "$/kmol"),
    "heavies": (36.14, "$/kmol"),
    "vent": (11.1874, "$/kmol"),
    "C3": (34.3, "$/kmol"),
    "benzene": (68.5, "$/kmol"),
    "steam_raised": (6.67, "$/GJ"),
    "steam": (9.83, "$/GJ"),
    "fuel": (16.8, "$/GJ"),
    "cooling": (0.16, "$/GJ"),
}
"""Table 13."""


class Cumene(Plant):
    """Cumene process: a packed bed, three columns and a benzene recycle (after Alves 2020).

    The flowsheet, the inputs and their limits, the prices, the disturbances and the sensors' errors
    are the source's. Its candidates Y1 to Y12 are `benzene`, `T_coolant`, `xD_benzene`, `xD_DIPB`,
    `T10`, `T11`, `V3`, `L3_D`, `benzene_propylene`, `L3`, `L3_F` and `V3_F`. `T10` and `T11` stand
    for its stages 16 and 17. Y1 is in kmol/h, where its table 16 implies kg/h. Y4 has the error of
    eq. 4.34, which is 1e-3 where the text says 1e-6.

    The units' models are ours. The reactor has plug flow through four zones. Its rate constants are
    those of an open implementation of Luyben's (2010) design, and were not checked against his
    paper. The purge column splits perfectly. The recycle column holds both ends perfectly, and its
    boilup follows from the Fenske-Underwood-Gilliland shortcut. The product column has 13 stages
    with constant molar flows. Heat capacities and latent heats are constant, and the feed-effluent
    exchanger has an effectiveness of 0.75.

    `T_coolant` is at most 390 °C, where the source leaves a blank. Its other limits on flows and
    duties are left out, since they are multiples of a base case that it does not print.

    `catalyst`, `UA` and the recycle column's stages are calibrated to the active limits, total
    benzene, coolant temperature and bottoms' benzene of table 14. `V2:max` binds only weakly, and
    is released if `UA` is a quarter higher.

    By default the filter and the RTO calibrate the parameters `catalyst`, `UA` and `volatility`.
    Without that, an error of a few percent in them takes `purity` below its limit for hours.
    """

    name = "cumene"
    time_unit = "h"
    sample_time = "10 min"
    single_optimum = True
    stand_in = (
        "the source prints no model; the sizes, properties and holdups are ours, "
        "in part calibrated to its optimum, and two of the three columns are shortcut models"
    )
    tuning = {
        "soc-design": {"measurements": _CANDIDATES, "method": "exact-local"},
        # Under any controller the flows wander by far more than the source's 0.001 kmol/h.
        "steady-state-rto": {"detector": {"resolution": 0.01}, "calibrate": _UNCERTAIN},
        # A wrong yield of DIPB shows only hours later, when the product column has filled with it.
        "filter": {"calibrate": _UNCERTAIN},
    }

    def declare(self, m: Declaration) -> None:
        benzene = m.input("benzene", 292.0, "kmol/h", min=200, max=300, range=NON_NEGATIVE)
        T_furnace = m.input("T_furnace", 350.0, "°C", min=350, max=400)
        T_coolant = m.input("T_coolant", 360.0, "°C", min=350, max=390)
        P = m.input("P", 25.0, "bar", min=5.5, max=25, range=NON_NEGATIVE)
        xB2 = m.input("xB2", 6e-4, "mol/mol", min=1.5e-4, max=15e-4, range=FRACTION)
        B3 = m.input("B3", 1.04, "kmol/h", min=0.5, max=4, scale=0.1, range=NON_NEGATIVE)
        V3 = m.input("V3", 107.0, "kmol/h", min=80, max=160, range=NON_NEGATIVE)
        propylene, propane = _feed(m, "propylene", 96.834), _feed(m, "propane", 5.096)

        sump1 = columns.declare_sump(m, 1, (198.0, 94.5, 1.04))
        sump2 = columns.declare_sump(m, 2, (0.057, 94.5, 1.04))
        second = columns.recycle_column(m, columns.drawn_from(sump1), sump2, xB2)
        recycle = second.top
        fresh_benzene = m.output("fresh_benzene", benzene - recycle[BENZENE], "kmol/h")
        feed = recycle + ca.vertcat(propylene, propane, fresh_benzene, 0, 0)
        effluent = declare_reactor(m, feed, T_furnace, T_coolant, P)
        first = columns.purge_column(m, effluent.flows, sump1)
        third = columns.product_column(m, second.bottoms, B3, V3)

        vent = m.output("vent", ca.sum1(first.top), "kmol/h")
        product = m.output("product", ca.sum1(third.top), "kmol/h")
        m.output("recycle", ca.sum1(recycle), "kmol/h")
        m.output("conversion", 1 - first.top[PROPYLENE] / propylene, scale=0.01)
        ratio = m.output("benzene_propylene", benzene / propylene)
        m.measure(benzene, ratio, vent, noise=FLOW_NOISE)
        m.measure(T_coolant, noise=TEMPERATURE_NOISE)

        vaporiser, furnace, cooler = _duties(feed, recycle, T_furnace, effluent)
        reboilers = first.reboiler + second.reboiler + third.reboiler
        condensers = first.condenser + second.condenser + third.condenser
        sold = {
            "product": product,
            "heavies": B3,
            "vent": vent,
            "steam_raised": m.output("Q_reactor", effluent.heat_removed, "GJ/h"),
        }
        bought = {
            "C3": propylene + propane,
            "benzene": fresh_benzene,
            "steam": m.output("Q_steam", vaporiser + reboilers, "GJ/h"),
            "fuel": m.output("Q_furnace", furnace, "GJ/h"),
            "cooling": m.output("Q_cooling", cooler + condensers, "GJ/h"),
        }
        m.profit(_worth(m, sold) - _worth(m, bought), "$")


def _feed(m: Declaration, name: str, flow: float) -> Expression:
    span = (1 - _FEED_SPAN) * flow, (1 + _FEED_SPAN) * flow
    return m.disturbance(name, flow, "kmol/h", span=span, range=NON_NEGATIVE)


def _duties(
    feed: Expression, recycle: Expression, T_furnace: Expression, effluent: Effluent
) -> tuple[Expression, Expression, Expression]:
    """Of the vaporiser, the furnace and the cooler."""
    warm_liquid = LIQUID_HEAT_CAPACITY * (T_COOLER - T_FRESH)
    vaporiser = ca.dot(feed, HEAT_TO_VAPORISE) - ca.dot(recycle, warm_liquid)

    feed_capacity, superheat = ca.dot(feed, GAS_HEAT_CAPACITY), effluent.T - T_VAPORISER
    exchanged = _EXCHANGER_EFFECTIVENESS * feed_capacity * superheat
    furnace = feed_capacity * (T_furnace - T_VAPORISER) - exchanged

    to_condense = GAS_HEAT_CAPACITY * superheat + HEAT_TO_VAPORISE - warm_liquid
    return vaporiser, furnace, ca.dot(effluent.flows, to_condense) - exchanged


def _worth(m: Declaration, amounts: dict[str, Expression]) -> Expression:
    return sum(m.price(f"price_{name}", *_PRICES[name]) * amounts[name] for name in amounts)
