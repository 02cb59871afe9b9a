"""A small cascade-forward network (Straus 2018, chapters 11 and 14).

Each layer sees the standardised point z and all the layers before it, and so does the output:

    f_0 = [1, z],        f_k = [f_k-1, tanh(f_k-1 W_k)],        y = f_last v

With theta all the weights and e the errors at the samples, the fit minimises

    |e|^2 + decay |theta|^2

by Levenberg and Marquardt's method. The decay follows from the samples, by MacKay's evidence rule.
So the network follows exact samples closely and smooths noisy ones, and no sample is held back.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.fitting.regressor import Regressor, Validation

_MOST_WEIGHTS = 2000
"""A step factorises a dense matrix of this order."""
_STEPS_PER_DECAY = 20
"""The evidence rule holds at a minimum, so the weights get some steps to approach one."""
_FIRST_DECAY, _LEAST_DECAY = 1e-3, 1e-12
_FIRST_DAMPING, _MOST_DAMPING = 1e-2, 1e10
_DAMPING_FALL, _DAMPING_RISE = 3.0, 2.0
"""After a step that succeeds, and one that fails (Transtrum and Sethna's delayed gratification)."""


class Network(Regressor):
    """A model of `values` at the rows of `sites`, with `layers` of so many tanh neurons each.

    The `seed` draws the first weights, and training takes at most `steps` steps.
    """

    def __init__(
        self,
        sites: ArrayLike,
        values: ArrayLike,
        *,
        layers: Sequence[int] = (5, 5),
        steps: int = 400,
        seed: int = 0,
    ) -> None:
        super().__init__(sites, values)
        count, inputs = self.sites.shape
        if np.ndim(layers) != 1 or not all(n == int(n) and n > 0 for n in layers) or steps < 1:
            raise InputError(
                "give a network's `layers` as numbers of neurons, such as (5, 5), "
                "and a positive number of `steps`"
            )
        if count < inputs + 2:
            raise InputError(
                f"too few samples: a network of {inputs} inputs takes at least {inputs + 2}"
            )
        self.layers = tuple(int(neurons) for neurons in layers)
        self._steps, self._seed = steps, seed
        self._cascade = _Cascade(inputs, self.layers)
        if self._cascade.size > _MOST_WEIGHTS:
            raise InputError(
                f"this network has {self._cascade.size} weights, and the most is {_MOST_WEIGHTS}: "
                "take fewer neurons, or reduce the inputs by PLS"
            )
        z = self._standardised(self.sites)
        y = (self.values - self._value_mean) / self._value_deviation
        self._theta = _trained(self._cascade, self._cascade.first_weights(seed), z, y, steps)

    def expression(self, point: Any) -> Any:
        *hidden, v = self._cascade.matrices(self._theta)
        f = ca.vertcat(1, (point - self._site_mean) / self._site_deviation)
        for W in hidden:
            f = ca.vertcat(f, ca.tanh(ca.DM(W.T) @ f))
        return self._value_mean + self._value_deviation * (ca.DM(v.T) @ f)

    def cross_validate(self, folds: int | None = None) -> Validation:
        """Train again without each of `folds` groups, by default five."""
        fit = partial(Network, layers=self.layers, steps=self._steps, seed=self._seed)
        return self._validated_by_refitting(fit, folds)


class _Cascade:
    """The network's shape, and its equations for any weights theta at the rows of z."""

    def __init__(self, inputs: int, layers: tuple[int, ...]) -> None:
        seen = np.cumsum([1 + inputs, *layers])
        self._shapes = list(zip(seen, [*layers, 1], strict=True))
        self._ends = np.cumsum([rows * columns for rows, columns in self._shapes])
        self.size = int(self._ends[-1])

    def first_weights(self, seed: int) -> Array:
        """Each neuron starts within the bend of its tanh, and the output at zero."""
        random = np.random.default_rng(seed)
        *hidden, (features, _) = self._shapes
        drawn = [random.normal(0, rows**-0.5, rows * columns) for rows, columns in hidden]
        return np.concatenate([*drawn, np.zeros(features)])

    def matrices(self, theta: Array) -> list[Array]:
        """Each W, and then v."""
        parts = np.split(theta, self._ends[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def predict(self, theta: Array, z: Array) -> Array:
        *hidden, v = self.matrices(theta)
        return self._features(hidden, z) @ v[:, 0]

    def jacobian(self, theta: Array, z: Array) -> Array:
        """dy/dtheta in rows, by back-propagation."""
        *hidden, v = self.matrices(theta)
        f = self._features(hidden, z)
        dy_df = np.tile(v.T, (len(z), 1))
        blocks = [f]
        for W in reversed(hidden):
            seen, neurons = W.shape
            own = slice(seen, seen + neurons)
            dy_dsum = dy_df[:, own] * (1 - f[:, own] ** 2)
            dy_df[:, :seen] += dy_dsum @ W.T
            blocks.insert(0, (f[:, :seen, None] * dy_dsum[:, None, :]).reshape(len(z), -1))
        return np.hstack(blocks)

    def _features(self, hidden: list[Array], z: Array) -> Array:
        f = np.column_stack([np.ones(len(z)), z])
        for W in hidden:
            f = np.hstack([f, np.tanh(f @ W)])
        return f


def _trained(cascade: _Cascade, theta: Array, z: Array, y: Array, steps: int) -> Array:
    """A step solves  (J'J + (decay + damping) I) change = J'e - decay theta."""
    decay, damping = _FIRST_DECAY, _FIRST_DAMPING
    e = y - cascade.predict(theta, z)
    for step in range(1, steps + 1):
        J = cascade.jacobian(theta, z)
        JJ = J.T @ J
        if step % _STEPS_PER_DECAY == 0:
            decay = _likeliest_decay(JJ, e, theta, decay)
        cost, descent = e @ e + decay * theta @ theta, J.T @ e - decay * theta
        while damping < _MOST_DAMPING:
            trial = theta + _solved(JJ, decay + damping, descent)
            trial_e = y - cascade.predict(trial, z)
            if trial_e @ trial_e + decay * trial @ trial < cost:
                theta, e = trial, trial_e
                damping = max(damping / _DAMPING_FALL, _LEAST_DECAY)
                break
            damping *= _DAMPING_RISE
        else:  # It is at the minimum for this decay.
            earlier, decay = decay, _likeliest_decay(JJ, e, theta, decay)
            if np.isclose(decay, earlier, rtol=0.01, atol=0):
                break
            damping = _FIRST_DAMPING
    return theta


def _solved(JJ: Array, ridge: float, descent: Array) -> Array:
    """No step at all, where rounding leaves the matrix indefinite."""
    try:
        factor = cho_factor(JJ + ridge * np.eye(len(JJ)), check_finite=False)
    except LinAlgError:
        return np.zeros_like(descent)
    return cho_solve(factor, descent, check_finite=False)


def _likeliest_decay(JJ: Array, e: Array, theta: Array, decay: float) -> float:
    """The noise's variance over the weights':  (|e|^2 / (N - gamma)) / (|theta|^2 / gamma).

    Here gamma counts the weights that the N samples determine.
    """
    eigenvalues = np.maximum(np.linalg.eigvalsh(JJ), 0)
    gamma = (eigenvalues / (eigenvalues + decay)).sum()
    noise = e @ e / max(len(e) - gamma, 1)
    return float(max(noise * gamma / max(theta @ theta, _LEAST_DECAY), _LEAST_DECAY))
