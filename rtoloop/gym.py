"""Importing this registers the Gymnasium environment "rtoloop/Experiment-v0"."""

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'rtoloop.gym needs Gymnasium: pip install "rtoloop[gym]"', name=error.name
    ) from None

from rtoloop.experiments.live.learning.environment import ExperimentEnv

__all__ = ["ExperimentEnv"]

gymnasium.register("rtoloop/Experiment-v0", entry_point="rtoloop.gym:ExperimentEnv")
