from . import plants, soc, surrogates
from .experiments.commands.checking import check
from .experiments.commands.listing import catalog
from .experiments.commands.project import new
from .experiments.commands.reports import report
from .experiments.live.learning.agent import Policy
from .experiments.live.opcua.serving import serve
from .experiments.results.result import Result
from .experiments.run.interface import compare, load, run
from .experiments.spec.conversion import load_experiment
from .experiments.spec.experiment import Experiment
from .experiments.spec.reference.schema import experiment_schema
from .experiments.studies.adp.training import train
from .experiments.studies.identification.identifying import identify
from .experiments.studies.loss_maps.mapping import loss_map
from .experiments.studies.points.inspection import linearize, variables
from .experiments.studies.points.solving import optimize, steady
from .experiments.studies.soc.designing import soc_design
from .experiments.studies.soc.local_model import soc_problem
from .experiments.studies.sweeps.result import Sweep
from .experiments.studies.sweeps.sweeping import sweep
from .experiments.studies.tuning.tuning import tune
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
from .hierarchy.named import Vector
from .layers.control.adp.layer import ADP
from .layers.control.coordinator import Coordinator
from .layers.control.direct import Direct
from .layers.control.dmc import DMC
from .layers.control.excitation import TestSignal
from .layers.control.mpc.sensitivity import SensitivityMPC
from .layers.control.mpc.tracking import TrackingMPC
from .layers.control.mpc.zone import ZoneMPC
from .layers.control.nmpc.economic import EconomicNMPC
from .layers.control.nmpc.tracking import TrackingNMPC
from .layers.control.pi.console import Console
from .layers.control.pi.layer import PI
from .layers.estimation.extended import ExtendedKalmanFilter
from .layers.estimation.fitting import Fit, ParameterEstimator
from .layers.estimation.kalman import KalmanFilter
from .layers.estimation.moving_horizon.layer import MovingHorizonEstimator
from .layers.rto.dynamic.layer import DynamicRTO
from .layers.rto.feedback.extremum_seeking import ExtremumSeeking
from .layers.rto.feedback.feedback_rto import FeedbackRTO
from .layers.rto.hybrid import HybridRTO
from .layers.rto.modifier.layer import ModifierAdaptation
from .layers.rto.modifier.variants import BiasOnly, Isope
from .layers.rto.schedule import SetpointSchedule
from .layers.rto.steady.detection import SteadyStateDetector
from .layers.rto.steady.layer import SteadyStateRTO
from .layers.rto.steady.reconciliation import Reconciler
from .layers.rto.steady.window import Window
from .layers.soc.layer import SocDesign
from .plants.modelling.declaration import Declaration
from .plants.modelling.linear_plant import LinearPlant
from .plants.modelling.model import Model, Point
from .plants.modelling.plant import Plant
from .plants.process.disturbances import Ramp, RandomWalk, Sine, Step
from .plants.process.draws import Draw
from .plants.process.fmu import Fmu
from .plants.process.opcua.plant import OpcUa
from .plants.process.random_variation import RandomVariation
from .plants.process.replay import Replay
from .plants.process.upsets import Upset

__all__ = [
    "ADP",
    "DMC",
    "PI",
    "ActiveSet",
    "BiasOnly",
    "Conditions",
    "Console",
    "Coordinator",
    "Declaration",
    "Direct",
    "Draw",
    "DynamicRTO",
    "EconomicNMPC",
    "Estimate",
    "Experiment",
    "ExtendedKalmanFilter",
    "ExtremumSeeking",
    "FeedbackRTO",
    "Fit",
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
    "Model",
    "ModifierAdaptation",
    "Move",
    "MovingHorizonEstimator",
    "OpcUa",
    "ParameterEstimator",
    "Plant",
    "Point",
    "Policy",
    "Ramp",
    "RandomVariation",
    "RandomWalk",
    "Reconciler",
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
    "SteadyStateDetector",
    "SteadyStateRTO",
    "Step",
    "Sweep",
    "TestSignal",
    "TrackingMPC",
    "TrackingNMPC",
    "Upset",
    "Vector",
    "Window",
    "ZoneMPC",
    "catalog",
    "check",
    "compare",
    "experiment_schema",
    "identify",
    "linearize",
    "load",
    "load_experiment",
    "loss_map",
    "new",
    "optimize",
    "plants",
    "report",
    "run",
    "serve",
    "soc",
    "soc_design",
    "soc_problem",
    "steady",
    "surrogates",
    "sweep",
    "train",
    "tune",
    "variables",
]
