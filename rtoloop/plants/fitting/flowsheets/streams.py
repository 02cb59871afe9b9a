"""Streams, and the three things that may happen to their material: mixing, reaction and splitting.

Each conserves mass by its form. So a fitted extent or split factor may be wrong, but it cannot
make or lose material, which a recycle would multiply (Straus 2018, section 11.2.1).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.plants.modelling.declaration import Expression

_MASS_DEFECT = 1e-3
"""As a share of a reaction's mass. Molar masses that are rounded to four digits stay within it."""


@dataclass(frozen=True, eq=False)
class Stream:
    """Molar `flows` by component, with a temperature and a pressure, in any consistent units."""

    molar_masses: Mapping[str, float]
    flows: Mapping[str, Expression]
    temperature: Expression
    pressure: Expression

    @property
    def flow(self) -> Expression:
        """In moles."""
        return sum(self.flows.values())

    @property
    def mass_flow(self) -> Expression:
        """Of all components together."""
        return sum(self.molar_masses[name] * flow for name, flow in self.flows.items())

    def fraction(self, component: str) -> Expression:
        """By moles."""
        require_known("component", [component], self.flows)
        return self.flows[component] / self.flow

    def mass_fraction(self, component: str) -> Expression:
        """The component's share of the mass flow."""
        require_known("component", [component], self.flows)
        return self.molar_masses[component] * self.flows[component] / self.mass_flow

    def at(self, *, temperature: Expression = None, pressure: Expression = None) -> Self:
        """The same material, after an exchanger, a compressor or a fitted change."""
        return replace(
            self,
            temperature=self.temperature if temperature is None else temperature,
            pressure=self.pressure if pressure is None else pressure,
        )

    def mixed(self, *others: "Stream") -> Self:
        """At this stream's pressure, and the mean temperature by moles, as for similar gases.

        For another enthalpy balance, follow it with `at`.
        """
        streams: list[Stream] = [self, *others]
        if any(other.molar_masses != self.molar_masses for other in others):
            raise InputError("these streams have different components: make them in one flowsheet")
        flows = {name: sum(stream.flows[name] for stream in streams) for name in self.flows}
        heat = sum(stream.flow * stream.temperature for stream in streams)
        return replace(self, flows=flows, temperature=heat / sum(flows.values()))

    def reacted(self, stoichiometry: Mapping[str, float], extent: Expression) -> Self:
        """n_out = n_in + nu extent,  with nu such as {"N2": -1, "H2": -3, "NH3": 2}."""
        require_known("component", stoichiometry, self.flows)
        masses = [nu * self.molar_masses[name] for name, nu in stoichiometry.items()]
        if abs(sum(masses)) > _MASS_DEFECT * sum(abs(mass) for mass in masses):
            raise InputError(
                f"the reaction {dict(stoichiometry)} changes the mass by {sum(masses):g} a mole: "
                "check its coefficients, which are negative for reactants, and the molar masses"
            )
        flows = {name: n + stoichiometry.get(name, 0) * extent for name, n in self.flows.items()}
        return replace(self, flows=flows)

    def split(self, shares: Expression | Mapping[str, Expression]) -> tuple[Self, Self]:
        """The stream that takes these shares, and the rest:  alpha n  and  n - alpha n.

        Give one share for all components, or one for each by name. Those not named have none.
        """
        if not isinstance(shares, Mapping):
            shares = dict.fromkeys(self.flows, shares)
        require_known("component", shares, self.flows)
        for name, share in shares.items():
            if isinstance(share, int | float) and not 0 <= share <= 1:
                raise InputError(f"the share of {name} must lie between 0 and 1, not {share:g}")
        taken = {name: shares.get(name, 0) * n for name, n in self.flows.items()}
        rest = {name: n - taken[name] for name, n in self.flows.items()}
        return replace(self, flows=taken), replace(self, flows=rest)
