"""What can be found out about an experiment before it runs, and would not stop it."""

from collections.abc import Iterator

import casadi as ca

from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.spec.catalog import built_in
from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import InputError, SolveError, unknown
from rtoloop.hierarchy.named import Names
from rtoloop.layers.estimation.augmentation import augment
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.sensitivity import reduced_gains
from rtoloop.plants.analysis.steady import inventories, nominal_state
from rtoloop.plants.modelling.model import Model, Point

_FAR_FROM_ONE = 1e4


def warnings_about(scenario: Scenario) -> list[str]:
    model, found = scenario.model, list(scenario.remarks)
    point = nominal_state(model)
    try:
        point = nominal_optimum(model)
    except SolveError as error:
        found.append(f"the model has no nominal optimum: {error}")
    found += [*_scaling(point), *_detectability(point)]
    if not linearise(point).stable:
        found.append(
            "the model is open-loop unstable: it needs feedback that is faster than it runs away"
        )
    if missing := [name for name in model.measurements if name not in scenario.plant.measurements]:
        found.append(f"the plant does not measure {', '.join(missing)}, which the model expects")
    if late := [
        str(i)
        for i, d in enumerate(scenario.experiment.disturbances)
        if ticks(d.at) >= scenario.duration
    ]:
        found.append(f"disturbances.{', '.join(late)} would begin after the run has ended")
    used = [
        type(layer)
        for layers in scenario.experiment.strategies.values()
        for layer in layers.values()
    ]
    keys = {
        vars(base).get("name", "")
        for cls in (*built_in("layer").values(), *used)
        for base in cls.__mro__
    }
    keys = keys - {""} | {"loss-map"}
    return found + [
        f"in `tuning`: {unknown('layer', key, sorted(keys))}"
        for key in model.plant.tuning
        if key not in keys
    ]


def _scaling(point: Point) -> Iterator[str]:
    model = point.model
    watched = tuple(
        dict.fromkeys((*model.measurements, *(limit.variable for limit in model.limits.values())))
    )
    drivers = model.inputs + inventories(model)
    gain = reduced_gains(point, drivers)[0]
    for name in dict.fromkeys(model.internals + watched):
        size = abs(gain.take([name], drivers) * model.scale.take(drivers)).max() / model.scale[name]
        if size > _FAR_FROM_ONE or (name in watched and 1e-12 < size < 1 / _FAR_FROM_ONE):
            better = size * model.scale[name]
            yield f"bad scaling: a scale of the inputs moves {name} by {size:.1g} of its scales; try scale={better:.1g}"
        elif abs(point[name]) > _FAR_FROM_ONE**2 * model.scale[name]:
            yield f"bad scaling: {name} is {point[name]:.3g}, with a scale of only {model.scale[name]:.1g}"
    for name in _without_effect(model):
        yield f"the input {name} affects neither a state, a limit nor the profit"


def _without_effect(model: Model) -> Names:
    effects = ca.vertcat(model.residual, model.profit, model.symbols(model.outputs))
    return tuple(name for name in model.inputs if not ca.depends_on(effects, model.symbols([name])))


def _detectability(point: Point) -> Iterator[str]:
    model = point.model
    hidden = model.disturbances
    try:
        if model.measurements:
            hidden = augment(linearise(point), hidden, model.measurements).hidden
    except InputError as error:
        yield str(error)
        return
    if hidden:
        yield (
            f"undetectable: at steady state the sensors cannot determine {', '.join(hidden)}, so no estimator or "
            "RTO will find it; add a measurement that it affects"
        )
