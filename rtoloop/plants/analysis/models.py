"""From a declared plant to the model that solvers and layers work with."""

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.modelling.plant import Plant

_MODELS: dict[tuple[type, str, bool], Model] = {}


def new_model(plant: Plant) -> Model:
    """A model that shares nothing with any other."""
    return Model(plant, _nominal_time_constants)


def model_of(plant: Plant, truth: bool = False) -> Model:
    """The model of a plant. Equal plants share one, and with it their solvers.

    The `truth` of a run is a second copy, since solvers keep the last point that they saw.
    """
    key = type(plant), repr(plant), truth
    if key not in _MODELS:
        if len(_MODELS) >= 16:
            del _MODELS[next(iter(_MODELS))]
        _MODELS[key] = new_model(plant)
    return _MODELS[key]


def _nominal_time_constants(model: Model) -> Array:
    return linearise(nominal_state(model)).time_constants
