"""Join blocks and streams within a plant's `declare` (Straus 2018, chapter 10)."""

import math
from collections.abc import Mapping

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.plants.fitting.flowsheets.blocks import Block
from rtoloop.plants.fitting.flowsheets.streams import Stream
from rtoloop.plants.modelling.declaration import Declaration, Expression


class Flowsheet:
    """Adds steady-state equations to the declaration `m`, for components with these molar masses.

    The plant declares its inputs, disturbances, sensors and profit as any other does. Blocks
    alone need no components.
    """

    def __init__(self, m: Declaration, molar_masses: Mapping[str, float] | None = None) -> None:
        molar_masses = molar_masses or {}
        is_table = isinstance(molar_masses, Mapping)
        if not (is_table and all(0 < mass < math.inf for mass in molar_masses.values())):
            raise InputError('give each component its molar mass, such as {"H2": 2, "N2": 28}')
        self._m = m
        self._molar_masses = dict(molar_masses)
        self._open: list[Stream] = []

    def stream(
        self,
        flows: Mapping[str, Expression],
        temperature: Expression = 0.0,
        pressure: Expression = 0.0,
    ) -> Stream:
        """A feed, or a guess. A component that is not named has no flow."""
        require_known("component", flows, self._molar_masses)
        every_flow = {name: flows.get(name, 0.0) for name in self._molar_masses}
        return Stream(self._molar_masses, every_flow, temperature, pressure)

    def block(self, label: str, block: Block, /, **given: Expression) -> dict[str, Expression]:
        """The block's results, with its drivers as `given`. Its variables are named LABEL_NAME."""
        if not isinstance(block, Block):
            raise InputError(f"{label} is no block: make it a RigorousBlock or a SurrogateBlock")
        return block.declare(self._m, label, given)

    def recycle(self, label: str, guess: Stream) -> Stream:
        """A stream to use before it is known. `close` it with what comes back.

        Its variables are LABEL_COMPONENT, LABEL_T and LABEL_p.
        """
        m = self._m
        flows = {
            name: m.algebraic(f"{label}_{name}", flow, scale=(flow or guess.flow) / 10 or None)
            for name, flow in guess.flows.items()
        }
        temperature = m.algebraic(f"{label}_T", guess.temperature)
        pressure = m.algebraic(f"{label}_p", guess.pressure)
        self._open.append(self.stream(flows, temperature, pressure))
        return self._open[-1]

    def close(self, recycle: Stream, returning: Stream) -> None:
        """Make the two streams equal."""
        if recycle not in self._open:
            raise InputError("close takes a stream from `recycle` first, and each only once")
        self._open.remove(recycle)
        for name, flow in recycle.flows.items():
            self._m.equation(flow - returning.flows[name])
        self._m.equation(recycle.temperature - returning.temperature)
        self._m.equation(recycle.pressure - returning.pressure)

    def output(self, label: str, stream: Stream) -> Stream:
        """Name a stream, so that LABEL_COMPONENT, LABEL_T and LABEL_p are logged."""
        m = self._m
        flows = {name: m.output(f"{label}_{name}", flow) for name, flow in stream.flows.items()}
        temperature = m.output(f"{label}_T", stream.temperature)
        return self.stream(flows, temperature, m.output(f"{label}_p", stream.pressure))
