"""Watches an MPC at work, and detunes it when its model misleads it."""

from dataclasses import dataclass, replace

import numpy as np

from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.named import Array, Names
from rtoloop.layers.control.mpc.moves import Plan, Weights
from rtoloop.layers.predictive.prediction import Grid

_HIGHEST_LEVEL = 4
_FIRST_LAG = 0.05
"""Of the target, as a share of the horizon."""
_SWING = 1.25
"""In scales. An input that turns back by less has not swung."""
_SWINGS = 5
"""So many in a row make an oscillation. The answer to a step has two or three."""
_NOTABLE_ERROR = 1.0
"""In weighted scales. A smaller error may be noise."""
_FIRST_PATIENCE = 20
"""Horizons without trouble before a level is taken back. It doubles if the trouble returns."""


@dataclass(frozen=True)
class Detuning:
    target_lag: float
    """In samples."""
    inputs: float
    moves: float
    """Factors on the input weight and on the move weight."""

    def applied(self, weights: Weights) -> Weights:
        """The zones keep their say against the inputs' targets."""
        return replace(
            weights,
            inputs=self.inputs * weights.inputs,
            moves=self.moves * weights.moves,
            zones=self.inputs**2 * weights.zones,
        )


class Supervisor:
    """Two kinds of trouble each have a level, from 0 to 4.

    When inputs oscillate, the loop's gain is too high for the noise or for the model's errors. The
    first level only filters the disturbances that the target is found for, as in internal model
    control. Each further one doubles that lag and the input weight, and quadruples the move
    weight.

    When the plant does not answer as predicted, the linearisation does not hold on the way to the
    target. Each level doubles both weights, so that the inputs head for their targets with less
    regard for that prediction.
    """

    def __init__(self, inputs: Names, horizon: int) -> None:
        """`horizon` is in samples."""
        self._inputs = inputs
        self._first_lag = _FIRST_LAG * horizon
        self._swings = SwingCounter(len(inputs), horizon)
        self._progress = ProgressCheck()
        self._oscillation = _Level(_FIRST_PATIENCE * horizon)
        self._misprediction = _Level(_FIRST_PATIENCE * horizon)
        self._swings_are_forced = False

    @property
    def detuning(self) -> Detuning:
        level = self._oscillation.value
        slower, direct = 2 ** max(level - 1, 0), 2**self._misprediction.value
        lag = self._first_lag * slower if level else 0.0
        return Detuning(lag, inputs=slower * direct, moves=slower**2 * direct)

    def setpoints_changed(self) -> None:
        """What follows is the answer to that change, and no evidence against the model."""
        self._swings.forget()
        self._progress = ProgressCheck()

    def watch(self, inbox: Inbox, inputs: Array, plan: Plan, grid: Grid) -> None:
        """Take in one sample. `inputs` are the present ones, in scales."""
        swinging = self._swings.count(inputs)
        if swinging is not None and not self._swings_are_forced:
            self._calm_down(inbox, self._inputs[swinging])
        if self._progress.fails(plan, grid) and self._misprediction.rise():
            inbox.note(
                "the plant does not approach its target as predicted, so the inputs now head "
                f"more directly for theirs (level {self._misprediction.value} of {_HIGHEST_LEVEL})",
                "detuned",
            )
        for level in (self._oscillation, self._misprediction):
            if level.wait():
                inbox.note("the loop has been calm, so one level of detuning is taken back")

    def _calm_down(self, inbox: Inbox, name: str) -> None:
        if self._oscillation.rise():
            inbox.note(
                f"{name} oscillates, so the controller now acts more slowly "
                f"(level {self._oscillation.value} of {_HIGHEST_LEVEL})",
                "detuned",
            )
            return
        self._oscillation.value, self._swings_are_forced = 0, True
        inbox.note(
            f"{name} swings however slow the moves are, so a disturbance must drive it; "
            "the usual tuning is back"
        )


class SwingCounter:
    """Counts how often in a row each input turns back, with at most `longest` samples between."""

    def __init__(self, inputs: int, longest: int) -> None:
        self._longest = longest
        self._extremes: list[float] = []
        self._directions = [1.0] * inputs
        self._counts = [0] * inputs
        self._ages = [0] * inputs

    def forget(self) -> None:
        self._counts = [0] * len(self._counts)

    def count(self, inputs: Array) -> int | None:
        """Which input has just completed an oscillation, if any."""
        self._extremes = self._extremes or inputs.tolist()
        for i, value in enumerate(inputs.tolist()):
            self._ages[i] += 1
            advance = self._directions[i] * (value - self._extremes[i])
            if advance > 0:
                self._extremes[i] = value
            elif advance < -_SWING:
                self._counts[i] = self._counts[i] + 1 if self._ages[i] <= self._longest else 1
                self._extremes[i], self._ages[i] = value, 0
                self._directions[i] *= -1
        if max(self._counts) < _SWINGS:
            return None
        swinging = int(np.argmax(self._counts))
        self.forget()
        return swinging


class ProgressCheck:
    """When a plan predicts that a notable error will halve, it looks at that time whether it did.

    A check fails if four fifths of the error are left. A new disturbance can do that once, so
    it takes two in a row.
    """

    def __init__(self) -> None:
        self._samples_left = 0
        self._error = 0.0
        self._failures = 0

    def fails(self, plan: Plan, grid: Grid) -> bool:
        error = plan.error
        if self._samples_left:
            self._samples_left -= 1
            if self._samples_left:
                return False
            has_failed = error > 0.8 * self._error
            self._failures = self._failures + 1 if has_failed else 0

        if error < _NOTABLE_ERROR:
            self._failures = 0
            return False
        # Within the span of the moves, one plan is replaced by the next before it is carried out.
        halved = (plan.predict_errors() < error / 2) & (grid.points > grid.moves[-1])
        if halved.any():
            self._samples_left, self._error = int(grid.points[halved.argmax()]), error
        if self._failures < 2:
            return False
        self._failures = 0
        return True


class _Level:
    """It falls by one after `patience` samples in which it has not been raised."""

    def __init__(self, patience: int) -> None:
        self.value = 0
        self._patience = patience
        self._calm_samples = 0
        self._has_fallen = False

    def rise(self) -> bool:
        """Returns whether it could."""
        self._calm_samples = 0
        if self._has_fallen:
            self._patience, self._has_fallen = 2 * self._patience, False
        if self.value == _HIGHEST_LEVEL:
            return False
        self.value += 1
        return True

    def wait(self) -> bool:
        """Let one sample pass. Returns whether the level fell."""
        self._calm_samples += 1
        if not self.value or self._calm_samples < self._patience:
            return False
        self.value -= 1
        self._calm_samples, self._has_fallen = 0, True
        return True
