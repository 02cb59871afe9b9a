"""A layer that turns its messages into an array, and an array into messages.

The environment and a trained policy share it, so a policy is scored as it was trained.
"""

from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from rtoloop.experiments.live.learning.axes import Axes, Ranges
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Kinds, Layer, Output, Ports
from rtoloop.hierarchy.messages import (
    ActiveSet,
    Conditions,
    Estimate,
    Measurement,
    Message,
    Move,
    Sensitivities,
    Setpoints,
)
from rtoloop.hierarchy.named import Array, Names, Vector, overlap
from rtoloop.layers.rto.optimiser import SteadyOptimiser, announced_conditions
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.model import Model

Sends = Literal["moves", "setpoints", "optimum"]
Variables = list[str] | Ranges | None

_WRITES: dict[Sends, Kinds] = {
    "moves": (Move,),
    "setpoints": (Setpoints,),
    "optimum": (Setpoints, ActiveSet, Sensitivities),
}
_OPEN_SIDE = 10
"""In scales: how far an action reaches where there is no limit. By default, that is its value."""
_OBSERVED_REACH = 1e4
"""In half-widths. Gymnasium wants finite bounds, and only a plant that runs away meets these."""


class Agent(Layer):
    """What an agent sees, and what its actions mean."""

    observations: Variables = None
    """Sensors, inputs, prices and limits, which are the default, and "estimate:NAME" or
    "setpoint:NAME". A table gives each a range (low, high): by default, nominal ± one scale."""
    actions: Variables = None
    """By default the inputs, or for "optimum" the disturbances. A table gives each a range (low,
    high): by default its limits, or a disturbance's span. Actions are cut off there."""
    sends: Sends = "moves"
    """What the actions are: "moves" of the inputs, "setpoints" for the layers below, or the
    conditions whose "optimum" is sent down, with its active set and sensitivities."""
    scaled: bool = True
    """Whether each range is mapped to [-1, 1]. If not, arrays are in the plant's units."""

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        vars(self)["stage"] = "control" if self.sends == "moves" else "optimise"

    def ports(self) -> Ports:
        sources = {_split(name)[0] for name in self.observations or ()}
        reads: Kinds = (Measurement, Estimate) if "estimate" in sources else (Measurement,)
        hears_setpoints = "setpoint" in sources or self.sends == "setpoints"
        may_read: Kinds = (Conditions, Setpoints) if hears_setpoints else (Conditions,)
        return Ports(reads, may_read, _WRITES[self.sends])

    def start(self, model: Model) -> None:
        inputs = model.inputs if self.inputs is None else tuple(self.inputs)
        self.observer = Observer(model, self.observations, self.scaled)
        self.actor = Actor(model, inputs, self.sends, self.actions, self.scaled)

    def receive(self, message: Message) -> bool:
        self.observer.receive(message)
        return super().receive(message)

    def chosen_defaults(self) -> dict[str, Any]:
        used = {"observations": self.observer.axes.ranges, "actions": self.actor.axes.ranges}
        return {key: ranges for key, ranges in used.items() if getattr(self, key) != ranges}


class Policy(Agent):
    """A trained policy as a layer. An environment's `layer` makes the one that fits it."""

    name = "policy"

    policy: Any = None
    """A function from an observation to an action, or an object with Stable-Baselines3's
    `predict`. A subclass may override `act` instead."""

    def start(self, model: Model) -> None:
        is_usable = callable(self.policy) or hasattr(self.policy, "predict")
        if not is_usable and type(self).act is Policy.act:
            raise InputError(
                "`policy` must be a function of the observation, or have a method `predict`"
            )
        super().start(model)

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        """Runs share a trained model. It only predicts, and may hold its open environments."""
        memo = {} if memo is None else memo
        if hasattr(self.policy, "predict"):
            memo[id(self.policy)] = self.policy
        return super().__deepcopy__(memo)

    def act(self, observation: Array) -> ArrayLike:
        """The policy's action for this observation."""
        if hasattr(self.policy, "predict"):
            action, _ = self.policy.predict(observation, deterministic=True)
            return action
        return self.policy(observation)

    def step(self, inbox: Inbox) -> Output:
        return self.actor.messages(self.act(self.observer.observation(inbox.now)), inbox)


