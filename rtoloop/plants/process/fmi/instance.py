"""A loaded FMU, called only as the standard's state machine allows.

    instantiate -> set parameters -> initialisation mode: set inputs -> get
                -> (set -> step -> get) ... -> terminate -> free

After an error it is only freed, and after a fatal one it is not called at all.
"""

import ctypes
import os
import sys
import tempfile
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, chdir, suppress
from functools import cache
from itertools import count
from typing import Any
from weakref import WeakValueDictionary

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.plants.process.fmi.description import Description
from rtoloop.plants.process.fmi.variables import Value, Variable

_WARNING, _DISCARD, _ERROR, _FATAL = 1, 2, 3, 4
"""The statuses that an FMI function returns."""
_MESSAGES_KEPT = 5

_LOADING = threading.Lock()
"""FMPy changes the working directory, which all threads share, while it loads a library."""
_NUMBERS = count(1)
_LOGS: WeakValueDictionary[str, deque[str]] = WeakValueDictionary()
"""The log of each FMI 2 instance, by its name."""


class _DiscardError(SolveError):
    """The FMU did not do all that it was asked, but may still be called."""


class Instance(ABC):
    """Times are in the FMU's own unit, and start at zero."""

    def __init__(self, description: Description) -> None:
        self.log: deque[str] = deque(maxlen=_MESSAGES_KEPT)
        """The warnings and errors that the FMU has written, for the caller to take."""
        self._description = description
        self._name = f"{description.identifier}_{next(_NUMBERS)}"
        self._folder = tempfile.TemporaryDirectory(prefix="rtoloop-fmu-")
        self._fmu: Any = None
        self._initialised = False
        self._worst_status = 0

    def start(self, values: Mapping[Variable, list[Value]]) -> None:
        """Load and initialise it with these start values."""
        try:
            self._load()
            self._initialise(values)
        except Exception as error:  # FMPy raises plain Exceptions.
            cause = " ".join([str(error), *self.log])
            with suppress(Exception):
                self.close()
            raise InputError(f"cannot start {self._description.file.name}: {cause}") from None

    def get(self, variable_type: str, references: list[int], size: int) -> list[float]:
        """The values of variables of one type, with `size` entries in all."""
        getter = getattr(self._fmu, f"get{variable_type}")
        if size == len(references):
            return self._call(getter, references)
        return self._call(getter, references, size)

    def set(self, variable: Variable, entries: list[Value]) -> None:
        self._call(getattr(self._fmu, f"set{variable.type}"), [variable.reference], entries)

    @abstractmethod
    def do_step(self, time: float, length: float) -> float | None:
        """Returns the time that it reached if it asks to end the simulation there."""

    def close(self) -> None:
        fmu, self._fmu = self._fmu, None
        with ExitStack() as afterwards:  # Each is done even if one before it fails.
            afterwards.callback(self._folder.cleanup)
            if fmu is not None:
                afterwards.callback(self._free, fmu)
                if self._initialised and self._worst_status < _ERROR:
                    self._call(fmu.terminate)

    def _free(self, fmu: Any) -> None:
        if self._worst_status != _FATAL:
            fmu.freeInstance()

    @abstractmethod
    def _instantiate(self, **arguments: Any) -> Any:
        """FMPy's object for it."""

    @abstractmethod
    def _prepare(self, sizes: Mapping[Variable, list[Value]]) -> None:
        """What comes between instantiation and the start values."""

    def _load(self) -> None:
        import fmpy

        description = self._description
        fmpy.extract(str(description.file), self._folder.name)
        with _LOADING, chdir(os.getcwd()):  # FMPy does not change back if the load fails.
            self._fmu = self._instantiate(
                guid=description.token,
                modelIdentifier=description.identifier,
                unzipDirectory=self._folder.name,
                instanceName=self._name,
            )
        if description.trouble_categories:
            self._call(self._fmu.setDebugLogging, True, description.trouble_categories)

    def _initialise(self, values: Mapping[Variable, list[Value]]) -> None:
        self._prepare({v: values[v] for v in values if v.causality == "structuralParameter"})
        for variable, entries in values.items():
            if variable.causality not in ("input", "structuralParameter"):
                self.set(variable, entries)
        self._call(self._fmu.enterInitializationMode)
        for variable, entries in values.items():
            if variable.causality == "input":  # FMI 2 allows this no earlier.
                self.set(variable, entries)
        self._call(self._fmu.exitInitializationMode)
        self._initialised = True

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except _call_exception() as error:
            self._worst_status = max(self._worst_status, error.status)
            reason = " ".join(self.log) or "it gave no reason"
            self.log.clear()
            failure = _DiscardError if error.status == _DISCARD else SolveError
            raise failure(f"the FMU failed in {error.function}: {reason}") from None


