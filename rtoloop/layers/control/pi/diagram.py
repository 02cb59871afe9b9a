"""How the loops, signals and formulas of one `pi` layer feed each other."""

from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Names
from rtoloop.layers.control.pi.formula import Formula
from rtoloop.layers.control.pi.loops import Loop, Loops, held_variable, is_limit, without_overrides
from rtoloop.plants.modelling.model import Model


@dataclass(frozen=True)
class Block:
    """One value that the layer works out in each sample: an output, a setpoint or a signal.

    It comes from its formula, or from the loop that moves it, or else from the layer above.
    Overrides then select against that.
    """

    name: str
    formula: Formula | None = None
    holds: str | None = None
    """For a setpoint: the name of its loop."""
    start: float | None = None
    """For a signal without a formula: its first value."""


class Diagram:
    """`moved` are the layer's outputs. A loop's `by` is one of them, a signal, or another loop."""

    def __init__(
        self,
        model: Model,
        moved: Names,
        loops: Loops,
        signals: Mapping[str, float],
        formulas: Mapping[str, str | float],
    ) -> None:
        self.moved = moved
        self._model = model
        self._start_values = signals
        self._formulas = formulas
        self._given_loops = loops
        self.signals = (*signals, *(name for name in formulas if name not in moved))
        """Those of the layer's own, with or without a formula."""
        self._check_names()
        self._readable = (*model.measurements, *model.inputs, *model.announced, *self.signals)

        self.loops = {name: self._resolved(name, loop) for name, loop in loops.items()}
        """The `by` of each is the name of a block."""
        blocks = self._blocks()
        self._check_writers(blocks)
        self.blocks = {name: blocks[name] for name in self._order(blocks)}
        """Each comes after those that it reads."""

    @property
    def is_flat(self) -> bool:
        """Whether each loop goes straight from a sensor to an output."""
        has_formula = any(isinstance(loop.setpoint, str) for loop in self.loops.values())
        has_cascade = any(loop.by not in self.moved for loop in self.loops.values())
        return not (self.signals or self._formulas or has_formula or has_cascade)

    def with_loops(self, loops: Loops) -> "Diagram":
        return Diagram(self._model, self.moved, loops, self._start_values, self._formulas)

    def setpoint_name(self, loop: str) -> str:
        name = f"{loop}_setpoint"
        while name in self._model.variables or name in self.signals:
            name += "_"
        return name

    def sensors_behind(self, name: str) -> set[str]:
        """The readings from which a sensor or a signal is worked out."""
        if name not in self.signals:
            return {name} - set(self._model.announced)
        formula = self.blocks[name].formula
        return set().union(*map(self.sensors_behind, formula.names if formula else ()))

    def _check_names(self) -> None:
        for name in self.signals:
            is_twice = self.signals.count(name) > 1
            if name in self._model.variables or is_twice or not name.isidentifier():
                raise InputError(
                    f"a signal cannot be called {name!r}: choose a word that names no other signal "
                    "and no variable of the plant"
                )

    def _resolved(self, name: str, loop: Loop) -> Loop:
        if loop.by in self.moved or loop.by in self.signals:
            return loop
        others = [other for other in self._given_loops if other != name and not is_limit(other)]
        require_known("input", [loop.by], [*self.moved, *self.signals, *others])
        return loop.model_copy(update={"by": self.setpoint_name(loop.by)})

    def _blocks(self) -> dict[str, Block]:
        blocks = [Block(name, start=value) for name, value in self._start_values.items()]
        for name, loop in self.loops.items():
            formula = None if loop.setpoint is None else Formula(loop.setpoint, self._readable)
            blocks.append(Block(self.setpoint_name(name), formula, holds=name))
        blocks += [Block(name) for name in self.moved if name not in self._formulas]
        for name, text in self._formulas.items():
            blocks.append(Block(name, Formula(text, self._readable)))
        return {block.name: block for block in blocks}

    def _check_writers(self, blocks: Mapping[str, Block]) -> None:
        taken = []
        for name, loop in without_overrides(self.loops).items():
            target = blocks[loop.by].holds or loop.by
            if loop.by in taken:
                raise InputError(
                    f'two loops move {target}: give one of them select = "min" or "max"'
                )
            if formula := blocks[loop.by].formula:
                raise InputError(
                    f"the loop on {name} moves {loop.by}, which is also set to {formula.text!r}: "
                    "remove one of the two, or let the loop move a signal in the formula"
                )
            taken.append(loop.by)

    def _order(self, blocks: Mapping[str, Block]) -> Names:
        """An input is read as the plant last held it, so only signals and setpoints come first."""
        sorter: TopologicalSorter[str] = TopologicalSorter()
        for name, block in blocks.items():
            read = block.formula.names if block.formula else []
            sorter.add(name, *(other for other in read if other in self.signals))
        for name, loop in self.loops.items():
            sorter.add(loop.by, self.setpoint_name(name))
            if held_variable(name) in self.signals:
                sorter.add(self.setpoint_name(name), held_variable(name))
        try:
            return tuple(sorter.static_order())
        except CycleError as error:
            circle = " -> ".join(error.args[1])
            raise InputError(f"these feed each other in a circle: {circle}. Cut one link") from None
