"""Two older methods, which are special cases of modifier adaptation."""

from typing import Literal

from rtoloop.layers.estimation.fitting import ParameterEstimator
from rtoloop.layers.rto.modifier.layer import ModifierAdaptation
from rtoloop.plants.modelling.model import Model


class Isope(ModifierAdaptation):
    """Fits the uncertain parameters as the two-step method does, then corrects the gradients that
    are still wrong."""

    name = "isope"

    def _estimator(self, model: Model) -> ParameterEstimator:
        if self.estimator.estimate is not None:
            return self.estimator
        return self.estimator.model_copy(update={"estimate": list(self._uncertain(model))})


class BiasOnly(ModifierAdaptation):
    """Shifts the model's limits by the measured offsets. It ends feasible, and optimal if the
    limits fix all inputs."""

    name = "bias-only"

    form: Literal["bias-only"] = "bias-only"
    """No gradients are learnt."""
