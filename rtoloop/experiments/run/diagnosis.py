"""What can be found out about an experiment before it runs, and would not stop it."""

from collections.abc import Iterator

import casadi as ca

from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.spec.catalog import built_in
from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import InputError, SolveError, unknown
from rtoloop.layers.control.pi.closed_loop import ON_LOOPS
from rtoloop.layers.estimation.augmentation import augment
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.sensitivity import reduced_gains
from rtoloop.plants.analysis.steady import inventories, nominal_state
from rtoloop.plants.modelling.model import Model, Point

_FAR_FROM_ONE = 1e4
"""A scaled gain beyond this, or below its inverse, costs the solvers half of their digits."""
_NO_GAIN = 1e-12
"""A scaled gain below this is rounding: the inputs do not move the variable at all."""


def warnings_about(scenario: Scenario) -> list[str]:
    model = scenario.model
    warnings = list(scenario.remarks)
    point = nominal_state(model)
    try:
        point = nominal_optimum(model)
    except SolveError as error:
        warnings.append(f"the model has no nominal optimum: {error}")
    warnings += _bad_scaling(point)
    warnings += _inputs_without_effect(model)
    warnings += _undetectable_disturbances(point)
    if linearise(point).unstable:
        warnings.append(
            "the model is open-loop unstable: it needs feedback that is faster than it runs away"
        )
    warnings += _missing_sensors(scenario)
    warnings += _late_disturbances(scenario)
    warnings += _unknown_tuning(scenario)
    return warnings


def _bad_scaling(point: Point) -> Iterator[str]:
    model = point.model
    limited = tuple(limit.variable for limit in model.limits.values())
    controlled = model.measurements + limited
    decisions = model.inputs + inventories(model)
    gains = reduced_gains(point, decisions)[0]
    for name in dict.fromkeys(model.internals + controlled):
        scale = model.scale[name]
        largest_move = abs(gains.take([name], decisions) * model.scale.take(decisions)).max()
        scaled_gain = largest_move / scale
        too_small = name in controlled and _NO_GAIN < scaled_gain < 1 / _FAR_FROM_ONE
        if scaled_gain > _FAR_FROM_ONE or too_small:
            yield (
                f"bad scaling: a scale of the inputs moves {name} by {scaled_gain:.1g} of its "
                f"scales; try scale={largest_move:.1g}"
            )
        elif abs(point[name]) > _FAR_FROM_ONE**2 * scale:
            yield f"bad scaling: {name} is {point[name]:.3g}, with a scale of only {scale:.1g}"


def _inputs_without_effect(model: Model) -> Iterator[str]:
    effects = ca.vertcat(model.residual, model.profit, model.symbols(model.outputs))
    for name in model.inputs:
        if not ca.depends_on(effects, model.symbols([name])):
            yield f"the input {name} affects neither a state, a limit nor the profit"


def _undetectable_disturbances(point: Point) -> Iterator[str]:
    model = point.model
    hidden = model.disturbances
    if model.measurements:
        try:
            hidden = augment(linearise(point), model.disturbances, model.noise).hidden
        except InputError as error:
            yield str(error)
            return
    if hidden:
        yield (
            f"undetectable: at steady state the sensors cannot determine {', '.join(hidden)}, so "
            "no estimator or RTO will find it; add a measurement that it affects"
        )


def _missing_sensors(scenario: Scenario) -> Iterator[str]:
    fitted = scenario.plant.measurements
    if missing := [name for name in scenario.model.measurements if name not in fitted]:
        yield f"the plant does not measure {', '.join(missing)}, which the model expects"


def _late_disturbances(scenario: Scenario) -> Iterator[str]:
    late = [
        str(number)
        for number, source in enumerate(scenario.experiment.disturbances)
        if ticks(source.at) >= scenario.duration
    ]
    if late:
        yield f"disturbances.{', '.join(late)} would begin after the run has ended"


def _unknown_tuning(scenario: Scenario) -> Iterator[str]:
    """A key of `tuning` is the name of a layer, or of one of its base classes."""
    classes = list(built_in("layer").values())
    for layers in scenario.experiment.strategies.values():
        classes += [type(layer) for layer in layers.values()]
    keys = {"loss-map", ON_LOOPS}
    for cls in classes:
        keys |= {vars(base)["name"] for base in cls.__mro__ if vars(base).get("name")}
    for key in scenario.model.plant.tuning:
        if key not in keys:
            yield f"in `tuning`: {unknown('layer', key, sorted(keys))}"