class Observer:
    """Holds the last finite value of each observed variable. At first that is its middle."""

    def __init__(self, model: Model, observations: Variables, scaled: bool) -> None:
        self.controllable = tuple(dict.fromkeys(model.measurements + model.inputs))
        """What a controller that sees only the sensors can hold at a setpoint."""
        plain = tuple(dict.fromkeys(self.controllable + model.announced))
        names = plain if observations is None else tuple(observations)
        if not names:
            raise InputError("`observations` is empty: name a sensor")
        by_source: dict[str, dict[str, int]] = {"": {}, "estimate": {}, "setpoint": {}}
        for place, name in enumerate(names):
            source, variable = _split(name)
            kind = "variable" if source else "sensor, input, price or limit"
            require_known(kind, [variable], model.names if source else plain)
            by_source[source][variable] = place
        self._sources = {
            source: (tuple(places), np.array(list(places.values()), dtype=int))
            for source, places in by_source.items()
        }
        ranges = _ranges(names, observations, lambda name: _usual_range(model, _split(name)[1]))
        self.axes = Axes(ranges, scaled, _OBSERVED_REACH)
        self.dtype = np.float32 if scaled else np.float64
        self._values = self.axes.middle.copy()
        self._setpoints: Setpoints | None = None

    def receive(self, message: Message) -> None:
        """Each message counts, for an analyser may report between two of the agent's turns."""
        if isinstance(message, Measurement):
            self._take("", message.values)
            self._take("", message.inputs)
        elif isinstance(message, Conditions):
            self._take("", message.values)
        elif isinstance(message, Estimate):
            self._take("estimate", message.values)
        elif isinstance(message, Setpoints):
            self._setpoints = message

    def observation(self, now: int) -> Array:
        if self._setpoints is not None:
            self._take("setpoint", self._setpoints.at(now))
        return self.axes.entries(self._values).astype(self.dtype)

    def _take(self, source: str, vector: Vector) -> None:
        names, places = self._sources[source]
        observed, in_vector = overlap(names, vector.names)
        new = vector.array[in_vector]
        known = np.isfinite(new)
        self._values[places[observed][known]] = new[known]


class Actor:
    """Makes the messages of an action. `inputs` are those that the agent's layer decides."""

    def __init__(
        self, model: Model, inputs: Names, sends: Sends, actions: Variables, scaled: bool
    ) -> None:
        default, kind, allowed = {
            "moves": (inputs, "input", inputs),
            "setpoints": (inputs, "variable", model.names),
            "optimum": (model.disturbances, "disturbance or parameter", model.conditions),
        }[sends]
        names = default if actions is None else tuple(actions)
        require_known(kind, names, allowed)
        if not names:
            raise InputError(f"the agent has nothing to set: name a {kind} in `actions`")
        self.axes = Axes(_ranges(names, actions, lambda name: _reach(model, name)), scaled, 1)
        self._sends = sends
        self._optimiser = None
        if sends == "optimum":
            self._optimiser = SteadyOptimiser(model, inputs, {}, {}, holds_if_infeasible=True)

    def messages(self, action: ArrayLike, inbox: Inbox) -> Output:
        values = self.axes.values(action)
        if self._optimiser is not None:
            conditions = announced_conditions(self._optimiser.model, inbox).updated(values)
            present = inbox[Measurement].inputs
            optimum = self._optimiser.solve_or_compromise(inbox, conditions, {}, present)
            return self._optimiser.decide(optimum, {})
        if self._sends == "moves":
            return Move(values)
        if (above := inbox.get(Setpoints)) is None:
            return Setpoints(values)
        # It is a link in a chain, and passes on the setpoints that are not its own.
        return Setpoints({**above.at(inbox.now), **values}, revision=above.revision)


def _split(observation: str) -> tuple[str, str]:
    """Its source and its variable. A limit such as "T:max" has a colon too, but no source."""
    source, _, variable = observation.partition(":")
    return (source, variable) if source in ("estimate", "setpoint") else ("", observation)


def _ranges(
    names: Names, given: Variables, default: Callable[[str], tuple[float, float]]
) -> Ranges:
    if isinstance(given, dict):
        return given
    if len(set(names)) < len(names):
        raise InputError(f"a name stands twice in {list(names)}: give each once")
    return {name: default(name) for name in names}


def _usual_range(model: Model, name: str) -> tuple[float, float]:
    nominal, scale = nominal_state(model)[name], model.scale[name]
    return nominal - scale, nominal + scale


def _reach(model: Model, name: str) -> tuple[float, float]:
    """How far an action may go: to the nominal limits, and never beyond the physical range."""
    if name in model.conditions:
        return model.span(name)
    declared = model.guess.values
    low, high = declared.get(f"{name}:min", -np.inf), declared.get(f"{name}:max", np.inf)
    nominal = min(max(nominal_state(model)[name], low), high)
    if low == -np.inf:
        low = nominal - _OPEN_SIDE * model.scale[name]
    if high == np.inf:
        high = nominal + _OPEN_SIDE * model.scale[name]
    lowest, highest = model.variables[name].range
    return max(low, lowest), min(high, highest)
