"""Co-simulation of the process-control hierarchy: plant, MPC with self-optimizing targets, and RTO.

Only the names listed here, and those that its namespaces list, are public. They load on first use.
"""

from importlib import import_module
from typing import Any

_EXPORTS = {
    "experiments.interface": "compare run load steady optimize",
    "experiments.loss_maps.grid": "loss_map",
    "experiments.soc.subject": "soc_problem",
    "experiments.result": "Result",
    "experiments.sweeps.sweeping": "sweep",
    "experiments.sweeps.result": "Sweep",
    "hierarchy.errors": "InputError SolveError",
    "hierarchy.layer": "Layer",
    "hierarchy.inbox": "Inbox",
    "hierarchy.messages": "Message Measurement Conditions Estimate Setpoints ActiveSet Sensitivities SocTargets Move",
    "plants.plant": "Plant",
    "plants.declaration": "Declaration",
    "plants.linear_plant": "LinearPlant",
    "plants.fmu": "Fmu",
    "plants.disturbances": "Step Ramp Sine RandomWalk",
    "plants.replay": "Replay",
    "layers.estimation.kalman": "KalmanFilter",
    "layers.estimation.extended": "ExtendedKalmanFilter",
    "layers.rto.steady_state": "SteadyStateRTO",
    "layers.rto.hybrid": "HybridRTO",
    "layers.rto.feedback.extremum_seeking": "ExtremumSeeking",
    "layers.rto.feedback.gradient_control": "FeedbackRTO",
    "layers.rto.dynamic": "DynamicRTO",
    "layers.rto.schedule": "SetpointSchedule",
    "layers.control.coordinator": "Coordinator",
    "layers.rto.modifier.layer": "ModifierAdaptation",
    "layers.rto.modifier.variants": "Isope BiasOnly",
    "layers.control.dmc": "DMC",
    "layers.control.direct": "Direct",
    "layers.control.pi": "PI",
    "layers.control.soc_design": "SocDesign",
    "layers.control.tracking_mpc": "TrackingMPC",
    "layers.control.zone_mpc": "ZoneMPC",
    "layers.control.sensitivity_mpc": "SensitivityMPC",
    "layers.control.nonlinear.economic": "EconomicNMPC",
    "layers.control.nonlinear.tracking": "TrackingNMPC",
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
_NAMESPACES = {"plants": "plants", "soc": "layers.soc", "surrogates": "plants.surrogates"}
__all__ = [*_NAMESPACES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _NAMESPACES:
        return import_module(f"rtoloop.{_NAMESPACES[name]}")
    if name not in _MODULES:
        raise AttributeError(f"module 'rtoloop' has no attribute {name!r}")
    return getattr(import_module(f"rtoloop.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
