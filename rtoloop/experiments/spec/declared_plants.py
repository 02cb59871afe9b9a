"""The plant of a steady-state study, however the user gives it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from rtoloop.experiments.spec.catalog import find
from rtoloop.experiments.spec.paths import PLANT_SUFFIX
from rtoloop.experiments.spec.tables import plant_from
from rtoloop.hierarchy.errors import InputError, briefly
from rtoloop.plants.modelling.plant import Plant

PlantLike = Plant | str | Mapping[str, Any]
"""A plant, a built-in name, "file.py:Name", or a table like the `[plant]` of an experiment file."""


def declared_plant(plant: PlantLike) -> Plant:
    if isinstance(plant, type):
        raise InputError(f"pass an instance: {plant.__name__}()")
    found = plant_from(plant) if isinstance(plant, str | Mapping) else plant
    if not isinstance(found, Plant):
        raise InputError(
            f"{briefly(plant)} has no equations: give an rl.Plant, or a name from `rtoloop list`"
        )
    return found


def with_values(plant: PlantLike, settings: Mapping[str, Any]) -> tuple[Plant, dict[str, float]]:
    """The plant, and the settings that are values of its variables.

    A plant that is given by its name takes those settings that are its options.
    """
    values = dict(settings)
    if isinstance(plant, str) and not plant.endswith(PLANT_SUFFIX):
        cls = find("plant", plant)
        if not issubclass(cls, Plant):
            raise InputError(f"{plant} has no equations: derive it from rl.Plant")
        plant = cls(**{key: values.pop(key) for key in cls.model_fields if key in values})
    plant = declared_plant(plant)
    for name, value in values.items():
        if _is_number(value):
            continue
        options = type(plant).model_fields
        if name in options:
            raise InputError(f"{name} is an option: give it where the plant is made")
        raise InputError(
            f"{name} = {value!r} is not a number, and {name} is none of {', '.join(options)}"
        )
    return plant, {name: float(value) for name, value in values.items()}


def _is_number(value: object) -> bool:
    """NumPy's and CasADi's scalars count too."""
    if isinstance(value, bool):
        return False
    return isinstance(value, Real) or getattr(value, "shape", None) in ((), (1, 1))
