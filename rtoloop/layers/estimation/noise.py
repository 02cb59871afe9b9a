"""A filter's three covariances: of the sensors R, of the process Q, and of its first estimate P."""

from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
from scipy.linalg import block_diag

from rtoloop.hierarchy.errors import InputError, unknown
from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.layers.estimation.augmentation import Augmentation
from rtoloop.layers.estimation.error_model import ErrorModel
from rtoloop.layers.estimation.options import FilterOptions
from rtoloop.plants.analysis.linear import discretise, steady_response
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.model import Model


@dataclass(frozen=True)
class NoiseLevels:
    """Standard deviations, in the variables' own units. Those of a rate are for one time unit."""

    sensors: Vector
    drifts: Array
    """Of the estimated conditions' random walks."""
    first_conditions: Array
    """Of their first estimates."""
    states: Array
    """Of the noise on each state's derivative."""
    first_states: Array
    """Of each state's first estimate, apart from what follows from the conditions."""
    inputs: Array
    leak: float
    """In a leak's own size."""
    bias: float
    """In noise levels."""

    @property
    def on_states(self) -> Array:
        """A column for each state that has noise or a first error of its own."""
        return _columns(np.maximum(self.states, self.first_states))


def noise_levels(
    options: FilterOptions, model: Model, estimated: Names, measured: Names, drift_time: int
) -> NoiseLevels:
    """By default, a condition is known to a scale at first, and wanders by one in `drift_time`."""
    scales = model.scale.only(estimated)
    drift = np.sqrt(model.time_unit / drift_time)
    of_states = Vector(model.states, np.zeros(len(model.states)))
    kind, moving = "state or estimated condition", model.states + estimated
    sensor_noise = _by_name("sensor_noise", options.sensor_noise, "sensor", model.measurements)
    process_noise = _by_name("process_noise", options.process_noise, kind, moving)
    initial_error = _by_name("initial_error", options.initial_error, kind, moving)
    return NoiseLevels(
        sensors=model.noise.updated(sensor_noise).only(measured),
        drifts=Vector(estimated, drift * scales.array).updated(process_noise).array,
        first_conditions=scales.updated(initial_error).array,
        states=of_states.updated(process_noise).array,
        first_states=of_states.updated(initial_error).array,
        inputs=options.input_noise * model.scale.take(model.inputs),
        leak=drift,
        bias=options.bias_rate * np.sqrt(model.time_unit / model.sample_time),
    )


def _by_name(option: str, levels: Mapping[str, float], kind: str, names: Names) -> dict[str, float]:
    """With the patterns written out. A later entry overrides an earlier one."""
    found: dict[str, float] = {}
    for pattern, level in levels.items():
        matches = [name for name in names if name == pattern or fnmatchcase(name, pattern)]
        if not matches:
            raise InputError(f"{option}: {unknown(kind, pattern, names)}")
        found |= dict.fromkeys(matches, level)
    return found


class ProcessNoise:
    """Over a step of length dt,  Q = G G'  with

        G = [Aw q sqrt(dt),  Bu r,  Bx e / sqrt(dt)]

    Aw, Bu and Bx are the sampled model's columns for the walks, for the inputs and for an error
    in the states' derivatives. q, r and e are their noise levels.
    """

    def __init__(self, levels: NoiseLevels, walks: Augmentation) -> None:
        physical = walks.from_conditions(levels.drifts, levels.leak)
        self.physical = slice(physical.shape[1])
        """The columns of G that the physical walks make."""
        self._q = block_diag(physical, levels.bias * np.eye(walks.biases.shape[1]))
        self._r = levels.inputs
        self._e = _columns(levels.states)

    def sampled(self, errors: ErrorModel, ticks: int) -> tuple[Array, Array]:
        """A and G, for a step of at least one tick."""
        dt = ticks / errors.linear.point.model.time_unit
        by_input = errors.B[:, : len(self._r)] * self._r
        by_state = errors.from_states(self._e) / np.sqrt(dt)
        A, held = discretise(errors.A, np.hstack([by_input, by_state]), dt)
        by_walk = A[:, errors.physical.start :] @ self._q * np.sqrt(dt)
        return A, np.hstack([by_walk, held])


def first_covariance(
    errors: ErrorModel,
    walks: Augmentation,
    levels: NoiseLevels,
    bias_size: float,
    recent_change: Array,
) -> Array:
    """The plant is likely steady at the start, so its states' errors follow its disturbances'.

    If they had to be fitted, or have just stepped, it may instead be on the move. So that
    `recent_change` is in doubt too, apart from the states.
    """
    linear, order = errors.linear, errors.physical.start
    model = linear.point.model
    held = locate(model.states, inventories(model))
    steady_states, _ = steady_response(linear.compact_A, walks.on_states(linear), held)
    through_z = steady_states[:, : walks.physical] - errors.states[:, errors.physical]
    steady_z = np.linalg.lstsq(errors.states[:, :order], through_z)[0]
    by_walk = np.vstack([steady_z, np.eye(walks.physical)])
    if_steady = by_walk @ walks.from_conditions(levels.first_conditions, leak=1.0)
    if_moving = np.zeros(len(by_walk))
    recent_walks = np.linalg.lstsq(walks.disturbances, recent_change)[0]
    if_moving[order : order + len(recent_walks)] = recent_walks
    physical = if_steady @ if_steady.T + np.outer(if_moving, if_moving)
    P = block_diag(physical, bias_size**2 * np.eye(walks.biases.shape[1]))
    by_state = errors.from_states(_columns(levels.first_states))
    return P + by_state @ by_state.T


def _columns(levels: Array) -> Array:
    """diag(levels), without its empty columns."""
    return levels[:, None] * np.equal.outer(np.arange(len(levels)), np.flatnonzero(levels))
