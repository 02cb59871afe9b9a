"""An FMI 2 or 3 co-simulation unit as a black box, through FMPy."""

import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from rtoloop.hierarchy.clock import SECOND, UNITS
from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.process.black_box import BlackBox

_LARGEST = 2**31
"""Bytes, unpacked."""


class Fmu(BlackBox):
    """Its real variables meet the model's by name. Loading an FMU runs its native code."""

    file: Path
    names: dict[str, str] = {}
    """The FMU's name for each of the model's variables, and for "profit", where they differ."""
    time_unit: Literal["s", "min", "h", "d"] = "s"
    """Of the FMU's clock."""

    def open(self, model: Model, values: Mapping[str, float]) -> Any:
        return _Instance(self, model, values)


def _description(file: Path) -> Any:
    try:
        import fmpy
    except ImportError:
        raise InputError('an FMU needs FMPy: install rtoloop with its "fmu" extra') from None
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _LARGEST:
                raise ValueError("it unpacks to more than 2 GiB")
        description = fmpy.read_model_description(str(file), validate=False)
    except Exception as error:  # FMPy raises plain Exceptions.
        raise InputError(f"cannot read {file} as an FMU: {error}") from None
    if description.coSimulation is None or description.fmiVersion[0] not in "23":
        raise InputError(f"{file.name} must be an FMI 2 or 3 co-simulation FMU: export it as one")
    return description


class _Instance:
    def __init__(self, fmu: Fmu, model: Model, values: Mapping[str, float]) -> None:
        description = _description(fmu.file)
        variables = {v.name: v for v in description.modelVariables if v.type in ("Real", "Float64")}
        require_known("variable of the model", fmu.names, (*model.names, "profit"))
        require_known("variable of the FMU", fmu.names.values(), variables)
        require_known(
            "input of the FMU", [fmu.names.get(name, name) for name in model.inputs], variables
        )
        met = {
            n: variables[own]
            for n in (*model.names, "profit")
            if (own := fmu.names.get(n, n)) in variables
        }
        self._given = {
            name: v
            for name, v in met.items()
            if name in values and v.causality in ("input", "parameter")
        }
        self._read = {
            name: variable.valueReference for name, variable in met.items() if name not in values
        }
        self._must_reach = {
            name for name in model.inputs + model.disturbances if name not in self._given
        }
        self._values, self._time, self._unit = dict(values), 0.0, UNITS[fmu.time_unit] / SECOND
        self._folder = tempfile.TemporaryDirectory()
        try:
            self._start(fmu.file, description)
        except Exception as error:
            raise InputError(f"cannot start {fmu.file.name}: {error}") from None

    def _start(self, file: Path, description: Any) -> None:
        import fmpy

        folder = fmpy.extract(str(file), self._folder.name)
        self._slave = slave = fmpy.instantiate_fmu(folder, description, "CoSimulation")
        if description.fmiVersion.startswith("2"):
            self._set, self._get = slave.setReal, slave.getReal
            slave.setupExperiment(startTime=0.0)
        else:
            self._set, self._get = slave.setFloat64, slave.getFloat64
        self._set(
            [v.valueReference for v in self._given.values()],
            [self._values[name] for name in self._given],
        )
        slave.enterInitializationMode()
        slave.exitInitializationMode()

    def step(self, values: Mapping[str, float], seconds: float) -> dict[str, float]:
        from fmpy.fmi1 import FMICallException

        changed = [name for name, value in values.items() if value != self._values[name]]
        if lost := self._must_reach.intersection(changed):
            raise InputError(
                f"the FMU has no input for {', '.join(sorted(lost))}: map it in `names`"
            )
        self._values = dict(values)
        try:
            for name in self._given.keys() & changed:
                self._set([self._given[name].valueReference], [values[name]])
            if seconds:
                self._slave.doStep(self._time, seconds / self._unit)
                self._time += seconds / self._unit
            return dict(zip(self._read, self._get(list(self._read.values())), strict=True))
        except FMICallException as error:
            raise SolveError(f"the FMU failed: {error}") from None

    def close(self) -> None:
        self._slave.freeInstance()
        self._folder.cleanup()
