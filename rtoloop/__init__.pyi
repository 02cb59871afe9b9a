from . import plants, soc, surrogates
from .experiments.interface import compare, load, optimize, run, steady
from .experiments.loss_maps.grid import loss_map
from .experiments.result import Result
from .experiments.soc.subject import soc_problem
from .experiments.sweeps.result import Sweep
from .experiments.sweeps.sweeping import sweep
from .hierarchy.errors import InputError, SolveError
from .hierarchy.inbox import Inbox
from .hierarchy.layer import Layer
from .hierarchy.messages import (
    ActiveSet,
    Conditions,
    Estimate,
    Measurement,
    Message,
    Move,
    Sensitivities,
    Setpoints,
    SocTargets,
)
from .layers.control.coordinator import Coordinator
from .layers.control.direct import Direct
from .layers.control.dmc import DMC
from .layers.control.nonlinear.economic import EconomicNMPC
from .layers.control.nonlinear.tracking import TrackingNMPC
from .layers.control.pi import PI
from .layers.control.sensitivity_mpc import SensitivityMPC
from .layers.control.soc_design import SocDesign
from .layers.control.tracking_mpc import TrackingMPC
from .layers.control.zone_mpc import ZoneMPC
from .layers.estimation.extended import ExtendedKalmanFilter
from .layers.estimation.kalman import KalmanFilter
from .layers.rto.dynamic import DynamicRTO
from .layers.rto.feedback.extremum_seeking import ExtremumSeeking
from .layers.rto.feedback.gradient_control import FeedbackRTO
from .layers.rto.hybrid import HybridRTO
from .layers.rto.modifier.layer import ModifierAdaptation
from .layers.rto.modifier.variants import BiasOnly, Isope
from .layers.rto.schedule import SetpointSchedule
from .layers.rto.steady_state import SteadyStateRTO
from .plants.declaration import Declaration
from .plants.disturbances import Ramp, RandomWalk, Sine, Step
from .plants.fmu import Fmu
from .plants.linear_plant import LinearPlant
from .plants.plant import Plant
from .plants.replay import Replay

__all__ = [
    "DMC",
    "PI",
    "ActiveSet",
    "BiasOnly",
    "Conditions",
    "Coordinator",
    "Declaration",
    "Direct",
    "DynamicRTO",
    "EconomicNMPC",
    "Estimate",
    "ExtendedKalmanFilter",
    "ExtremumSeeking",
    "FeedbackRTO",
    "Fmu",
    "HybridRTO",
    "Inbox",
    "InputError",
    "Isope",
    "KalmanFilter",
    "Layer",
    "LinearPlant",
    "Measurement",
    "Message",
    "ModifierAdaptation",
    "Move",
    "Plant",
    "Ramp",
    "RandomWalk",
    "Replay",
    "Result",
    "Sensitivities",
    "SensitivityMPC",
    "SetpointSchedule",
    "Setpoints",
    "Sine",
    "SocDesign",
    "SocTargets",
    "SolveError",
    "SteadyStateRTO",
    "Step",
    "Sweep",
    "TrackingMPC",
    "TrackingNMPC",
    "ZoneMPC",
    "compare",
    "load",
    "loss_map",
    "optimize",
    "plants",
    "run",
    "soc",
    "soc_problem",
    "steady",
    "surrogates",
    "sweep",
]
