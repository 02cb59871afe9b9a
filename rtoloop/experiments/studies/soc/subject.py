"""From anything that describes a plant to its local design problem."""

import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from math import comb
from typing import Any

import numpy as np

from rtoloop.experiments.studies.soc.reduced_space import ReducedSpace, sample_edges
from rtoloop.experiments.studies.soc.steady_runs import SteadyRuns
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Names, shared
from rtoloop.layers.soc.layer import SocDesign, reduced_problem
from rtoloop.layers.soc.problem import SocProblem
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import Optimum, nominal_optimum
from rtoloop.plants.analysis.sensitivity import sensitivities
from rtoloop.plants.fitting.outline import Outline
from rtoloop.plants.fitting.surrogate import Surrogate
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.process.black_box import BlackBox, Stepper

_POOR_FIT = 0.02


@dataclass(frozen=True)
class Subject:
    name: str
    problem: SocProblem
    active: Names | None = None
    """None for plain matrices."""
    unit: str = ""
    stand_in: str = ""
    fit: dict[str, float] = field(default_factory=dict)
    """Each Kriging model's cross-validation error."""
    optimum: Optimum | None = None
    """Only of a plant's own equations."""


def soc_problem(
    plant: Any,
    measurements: Sequence[str] | None = None,
    *,
    inputs: Sequence[str] | None = None,
    model: Plant | None = None,
) -> SocProblem:
    """The design problem at the nominal optimum, in the degrees of freedom that the active limits leave.

    `inputs` names those that stand for them as u. A black box needs a `model` for its names, limits and sensors.
    """
    return subject_of(plant, measurements, inputs, model).problem


def subject_of(
    plant: Any,
    measurements: Sequence[str] | None,
    inputs: Sequence[str] | None = None,
    model: Plant | None = None,
) -> Subject:
    is_box = not isinstance(plant, Plant)
    if isinstance(plant, type) or (
        is_box and not isinstance(plant, BlackBox) and not hasattr(plant, "step")
    ):
        raise InputError(
            "give an instance of an rl.Plant, an rl.Fmu, or an object with a method step(values, seconds)"
        )
    if is_box == (model is None):
        raise InputError(
            "a black box, and nothing else, needs a `model` for its names, limits and sensors"
        )
    if isinstance(plant, Outline) and not isinstance(plant, Surrogate):
        raise InputError("an outline has no equations: give it as the `model` of a black box")
    described, free = model_of(model or plant), None if inputs is None else tuple(inputs)
    names = _candidates(
        described, measurements, sensors_only=is_box or isinstance(plant, Surrogate)
    )
    if is_box:
        box = plant if isinstance(plant, BlackBox) else Stepper(simulator=plant)
        subject = _of_black_box(box, described, names, free, required=measurements is not None)
    else:
        subject = _at(nominal_optimum(described), names, free)
    unit = f"{described.profit_unit or 'profit'}/{described.plant.time_unit}"
    return replace(subject, name=described.name, unit=unit, stand_in=getattr(plant, "stand_in", ""))


def _at(optimum: Optimum, names: Names, free: Names | None) -> Subject:
    is_fitted = isinstance(optimum.model.plant, Surrogate)
    fit = _validate(optimum) if is_fitted else {}
    problem = reduced_problem(optimum.model, sensitivities(optimum), optimum.active, names, free)
    return Subject("", problem, optimum.active, fit=fit, optimum=None if is_fitted else optimum)


def _of_black_box(
    box: BlackBox, model: Model, names: Names, free: Names | None, required: bool
) -> Subject:
    with closing(SteadyRuns(box, model)) as runs:
        space = ReducedSpace(runs, model, free)
        if (silent := [name for name in names if name not in runs.reported]) and (
            required or silent == list(names)
        ):
            raise InputError(
                f"the black box does not report {silent[0]}: return it from step, or leave it out"
            )
        if silent:
            warnings.warn(
                f"the black box does not report {', '.join(silent)}: left out", stacklevel=2
            )
        names = shared(names, runs.reported)
        if not space.free:
            no_gain, none = np.zeros((len(names), 0)), np.zeros(0)
            return Subject(
                "",
                SocProblem(no_gain, no_gain, none, none, none, model.noise.take(names), names),
                space.active,
            )
        optimum = space.optimum(names)
    subject = _at(optimum, names, None if optimum.active else space.free)
    return replace(subject, active=space.active + optimum.active)


def _candidates(model: Model, measurements: Sequence[str] | None, sensors_only: bool) -> Names:
    """Samples give an input no scale from which its error could follow, so there it must be declared a sensor."""
    available = (
        model.measurements
        if sensors_only
        else tuple(dict.fromkeys(model.measurements + model.inputs))
    )
    if measurements is None:
        measurements = SocDesign().tuned(model.plant.tuning).measurements or available
    require_known("measurement", measurements, available)
    if not measurements:
        raise InputError(
            "too few measurements: there are none; list the sensors and their errors under `noise`"
        )
    return tuple(measurements)


def _validate(optimum: Optimum) -> dict[str, float]:
    surrogate = optimum.model.plant
    assert isinstance(surrogate, Surrogate)
    if edges := sample_edges(optimum):
        raise InputError(
            f"the best point lies at the edge of the samples ({', '.join(edges)}), which is no limit: "
            "sample around the optimum, or state the limit"
        )
    if surrogate.models[surrogate.profit].trend < 2:
        wanted = 2 * comb(len(surrogate.drivers) + 2, 2)
        warnings.warn(
            f"Juu may be far off: it takes about {wanted} well-spread samples", stacklevel=2
        )
    fit = {name: kriging.cross_validate().relative for name, kriging in surrogate.models.items()}
    if poor := [f"{name} by {error:.0%}" for name, error in fit.items() if error > _POOR_FIT]:
        warnings.warn(
            f"cross-validation misses {', '.join(poor)} of the spread: take more samples",
            stacklevel=2,
        )
    return fit
