"""A filter's three covariances: of the sensors R, of the process Q, and of its first estimate P."""

import numpy as np
from scipy.linalg import block_diag

from rtoloop.hierarchy.named import Array, locate
from rtoloop.layers.estimation.augmentation import Augmentation
from rtoloop.layers.estimation.error_model import ErrorModel
from rtoloop.layers.estimation.options import FilterOptions
from rtoloop.plants.analysis.linear import steady_response
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.model import Model


class ProcessNoise:
    """Over a step of length dt,  Q = G G'  with

        G = [Aw sqrt(q dt),  Bu r]

    where Aw and Bu are the sampled model's columns for the walks and for the inputs. A physical
    walk gains one scale squared in `drift_time`, which sets q; r is `input_noise`.
    """

    def __init__(
        self, options: FilterOptions, model: Model, walks: Augmentation, drift_time: int
    ) -> None:
        self._q = np.r_[
            np.full(walks.physical, 1 / drift_time),
            np.full(walks.biases.shape[1], options.bias_rate**2 / model.sample_time),
        ]
        self._r = options.input_noise * model.scale.take(model.inputs)

    def sampled(self, errors: ErrorModel, ticks: int) -> tuple[Array, Array]:
        """A and G. The first columns of G are those of the physical walks."""
        A, B = errors.sampled(ticks)
        by_walk = A[:, errors.physical.start :] * np.sqrt(self._q * ticks)
        by_input = B[:, : len(self._r)] * self._r
        return A, np.hstack([by_walk, by_input])


def first_covariance(
    errors: ErrorModel, walks: Augmentation, bias_size: float, fitted_change: Array
) -> Array:
    """The plant is likely steady at the start, with its disturbances known to about a scale.

    If they had to be fitted, it may instead be on the move, with the disturbances as declared. So
    the `fitted_change` is in doubt too, apart from the states.
    """
    linear, order = errors.linear, errors.physical.start
    model = linear.point.model
    held = locate(model.states, inventories(model))
    steady_states = steady_response(linear.A, walks.on_states(linear), held)[0][:, : walks.physical]
    through_z = steady_states - errors.states[:, errors.physical]
    steady_z = np.linalg.lstsq(errors.states[:, :order], through_z)[0]
    by_walk = np.vstack([steady_z, np.eye(walks.physical)])
    if_moving = np.zeros(len(by_walk))
    fitted_walks = np.linalg.lstsq(walks.disturbances, fitted_change)[0]
    if_moving[order : order + len(fitted_walks)] = fitted_walks
    physical = by_walk @ by_walk.T + np.outer(if_moving, if_moving)
    return block_diag(physical, bias_size**2 * np.eye(walks.biases.shape[1]))
