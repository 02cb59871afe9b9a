"""Declaring a model, and all that derives from it: simulation, steady states, optimum, sensitivities."""

from importlib import import_module
from typing import Any

_MODULES = {
    "AmmoniaLoop": "ammonia_loop",
    "AmmoniaReactor": "ammonia_reactor",
    "BTX": "btx",
    "C3Splitter": "c3_splitter",
    "Evaporator": "evaporator",
    "LinearColumn": "linear_column",
    "ReactorColumn": "reactor_column",
    "ReactorFlash": "reactor_flash",
    "TwoUnits": "two_units",
    "WilliamsOtto": "williams_otto",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'rtoloop.plants' has no attribute {name!r}")
    return getattr(import_module(f"rtoloop.plants.builtin.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
