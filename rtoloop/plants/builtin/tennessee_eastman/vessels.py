"""The four vessels that hold material: their states, pressures and balances.

Each has eight holdups N and a temperature T. The original program has the energy U as its state,
and iterates for T. Here T is the state, which is the same model without the iteration:

    dN/dt = what enters - what leaves + what forms
    dU/dt = enthalpy that enters - enthalpy that leaves + heat
    dT/dt = (dU/dt - (dU/dN)' dN/dt) / (dU/dT)
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import casadi as ca

from rtoloop.plants.builtin.tennessee_eastman.properties import (
    COMPONENTS,
    CONDENSABLES,
    GASES,
    ZERO_CELSIUS,
    Stream,
    liquid_enthalpies,
    liquid_volume,
    vapour_enthalpies,
    vapour_pressures,
)
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.variables import NON_NEGATIVE

_GAS_CONSTANT = 998.9  # mmHg ft³/(lbmol K)
_GAS_CONSTANT_AS_HEAT = 3.57696e-6  # MBtu/(lbmol K)
_MIXER_VOLUME = 5000.0  # ft³
_TEMPERATURE_RANGE = (0.0, 176.0)
"""In °C. The stripper's equation has a pole at 177 °C, and the reactor trips at 175 °C."""

_BASE_HOLDUPS = {  # lbmol of A to H
    "reactor": (10.404914, 4.363996, 7.57006, 0.423004, 24.155134, 2.942598, 154.37707, 159.1866),
    "separator": (63.755812, 26.74026, 46.385324, 0.246452, 15.20484, 1.852266, 52.446395, 41.2039),
    "stripper": (0.4306056, 0.0079906, 0.905604, 0.016054, 0.750976, 0.088583, 48.277262, 39.38459),
    "mixer": (107.75627, 29.772505, 88.324811, 23.039295, 62.858488, 5.546319, 11.922448, 5.555448),
}
_BASE_TEMPERATURES = {"reactor": 120.4, "separator": 80.109, "stripper": 65.731, "mixer": 86.12}


class Vessel(ABC):
    """Building one declares its states. Where its level `floats`, the holdup of G marks it."""

    def __init__(self, m: Declaration, name: str, floats: bool = False) -> None:
        self._m = m
        self.N = m.state(
            [f"{name}_holdup_{component}" for component in COMPONENTS],
            _BASE_HOLDUPS[name],
            "lbmol",
            range=NON_NEGATIVE,
            inventory=[floats and component == "G" for component in COMPONENTS],
        )
        self.T = m.state(
            f"{name}_temperature",
            _BASE_TEMPERATURES[name],
            "°C",
            scale=2.0,
            range=_TEMPERATURE_RANGE,
        )

    @property
    @abstractmethod
    def energy(self) -> Expression:
        """U, in MBtu."""

    def balance(
        self,
        entering: Sequence[Stream],
        leaving: Sequence[Stream],
        heat: Expression = 0,
        formation: Expression = 0,
    ) -> None:
        """Declare the derivatives of N and T."""
        dN_dt = sum(s.n for s in entering) - sum(s.n for s in leaving) + formation
        dU_dt = sum(s.enthalpy for s in entering) - sum(s.enthalpy for s in leaving) + heat
        U = self.energy
        dU_dN, dU_dT = ca.gradient(U, ca.SX(self.N)), ca.gradient(U, self.T)
        self._m.derivative(self.N, dN_dt)
        self._m.derivative(self.T, (dU_dt - ca.dot(dU_dN, dN_dt)) / dU_dT)


class Mixer(Vessel):
    """The gas space in which the feeds meet the recycle."""

    def __init__(self, m: Declaration) -> None:
        super().__init__(m, "mixer")
        total = ca.sum1(self.N)
        self.y = self.N / total
        self.P = total * _GAS_CONSTANT * (self.T + ZERO_CELSIUS) / _MIXER_VOLUME

    @property
    def energy(self) -> Expression:
        flow_work = _GAS_CONSTANT_AS_HEAT * (self.T + ZERO_CELSIUS)
        return ca.dot(self.N, vapour_enthalpies(self.T) - flow_work)


class TwoPhaseVessel(Vessel):
    """A, B and C are all in the gas space. The holdups of D to H count the liquid alone."""

    def __init__(self, m: Declaration, name: str, volume: float, floats: bool = False) -> None:
        super().__init__(m, name, floats)
        gas, condensed = self.N[GASES], self.N[CONDENSABLES]
        self._liquid = ca.vertcat(0, 0, 0, condensed)
        self.x = self._liquid / ca.sum1(condensed)
        self.liquid_volume = liquid_volume(self._liquid, self.T)
        self.gas_volume = volume - self.liquid_volume
        self.p = ca.vertcat(
            gas * (_GAS_CONSTANT * (self.T + ZERO_CELSIUS) / self.gas_volume),
            self.x[CONDENSABLES] * vapour_pressures(self.T),
        )
        """The partial pressures."""
        self.P = ca.sum1(self.p)
        self.y = self.p / self.P

    @property
    def energy(self) -> Expression:
        return ca.dot(self._liquid, liquid_enthalpies(self.T))


class StripperBase(Vessel):
    """All liquid."""

    def __init__(self, m: Declaration) -> None:
        super().__init__(m, "stripper", floats=True)
        self.x = self.N / ca.sum1(self.N)
        self.liquid_volume = liquid_volume(self.N, self.T)

    @property
    def energy(self) -> Expression:
        return ca.dot(self.N, liquid_enthalpies(self.T))
