"""Simulate the window for given noises, with the slopes of all that is fitted or bounded."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.estimation.extended import NonlinearObserver
from rtoloop.layers.estimation.late_readings import Arrivals
from rtoloop.layers.estimation.moving_horizon.bounds import Bounds
from rtoloop.layers.estimation.recursion import Recursion, Step


@dataclass(frozen=True)
class Belief:
    """The estimate of (s, m) as it was sent at one time, and a factor L of its covariance L L'."""

    observer: NonlinearObserver
    expected: Array
    L: Array


@dataclass
class Stage:
    """One step of the window. Its noises are G w, where each entry of w has variance 1."""

    before: Belief
    step: Step
    G: Array
    """The process noise, and any jump that the prompt readings revealed."""
    G_late: Array
    """Any jump that the late readings revealed."""
    linearised: NonlinearObserver
    """Where this step last ended. Its linearisation serves until the estimate moves far away."""


def count_unknowns(stages: Sequence[Stage]) -> int:
    noises = sum(stage.G.shape[1] + stage.G_late.shape[1] for stage in stages)
    return int(stages[0].before.L.shape[1] + noises)


class Shot:
    """The window's path for the unknowns w: the error of its first estimate, then each noise.

    To first order, a change dw turns `residuals` into  residuals - J dw,  in noise levels, and
    `excess` into  excess + H dw,  in scales.
    """

    def __init__(
        self, stages: Sequence[Stage], recursion: Recursion, bounds: Bounds, w: Array
    ) -> None:
        first = stages[0].before
        self.w = w
        self.observer = copy(first.observer)
        self.expected = first.expected
        self._recursion, self._bounds = recursion, bounds
        self._size = self.observer.errors.size
        self._slopes = np.zeros((len(first.L), len(w)))
        """Of (s, m) by w."""
        self._used = 0
        """How many of the unknowns have acted so far."""
        self._fitted: list[tuple[Array, Array]] = []
        self._bounded: list[tuple[Array, Array]] = []

        self._disturb(first.L)
        self._note_bounds()
        for stage in stages:
            self._pass(stage)
        self.residuals, self.J = map(np.concatenate, zip(*self._fitted, strict=True))
        self.excess, self.H = map(np.concatenate, zip(*self._bounded, strict=True))

    @property
    def cost(self) -> float:
        return float(self.w @ self.w + self.residuals @ self.residuals) / 2

    def _pass(self, stage: Stage) -> None:
        observer, step, size = self.observer, stage.step, self._size
        arrivals = step.arrivals
        observer.adopt_linearisation(stage.linearised)
        observer.integrate(step.inputs, step.conditions, step.ticks)
        if step.ticks:
            A = self._recursion.transition(observer.errors, step.ticks).A
            self._slopes[:size] = A @ self._slopes[:size]
        self._disturb(stage.G)
        observer.relinearise_if_far()
        stage.linearised = copy(observer)

        present = np.flatnonzero(np.isfinite(arrivals.prompt))
        errors = (arrivals.prompt - observer.readings())[present]
        self._note_readings(present, errors, observer.errors.C[present] @ self._slopes[:size])
        if arrivals.late_samples:
            self._disturb(stage.G_late)
            errors = arrivals.late - self.expected[arrivals.late_samples]
            slopes = self._slopes[size:][arrivals.late_samples]
            self._note_readings(np.array(arrivals.late_sensors), errors, slopes)
        if arrivals.sampled or len(self.expected):
            self._renew_memory(arrivals)
        self._note_bounds()

    def _disturb(self, G: Array) -> None:
        """Add G times the next of the unknowns to (s, m)."""
        own = slice(self._used, self._used + G.shape[1])
        self._used = own.stop
        self._slopes[:, own] = G
        if self.w[own].any():
            change = G @ self.w[own]
            self.observer.shift(change[: self._size])
            self.expected = self.expected + change[self._size :]

    def _renew_memory(self, arrivals: Arrivals) -> None:
        new = self.observer.readings()[arrivals.sampled]
        self.expected = np.concatenate([self.expected[arrivals.kept], new])
        of_s, of_m = np.vsplit(self._slopes, [self._size])
        of_new = self.observer.errors.C[arrivals.sampled] @ of_s
        self._slopes = np.vstack([of_s, of_m[arrivals.kept], of_new])

    def _note_readings(self, sensors: Array, errors: Array, slopes: Array) -> None:
        noise = self._recursion.sensor_noise[sensors]
        self._fitted.append((errors / noise, slopes / noise[:, None]))

    def _note_bounds(self) -> None:
        bounds, size = self._bounds, self._size
        by_s = self.observer.errors.variables(bounds.rows)[:, :size]
        slopes = bounds.weights[:, None] * by_s @ self._slopes[:size]
        self._bounded.append((bounds.excess(self.observer.values), slopes))
