"""Which of an FMU's variables stands for which of the model's, and what may pass between them."""

from collections.abc import Iterator, Mapping
from typing import Any

import casadi as ca

from rtoloop.hierarchy.errors import InputError, require_known, unknown
from rtoloop.hierarchy.named import vector_entries
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.process.fmi.description import Description
from rtoloop.plants.process.fmi.settings import Element, Settings, one_each
from rtoloop.plants.process.fmi.variables import Value, Variable


class Connection:
    """`names` and `parameters` are the options of `Fmu`. Building one checks them."""

    def __init__(
        self,
        description: Description,
        model: Model,
        names: Mapping[str, str],
        parameters: Mapping[str, Any],
    ) -> None:
        self._variables = description.variables
        self._model = model
        self._names = dict(names)
        self._drivers = model.inputs + model.conditions
        stems = {name.removesuffix("_0") for name in model.names}
        self._vectors = sorted(stems - set(model.names))
        require_known("variable of the model", names, [*model.names, *self._vectors, "profit"])

        self.settings = Settings(self._variables)
        self._set_by_user: set[Element] = set()
        self._model_only: dict[str, float] = {}
        """Parameters that the user set and that the FMU has no variable for."""
        # Structural parameters come first, since they give the arrays their sizes.
        values = dict(_flattened(parameters))
        self._set_parameters({n: v for n, v in values.items() if self._is_structural(n)})
        for vector in self._vectors:
            self._pair_entries(vector)
        self._set_parameters({n: v for n, v in values.items() if not self._is_structural(n)})

        self.written: dict[str, Element] = {}
        """The model's inputs and conditions that are the FMU's inputs or parameters."""
        self.read: dict[str, Element] = {}
        """Whatever else both have."""
        for name in (*model.names, "profit"):
            self._connect(name)
        for name in model.inputs:
            self._require_input(name)
        for name in self._model_only:
            self._require_no_effect(name)

    def true_values(self) -> dict[str, float]:
        """The inputs and conditions at the start, where the model's declared ones do not hold.

        A parameter belongs to the plant, and the model's value is only a belief about it. An
        FMU's input belongs to the experiment, which starts it at the declared value.
        """
        values = dict(self._model_only)
        for name, element in self.written.items():
            kind = self._model.variables[name].kind
            is_input = kind == "input" or element.variable.causality == "input"
            keeps_own = (kind == "parameter" or not is_input) and bool(element.variable.start)
            if keeps_own or element in self._set_by_user:
                values[name] = float(self.settings.of(element.variable)[element.index])
        return values

    def start_with(self, values: Mapping[str, float]) -> dict[Variable, list[Value]]:
        """All that is to be set before the first step, given the inputs and conditions then."""
        for name, element in self.written.items():
            if self._model.variables[name].kind != "parameter":
                self.settings.set(element, self.as_accepted(name, values[name]))
        return self.settings.changed

    def as_accepted(self, name: str, value: float) -> float:
        """An input goes to the nearest value that the FMU can take, as a valve with steps would."""
        if name in self._model.inputs:
            return self.written[name].variable.nearest(value)
        return value

    def check_change(self, name: str, value: float) -> None:
        """Raise unless this input or condition can take this value during the run."""
        element = self.written.get(name) or self.read.get(name)
        if element is None:
            self._require_no_effect(name)
            return
        variable = element.variable
        if not variable.is_settable_in_run:
            remedy = "export it as an input or a tunable parameter"
            if variable.is_settable_at_start:
                remedy = f"set it in the plant's `parameters`, or {remedy}"
            raise InputError(
                f"{name} cannot change during a run, for the FMU's {variable.name} has "
                f"{variable.role}: {remedy}"
            )
        variable.checked(self.as_accepted(name, value))

    def require_settable_state(self, name: str) -> None:
        element = self.read.get(name)
        if element is None:
            raise InputError(f"the FMU has no variable for the state {name}: map it in `names`")
        variable = element.variable
        if variable.initial != "exact" or not variable.is_settable_at_start:
            raise InputError(
                f"the FMU works out the start of {variable.name} itself: if a parameter of the "
                "FMU gives that value, set it in the plant's `parameters`"
            )

    def _own_name(self, name: str) -> str:
        """The FMU's name for one of the model's."""
        return self._names.get(name, name)

    def _pair_entries(self, vector: str) -> None:
        """A vector of the model meets an array of the FMU of the same length, entry by entry."""
        entries = vector_entries(vector, self._model.variables)
        elements = self.settings.element_names(self._own_name(vector))
        if len(entries) == len(elements):
            for entry, element in zip(entries, elements, strict=True):
                if vector in self._names or entry not in self._variables:
                    self._names.setdefault(entry, element)
        elif vector in self._names:
            raise InputError(
                f"{vector} has {len(entries)} entries, and the FMU's {self._names[vector]} has "
                f"{len(elements)}: map each in `names`, starting with {entries[0]}"
            )

    def _connect(self, name: str) -> None:
        own_name = self._own_name(name)
        element = self.settings.element(own_name)
        if element is None:
            if name in self._names:
                raise unknown("variable of the FMU", own_name, self._variables)
            return
        variable = element.variable
        if not variable.is_signal:
            what = "clocked" if variable.clocked else f"of type {variable.type}"
            raise InputError(
                f"the FMU's {variable.name} is {what}, so it cannot stand for {name}: "
                "map a plain number or Boolean in `names`"
            )
        if name in self._drivers and variable.is_given:
            for other, taken in self.written.items():
                if taken == element:
                    raise InputError(f"{other} and {name} both set {own_name}: check `names`")
            self.written[name] = element
        else:
            self.read[name] = element

    def _require_input(self, name: str) -> None:
        element = self.written.get(name) or self.read.get(name)
        if element is None:
            inputs = [v.name for v in self._variables.values() if v.is_settable_in_run]
            raise InputError(f"{unknown('input of the FMU', name, inputs)}; map it in `names`")
        self.check_change(name, self._model.guess[name])

    def _require_no_effect(self, name: str) -> None:
        """A condition that the FMU lacks may change only what is computed outside it."""
        model = self._model
        outputs = [output for output in model.outputs if output in self.read]
        inside = ca.vertcat(model.residual, model.symbols(outputs))
        if "profit" in self.read:
            inside = ca.vertcat(inside, model.profit)
        if name in model.disturbances or ca.depends_on(inside, model.symbols([name])):
            raise InputError(f"the FMU has no input for {name}: map it in `names`")

    def _is_structural(self, name: str) -> bool:
        variable = self._variables.get(self._own_name(name))
        return variable is not None and variable.causality == "structuralParameter"

    def _set_parameters(self, parameters: dict[str, Any]) -> None:
        for name in parameters:
            try:
                self._set_parameter(name, parameters[name])
            except InputError as error:
                raise InputError(f"in the plant's `parameters`: {error}") from None

    def _set_parameter(self, name: str, value: Any) -> None:
        """`name` is the model's, or else the FMU's."""
        own_name = self._own_name(name)
        if variable := self._variables.get(own_name):
            _require_settable(variable)
            self.settings.set_all(variable, value)
            size = self.settings.size(variable)
            self._set_by_user.update(Element(variable, index) for index in range(size))
        elif element := self.settings.element(own_name):
            _require_settable(element.variable)
            self.settings.set(element, value)
            self._set_by_user.add(element)
        elif elements := self.settings.element_names(own_name):  # FMI 2 has a variable for each.
            entries = one_each(own_name, value, len(elements))
            for element_name, entry in zip(elements, entries, strict=True):
                self._set_parameter(element_name, entry)
        elif name not in self._drivers:
            settable = [v.name for v in self._variables.values() if v.is_settable_at_start]
            raise unknown("parameter", name, [*settable, *self._drivers])
        elif isinstance(value, int | float):
            self._model_only[name] = float(value)
        else:
            raise InputError(f"{name} must be a number, not {value!r}")


def _require_settable(variable: Variable) -> None:
    if not variable.is_settable_at_start:
        raise InputError(
            f"the FMU's {variable.name} cannot be set, for it has {variable.role}: "
            "set the parameters that it follows from"
        )


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a name such as tank.area as a table within a table."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
