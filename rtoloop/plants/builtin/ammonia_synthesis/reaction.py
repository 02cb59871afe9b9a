"""The reaction section: two adiabatic beds, three exchangers and a steam raiser.

    inlet -> HEx2 -> bypass, HEx3 and HEx4 in parallel -> bed 1 -> HEx3 -> bed 2
          -> HEx4 -> steam raiser HEx5 -> HEx2 -> outlet

The gas passes so quickly that only the catalyst's heat is stored.
"""

from rtoloop.plants.builtin.ammonia_chemistry import (
    CATALYST_DENSITY,
    CP_CATALYST,
    RATE_MULTIPLIER,
    temkin_rate,
)
from rtoloop.plants.builtin.ammonia_synthesis.gas import (
    GAS_CONSTANT,
    KJ_PER_KWH,
    SYNTHESIS,
    Values,
    exchanged,
    from_drivers,
    heat,
    kelvin,
    slowed,
    warmed,
)
from rtoloop.plants.fitting.flowsheets.streams import Stream
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.variables import NON_NEGATIVE

_CATALYST = {1: 75_000.0, 2: 135_000.0}
"""In kg, by bed. Calibrated, so that the optimum's pressure is within 10 bar of nominal."""
_UA = {"HEx2": 3500.0, "HEx3": 150.0, "HEx4": 240.0}
"""In kW/K. Calibrated, so that the optimum cools the beds as far as the inputs allow."""
_DROP_IN_BED = 0.7  # bar at the typical flow, with the exchangers before it
_DROP_TO_OUTLET = 0.5
_REACTION_HEAT = 91_800 / KJ_PER_KWH
"""In kWh for each kmol of N2, at 0 °C. It is the 2.7 MJ/kg of ammonia of table A.2."""
_CELL_GUESSES = {
    1: [(527.0, 990.0), (535.0, 70.0), (536.0, 4.0)],
    2: [(491.0, 380.0), (496.0, 40.0), (496.0, 4.0)],
}
"""The temperature and the extent of each stirred cell. They are hot, or the beds would go out."""
_HOTTEST = 600.0  # Table A.1.
_J_PER_KWH = 1000 * KJ_PER_KWH


def reaction_section(m: Declaration, drivers: Values) -> dict[str, Expression]:
    """From the ten drivers of table 14.4 to the four results of table 14.5."""
    activity = m.disturbance("activity", 1.0, span=(0.9, 1.1), range=NON_NEGATIVE)
    UA = {name: m.parameter(f"UA_{name}", _UA[name], "kW/K", range=NON_NEGATIVE) for name in _UA}
    first, second = _Bed(m, 1, activity), _Bed(m, 2, activity)
    inlet = from_drivers(drivers)
    between = inlet.reacted(SYNTHESIS, first.extent).at(temperature=first.T_out)
    effluent = between.reacted(SYNTHESIS, second.extent).at(temperature=second.T_out)
    after_steam = effluent.at(temperature=drivers["T_HEx5"])

    Q2 = exchanged(UA["HEx2"], after_steam, inlet)
    preheated = warmed(inlet, Q2)
    to_HEx3, _ = preheated.split(1 - drivers["bypass"] - drivers["to_HEx4"])
    to_HEx4, _ = preheated.split(drivers["to_HEx4"])
    Q3 = exchanged(UA["HEx3"], between, to_HEx3)
    Q4 = exchanged(UA["HEx4"], effluent, to_HEx4)

    leaving = first.balance(m, warmed(preheated, Q3 + Q4))
    leaving = second.balance(m, warmed(leaving, -Q3))
    outlet = slowed(warmed(after_steam.at(pressure=leaving.pressure), -Q2), _DROP_TO_OUTLET)
    return {
        "dp": inlet.pressure - outlet.pressure,
        "dT": outlet.temperature - inlet.temperature,
        "extent": first.extent + second.extent,
        "Q_HEx5": heat(effluent) - Q4 - heat(after_steam),
    }


class _Bed:
    """A cascade of stirred cells. The exchangers need its outlet before its inlet is known."""

    def __init__(self, m: Declaration, number: int, activity: Expression) -> None:
        self._number, self._activity = number, activity
        self._cells = [
            (
                m.state(f"T_bed{number}_{cell}", T, "°C", scale=10.0, range=(-200, 2000)),
                m.algebraic(f"extent{number}_{cell}", extent, "kmol/h", scale=30.0),
            )
            for cell, (T, extent) in enumerate(_CELL_GUESSES[number], 1)
        ]
        self.T_out = self._cells[-1][0]
        self.extent = sum(extent for _, extent in self._cells)

    def balance(self, m: Declaration, entering: Stream) -> Stream:
        """State the balances, and return the outlet. For a cell with W kg of catalyst:

        extent = activity W rate(cell)
        W cp dT/dt = heat(entering) - heat(cell) + reaction_heat extent
        """
        entering = slowed(entering, _DROP_IN_BED)
        T_in = m.output(f"T_bed{self._number}_in", entering.temperature, "°C", scale=10.0)
        m.measure(T_in, self.T_out, noise=0.2)
        m.limit(self.T_out, max=_HOTTEST)
        W = _CATALYST[self._number] / len(self._cells)
        for T, extent in self._cells:
            cell = entering.reacted(SYNTHESIS, extent).at(temperature=T)
            m.equation(extent - self._activity * W * _rate(cell))
            gained = heat(entering) - heat(cell) + _REACTION_HEAT * extent
            m.derivative(T, gained / (W * CP_CATALYST / _J_PER_KWH))
            entering = cell
        return entering


def _rate(cell: Stream) -> Expression:
    """In kmol of N2 for each kg of catalyst and hour (eqs. A.2-A.4)."""
    p_N2, p_H2, p_NH3 = (cell.pressure * cell.fraction(name) for name in ("N2", "H2", "NH3"))
    per_volume = temkin_rate(p_N2, p_H2, p_NH3, GAS_CONSTANT * kelvin(cell))
    return RATE_MULTIPLIER * per_volume / CATALYST_DENSITY
