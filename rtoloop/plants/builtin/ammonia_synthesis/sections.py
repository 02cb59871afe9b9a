"""The loop's two sections on their own, to be sampled and fitted (section 14.3)."""

from functools import partial
from typing import NamedTuple

from rtoloop.hierarchy.named import Names
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.builtin.ammonia_synthesis.gas import MOLAR_MASSES, Values
from rtoloop.plants.builtin.ammonia_synthesis.reaction import reaction_section
from rtoloop.plants.builtin.ammonia_synthesis.separation import separation_section
from rtoloop.plants.fitting.flowsheets.blocks import SurrogateBlock
from rtoloop.plants.fitting.flowsheets.rigorous import RigorousBlock
from rtoloop.plants.fitting.network import Network
from rtoloop.plants.modelling.declaration import Declaration
from rtoloop.plants.modelling.plant import Plant

EQUATIONS = {"reaction": reaction_section, "separation": separation_section}
REACHES = {
    "reaction": {"p": 10, "T": 20, "bypass": 0.05, "to_HEx4": 0.2, "T_HEx5": 20},
    "separation": {
        "p": 10,
        "T": 25,
        "T_water": 5,
        "to_HEx7": 0.05,
        "T_HEx8": 4,
        "T_HEx9": 4,
        "T_HEx10": 8,
    },
}
"""How far each of these drivers goes from nominal (tables 14.4 and 14.6)."""
_GAS_SHARES = {"H2": 0.2, "H2_N2": 0.1, "NH3": 0.2, "Ar": 0.2, "CH4": 0.2}
_SHARES = {"reaction": _GAS_SHARES, "separation": _GAS_SHARES | {"H2": 0.25, "water": 0.2}}
"""The same for the others, as shares. Table 14.6 gives the separation's H2 only 15 %, but our
optimum has 19 % less of it than nominal."""
_RESULTS = {
    "reaction": ("dp", "dT", "extent", "Q_HEx5"),
    "separation": (
        *("dp", "dT", "dp_product", "dT_water"),
        *(f"alpha_{name}" for name in MOLAR_MASSES),
        *("Q_HEx8", "Q_HEx9", "Q_HEx10"),
    ),
}
_QUICK_RUNS, _QUICK_NETWORK = 400, partial(Network, steps=80)
"""The source's network with a short training, so that both sections are fitted in seconds."""


class Section(NamedTuple):
    block: RigorousBlock
    bounds: dict[str, tuple[float, float]]
    """Of its drivers."""
    results: Names
    """What the source fits."""

    def quickly_fitted(self) -> SurrogateBlock:
        from rtoloop.plants.fitting.sampler import sample  # Slow to import.

        samples = sample(self.block, self.bounds, points=_QUICK_RUNS)
        return SurrogateBlock(samples, list(self.bounds), self.results, _QUICK_NETWORK)


def cut_out(label: str, nominal: Values) -> Section:
    """The section around the `nominal` values of its drivers, and with those of its conditions."""
    reaches = {name: share * nominal[name] for name, share in _SHARES[label].items()}
    reaches |= REACHES[label]
    bounds = {name: (nominal[name] - by, nominal[name] + by) for name, by in reaches.items()}
    plant = _Alone(label=label, nominal={name: nominal[name] for name in bounds})
    conditions = {name: nominal[name] for name in model_of(plant).conditions if name in nominal}
    block = RigorousBlock(_Alone(label=label, nominal=plant.nominal, parameters=conditions))
    return Section(block, bounds, _RESULTS[label])


class _Alone(Plant):
    """A section as a plant whose inputs are its drivers."""

    time_unit = "h"

    label: str
    nominal: dict[str, float]

    def declare(self, m: Declaration) -> None:
        drivers = {name: m.input(name, value) for name, value in self.nominal.items()}
        for name, result in EQUATIONS[self.label](m, drivers).items():
            m.output(name, result)
        m.profit(0)
