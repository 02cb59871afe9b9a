"""An experiment as a Gymnasium environment.

The reward of a step is what these totals of the run's accounts gain in it:

    return = profit - inventory_loss - off_spec_loss = optimal_profit - loss

A black box has no optimum to price them by. There, return = profit - off_spec_charge.
"""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from rtoloop.experiments.live.learning.agent import Policy, Sends, Variables
from rtoloop.experiments.live.learning.axes import Axes
from rtoloop.experiments.live.learning.place import Learner, find_place
from rtoloop.experiments.results.result import Result
from rtoloop.experiments.run.stepping import SteppedRun
from rtoloop.experiments.spec.conversion import load_experiment
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array

Info = dict[str, Any]
_SEEDS = 2**31
"""An episode without a seed draws one below this."""


class ExperimentEnv(gymnasium.Env[Array, Array]):
    """An episode is a run of the experiment, in which an agent takes the place of layers.

    `experiment` and `settings` are as for `rl.run`. The agent replaces the `layer` with this label
    in the `strategy`, or without a `layer` all of them. `every`, `observations`, `actions`, `sends`
    and `scaled` are the options of `rl.Policy`. `trip_cost` is taken off the reward of a step in
    which the plant trips or halts.

    The agent steps at the period of the layer that it replaces. Without a `layer`, that is the
    period of the `strategy`'s fastest controller, or else that of the sensors. By default it
    observes the sensors, inputs, prices and limits, and any setpoints that the replaced layer
    followed. Each entry holds its last finite value, and may leave its range. Actions are cut off
    at theirs.

    A step's `info` holds the `time`, the `profit` and `loss` so far, and as `violation` the
    integral of all limits' violations, in scales. The last step's also holds the `status`.
    """

    metadata = {"render_modes": []}

    def __init__(
        self,
        experiment: Experiment | str | Path,
        settings: Mapping[str, Any] | None = None,
        *,
        strategy: str | None = None,
        layer: str | None = None,
        every: str | None = None,
        observations: Variables = None,
        actions: Variables = None,
        sends: Sends | None = None,
        scaled: bool = True,
        trip_cost: float | None = None,
    ) -> None:
        if trip_cost is not None and not 0 <= trip_cost < math.inf:
            raise InputError(f"trip_cost is a loss of profit: give zero or more, not {trip_cost}")
        self.experiment = load_experiment(experiment, settings)
        options = {"every": every, "observations": observations, "actions": actions, "sends": sends}
        given = {key: value for key, value in options.items() if value is not None}
        self._place, learner = find_place(
            self.experiment, strategy, layer, given | {"scaled": scaled}
        )
        self._trip_cost = trip_cost
        self._action_axes = learner.actor.axes
        self._episode: _Episode | None = None

        self.observations = learner.observer.axes.ranges
        """The name and range of each entry of an observation."""
        self.actions = learner.actor.axes.ranges
        """The name and range of each entry of an action."""
        self.observation_space = _space(learner.observer.axes, learner.observer.dtype)
        self.action_space = _space(learner.actor.axes, learner.observer.dtype)

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Array, Info]:
        """Begin the run that `rl.run` makes with this seed. Without one, the next is drawn."""
        super().reset(seed=seed)
        if seed is None:
            seed = int(self.np_random.integers(_SEEDS))
        self.close()
        scenario, strategies = self._place.prepared(
            self.experiment.model_copy(update={"seed": seed})
        )
        run = SteppedRun(scenario, strategies, with_user_files=False)
        learner = self._place.learner_in(strategies)
        self._episode = episode = _Episode(run, learner, scenario.known, scenario.plant.time_unit)
        return episode.observation(), {"seed": seed}

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, Info]:
        """A trip or a halt of the plant terminates the episode. Its duration truncates it."""
        episode = self._episode
        if episode is None or episode.is_over:
            raise gymnasium.error.ResetNeeded("no episode is under way: call reset()")
        if not np.isfinite(np.asarray(action, dtype=float)).all():
            raise InputError(f"the action {action!r} is not finite: check the policy")
        reward, info = episode.step(action)
        truncated = info.get("status") == "done"
        terminated = episode.is_over and not truncated
        if terminated:
            reward -= self._cost_of_trip(episode.earned)
        return episode.observation(), reward, terminated, truncated, info

    def close(self) -> None:
        if self._episode is not None:
            self._episode.run.close()
            self._episode = None

    def action_for(self, values: Mapping[str, float]) -> Array:
        """The action that sets these values, which are in the plant's units."""
        if missing := [name for name in self.actions if name not in values]:
            raise InputError(f"an action sets {', '.join(missing)} too: give a value for each")
        return self._action_axes.entries(np.array([values[name] for name in self.actions]))

    def result(self) -> Result:
        """The result of the present episode, with its plots and verdict. This ends the episode."""
        if self._episode is None:
            raise gymnasium.error.ResetNeeded("no episode has begun: call reset()")
        self._episode.is_over = True
        return self._episode.run.result()

    def layer(self, policy: Any) -> Policy:
        """A layer in which this policy sees and acts as the agent does here."""
        return Policy(policy=policy, **self._place.options)

    def with_policy(self, policy: Any, name: str = "policy") -> Experiment:
        """The experiment with one more strategy, which has this policy in the agent's place."""
        if name in self.experiment.strategies:
            raise InputError(f"the experiment has a strategy {name!r} already: give another name")
        added = {name: self._place.with_layer(self.layer(policy))}
        strategies = self.experiment.strategies | added
        return Experiment(**self.experiment.given() | {"strategies": strategies})

    def _cost_of_trip(self, earned: float) -> float:
        if self._trip_cost is None and earned < 0:
            warnings.warn(
                "the plant tripped or halted, and its rewards are negative, so an agent gains by "
                "ending an episode early: give a trip_cost",
                stacklevel=3,
            )
        return self._trip_cost or 0.0


class _Episode:
    """A run that stands at the agent's turn, and what its rewards have come to."""

    def __init__(self, run: SteppedRun, learner: Learner, has_losses: bool, time_unit: int) -> None:
        self.run = run
        self._learner = learner
        self._charges = ("inventory_loss", "off_spec_loss") if has_losses else ("off_spec_charge",)
        self._time_unit = time_unit
        self.earned = 0.0
        self.is_over = False
        """Whether the agent has been told so. A run may end before the agent's first turn."""
        self._inbox = run.next_turn()

    def observation(self) -> Array:
        observer = self._learner.observer
        if self.run.last_reading is not None:
            observer.receive(self.run.last_reading)
        return observer.observation(self.run.now)

    def step(self, action: ArrayLike) -> tuple[float, Info]:
        """The reward, and the totals so far."""
        run = self.run
        if self._inbox is not None:
            try:
                run.send(self._learner.actor.messages(action, self._inbox))
            except SolveError as error:  # As for any layer, its last messages hold.
                self._inbox.note(str(error), "failure")
                run.send(None)
            self._inbox = run.next_turn()

        totals = run.totals()
        info: Info = {"time": run.now / self._time_unit}
        info |= {key: totals[key] for key in ("profit", "loss", "violation")}
        if run.outcome is not None:
            self.is_over = True
            info |= {key: run.outcome[key] for key in ("time", "status")}
        before, self.earned = self.earned, totals["profit"] - totals.take(self._charges).sum()
        return float(self.earned - before), info


def _space(axes: Axes, dtype: Any) -> Box:
    low, high = axes.bounds
    return Box(low.astype(dtype), high.astype(dtype), dtype=dtype)
