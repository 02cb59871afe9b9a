"""From a declared plant to the model that solvers and layers work with."""

import threading
from collections.abc import Hashable
from typing import Any
from weakref import WeakValueDictionary

from rtoloop.plants.analysis.timescales import find_timescales
from rtoloop.plants.modelling.dependencies import snapshot
from rtoloop.plants.modelling.equations import Equations
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.modelling.plant import Plant

_MOST_MODELS = 16


class _Cache(threading.local):
    """One for each thread, so that runs side by side share no solver."""

    def __init__(self) -> None:
        self.models: dict[Hashable, Model] = {}
        """By the plant's class, options and equations."""
        self.fingerprints: dict[Hashable, Hashable] = {}
        """Of the equations, by the plant's options and all else that its `declare` reads."""
        self.by_own_plant: WeakValueDictionary[Hashable, Model] = WeakValueDictionary()
        """Every model that is still in use, by the identity and options of its `plant`."""


_cache = _Cache()


def new_model(plant: Plant) -> Model:
    """A model that shares nothing with any other."""
    return _built(plant, Equations(plant))


def model_of(plant: Plant, truth: bool = False) -> Model:
    """The model of a plant. In one thread, plants that declare the same share it and its solvers.

    Whenever something that `declare` reads may have changed, it runs again to show whether the
    equations have. A model's own `plant` stands for that model, and costs no such check.

    The `truth` of a run is a second copy, since solvers keep the last point that they saw.
    """
    options = _options(plant)
    if not truth and (own := _cache.by_own_plant.get((id(plant), options))):
        return own

    equations = None
    dependencies = type(plant) if _is_rtoloops_own(plant) else snapshot(plant)
    fingerprint = _cache.fingerprints.get((options, dependencies))
    if fingerprint is None:
        equations = Equations(plant)
        fingerprint = equations.fingerprint()
    if dependencies is not None:
        _remember(_cache.fingerprints, (options, dependencies), fingerprint)

    key = type(plant), options, fingerprint, truth
    model = _cache.models.get(key)
    if model is None or _options(model.plant) != options:
        model = _built(plant, equations or Equations(plant))
        twin = _cache.models.get((*key[:-1], not truth))
        if twin is not None and _options(twin.plant) == options:
            model.shared_numbers = twin.shared_numbers
        if not truth:
            _cache.by_own_plant[id(model.plant), _options(model.plant)] = model
    _remember(_cache.models, key, model)
    return model


def _remember(cache: dict[Hashable, Any], key: Hashable, value: object) -> None:
    """When the cache is full, what has gone unused the longest is dropped."""
    cache.pop(key, None)
    cache[key] = value
    if len(cache) > _MOST_MODELS:
        del cache[next(iter(cache))]


def _built(plant: Plant, equations: Equations) -> Model:
    """The model gets a copy of the plant, so that the user is free to change theirs."""
    own_plant = plant.model_copy()
    vars(own_plant)["parameters"] = dict(plant.parameters)
    return Model(own_plant, equations, find_timescales)


def _options(plant: Plant) -> Hashable:
    """All that a model takes from a plant, apart from its declaration."""
    return repr(plant), plant.time_unit, plant.sample_time


def _is_rtoloops_own(plant: Plant) -> bool:
    """The equations of such a plant depend on its options alone."""
    modules = type(plant).__module__, getattr(plant.declare, "__module__", None)
    return all(str(module).startswith("rtoloop.plants.") for module in modules)
