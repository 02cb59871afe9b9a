"""From anything that describes a plant to its local model at the optimum."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rtoloop.experiments.spec.declared_plants import PlantLike, declared_plant
from rtoloop.experiments.spec.tables import plant_from
from rtoloop.experiments.studies.soc.fitted import cross_validation_errors
from rtoloop.experiments.studies.soc.flat_inputs import hold_flat_inputs
from rtoloop.experiments.studies.soc.reduced_space import ReducedSpace
from rtoloop.experiments.studies.soc.steady_runs import SteadyRuns
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Names, shared
from rtoloop.layers.soc.layer import SocDesign
from rtoloop.layers.soc.problem import SocProblem
from rtoloop.layers.soc.reduction import reduced_problem
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import Optimum, nominal_optimum
from rtoloop.plants.analysis.sensitivity import sensitivities
from rtoloop.plants.fitting.outline import Outline
from rtoloop.plants.fitting.surrogate import Surrogate
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.process.black_box import BlackBox, Stepper


@dataclass(frozen=True)
class LocalModel:
    """The matrices that a design works on, and what is known of where they come from."""

    problem: SocProblem
    name: str = ""
    active: Names | None = None
    """The active limits. None for plain matrices."""
    flat_inputs: Names = ()
    """They do not affect the cost, and are held where they are."""
    unit: str = ""
    """Of the loss."""
    stand_in: str = ""
    cross_validation: dict[str, float] = field(default_factory=dict)
    """Each Kriging model's error."""
    optimum: Optimum | None = None
    """Only of a plant's own equations."""


def soc_problem(
    plant: Any,
    measurements: Sequence[str] | None = None,
    *,
    inputs: Sequence[str] | None = None,
    model: PlantLike | None = None,
) -> SocProblem:
    """The design problem at the nominal optimum, in the inputs that the active limits leave free.

    `inputs` names those that stand as u. A black box needs a `model` for its names, limits and
    sensors. An input that does not affect the profit is held, with a warning.
    """
    local = local_model_of(plant, measurements, inputs, model)
    if local.flat_inputs and inputs is None:
        names = ", ".join(local.flat_inputs)
        warnings.warn(f"held, since the profit is flat in them: {names}", stacklevel=2)
    return local.problem


def local_model_of(
    plant: Any,
    measurements: Sequence[str] | None,
    inputs: Sequence[str] | None = None,
    model: PlantLike | None = None,
) -> LocalModel:
    if isinstance(plant, str | Mapping):
        plant = plant_from(plant)
    if isinstance(model, str | Mapping):
        model = declared_plant(model)
    _require_described(plant, model)
    described = model_of(model or plant)
    free = None if inputs is None else tuple(inputs)
    has_equations = isinstance(plant, Plant) and not isinstance(plant, Surrogate)
    candidates = _candidates(described, measurements, with_inputs=has_equations)
    if isinstance(plant, Plant):
        local = _at_optimum(nominal_optimum(described), candidates, free, free)
    else:
        box = plant if isinstance(plant, BlackBox) else Stepper(simulator=plant)
        local = _of_black_box(box, described, candidates, free, needs_all=measurements is not None)
    unit = f"{described.profit_unit or 'profit'}/{described.plant.time_unit}"
    return replace(local, name=described.name, unit=unit, stand_in=getattr(plant, "stand_in", ""))


def _require_described(plant: Any, model: Plant | None) -> None:
    is_usable = isinstance(plant, Plant | BlackBox) or hasattr(plant, "step")
    if isinstance(plant, type) or not is_usable:
        raise InputError(
            "give an instance of an rl.Plant, an rl.Fmu, "
            "or an object with a method step(values, seconds)"
        )
    if isinstance(plant, BlackBox) and plant.is_live:
        raise InputError("a live plant cannot be driven to and fro: design on its model")
    needs_model = not isinstance(plant, Plant)
    if needs_model != (model is not None):
        raise InputError(
            "a black box, and nothing else, needs a `model` for its names, limits and sensors"
        )
    if isinstance(plant, Outline) and not isinstance(plant, Surrogate):
        raise InputError("an outline has no equations: give it as the `model` of a black box")


def _candidates(model: Model, measurements: Sequence[str] | None, with_inputs: bool) -> Names:
    """Samples give an input no scale for its error, so there it must be declared as a sensor."""
    available = model.measurements
    if with_inputs:
        available = tuple(dict.fromkeys(model.measurements + model.inputs))
    if measurements is None:
        measurements = SocDesign().tuned(model.plant.tuning).measurements or available
    require_known("measurement", measurements, available)
    if not measurements:
        raise InputError(
            "too few measurements: there are none; list the sensors and their errors under `noise`"
        )
    return tuple(measurements)


def _at_optimum(
    optimum: Optimum, candidates: Names, inputs: Names | None, free: Names | None
) -> LocalModel:
    """`inputs` stand as u, unless they are flat. Those that the user named are `free`."""
    is_fitted = isinstance(optimum.model.plant, Surrogate)
    errors = cross_validation_errors(optimum) if is_fitted else {}
    local, flat = hold_flat_inputs(optimum, sensitivities(optimum), free)
    if inputs is not None:
        inputs = tuple(name for name in inputs if name not in flat)
    return LocalModel(
        reduced_problem(optimum.model, local, optimum.active + flat, candidates, inputs),
        active=optimum.active,
        flat_inputs=flat,
        cross_validation=errors,
        optimum=None if is_fitted else optimum,
    )


def _of_black_box(
    box: BlackBox, model: Model, candidates: Names, free: Names | None, needs_all: bool
) -> LocalModel:
    with closing(SteadyRuns(box, model)) as runs:
        space = ReducedSpace(runs, model, free)
        candidates = _reported(candidates, runs.reported, needs_all)
        if not space.free:
            return LocalModel(_with_no_input(model, candidates), active=space.active)
        optimum = space.optimum(candidates)
    local = _at_optimum(optimum, candidates, None if optimum.active else space.free, free)
    return replace(local, active=space.active + optimum.active)


def _reported(candidates: Names, reported: Names, needs_all: bool) -> Names:
    missing = [name for name in candidates if name not in reported]
    if missing and (needs_all or len(missing) == len(candidates)):
        raise InputError(
            f"the black box does not report {missing[0]}: return it from step, or leave it out"
        )
    if missing:
        warnings.warn(f"the black box does not report {', '.join(missing)}: left out", stacklevel=2)
    return shared(candidates, reported)


def _with_no_input(model: Model, sensors: Names) -> SocProblem:
    no_gain, empty = np.zeros((len(sensors), 0)), np.zeros(0)
    return SocProblem(no_gain, no_gain, empty, empty, empty, model.noise.take(sensors), sensors)