def _incomplete(error: _DiscardError) -> SolveError:
    return SolveError(f"{error}; it could not finish a step, so try a shorter `max_step`")


class _Fmi2(Instance):
    def _instantiate(self, **arguments: Any) -> Any:
        from fmpy.fmi2 import FMU2Slave

        _LOGS[self._name] = self.log
        fmu = FMU2Slave(**arguments)
        fmu.instantiate(callbacks=_fmi2_callbacks())
        return fmu

    def _prepare(self, sizes: Mapping[Variable, list[Value]]) -> None:
        self._call(self._fmu.setupExperiment)

    def do_step(self, time: float, length: float) -> float | None:
        try:
            self._call(self._fmu.doStep, time, length)
        except _DiscardError as error:
            if (reached := self._time_of_requested_end()) is None:
                raise _incomplete(error) from None
            return reached
        return None

    def _time_of_requested_end(self) -> float | None:
        from fmpy.fmi2 import fmi2LastSuccessfulTime, fmi2Terminated

        with suppress(_DiscardError):  # That is how an FMU says that it keeps no such status.
            if self._call(self._fmu.getBooleanStatus, fmi2Terminated):
                return self._call(self._fmu.getRealStatus, fmi2LastSuccessfulTime)
        return None


class _Fmi3(Instance):
    def _instantiate(self, **arguments: Any) -> Any:
        from fmpy.fmi3 import FMU3Slave

        def write(environment: Any, status: int, category: bytes, message: bytes) -> None:
            if status >= _WARNING:
                self.log.append(_text(message))

        fmu = FMU3Slave(**arguments)
        fmu.instantiate(logMessage=write)
        return fmu

    def _prepare(self, sizes: Mapping[Variable, list[Value]]) -> None:
        if sizes:
            self._call(self._fmu.enterConfigurationMode)
            for variable, entries in sizes.items():
                self.set(variable, entries)
            self._call(self._fmu.exitConfigurationMode)

    def do_step(self, time: float, length: float) -> float | None:
        # FMPy's own doStep loses these answers when the status is "discard".
        event, terminate, early = ctypes.c_bool(), ctypes.c_bool(), ctypes.c_bool()
        reached = ctypes.c_double(time + length)
        answers = [ctypes.byref(answer) for answer in (event, terminate, early, reached)]
        never_steps_back = True
        fmu = self._fmu
        try:
            self._call(fmu.fmi3DoStep, fmu.component, time, length, never_steps_back, *answers)
        except _DiscardError as error:
            if not terminate.value:
                raise _incomplete(error) from None
        if terminate.value:
            return reached.value
        if early.value:
            raise SolveError("the FMU returned early from a step, although that was not allowed")
        return None


def instance_of(description: Description) -> Instance:
    """Not yet started."""
    return _Fmi2(description) if description.major_version == 2 else _Fmi3(description)


@cache
def _call_exception() -> Any:
    from fmpy.fmi1 import FMICallException

    return FMICallException


@cache
def _fmi2_callbacks() -> Any:
    """One set for the process, for FMPy's proxy that formats messages keeps a single logger."""
    from fmpy import calloc, fmi2, free

    def write(environment: Any, name: bytes, status: int, category: bytes, message: bytes) -> None:
        if status < _WARNING:
            return
        if (log := _LOGS.get(_text(name))) is None:
            print(_text(message), file=sys.stderr)
        else:
            log.append(_text(message))

    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(write)
    callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(calloc)
    callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(free)
    with suppress(OSError):  # Where FMPy has no proxy, messages keep their % placeholders.
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(ctypes.byref(callbacks))
    return callbacks


def _text(raw: bytes | None) -> str:
    return (raw or b"").decode(errors="replace").strip()
