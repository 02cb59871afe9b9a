"""What a run can know of a plant that is a black box: names, limits, sensors and conditions."""

from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.hierarchy.errors import InputError
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.process.black_box import BlackBox


def black_box_truth(box: BlackBox, model: Model) -> Model:
    """The model without the layers' beliefs, and with the black box's own values.

    Only the limits are kept from the model's `parameters`, for a simulator has none of its own.
    """
    beliefs = model.plant.parameters
    limits = {name: value for name, value in beliefs.items() if name in model.limits}
    declared = _with_parameters(model.plant, limits)
    true_values = box.true_values(declared)
    if all(value == declared.guess.values.get(name) for name, value in true_values.items()):
        return declared
    try:
        return _with_parameters(model.plant, limits | true_values)
    except InputError as error:
        raise InputError(f"the plant's parameters do not fit its model: {error}") from None


def _with_parameters(plant: Plant, parameters: dict[str, float]) -> Model:
    return model_of(plant.model_copy(update={"parameters": parameters}), truth=True)


def remarks_on_black_box(experiment: Experiment, model: Model, truth: Model) -> list[str]:
    """On the settings that do not do what the user may think."""
    remarks = []
    prices = [name for name in model.plant.parameters if name in model.announced]
    if overruled := [name for name in prices if model.guess[name] != truth.guess[name]]:
        remarks.append(
            f"the model's `parameters` set {', '.join(overruled)}, but layers are told the "
            "plant's prices and limits: set them in the plant's `parameters`, or by a disturbance"
        )
    is_live = isinstance(experiment.plant, BlackBox) and experiment.plant.is_live
    if is_live and experiment.start != "optimum":
        remarks.append("`start` has no effect: a live plant starts where it is")
    if is_live and len(experiment.strategies) > 1:
        remarks.append(
            "each strategy finds the live plant as the one before left it, so their profits "
            "are no paired comparison"
        )
    return remarks
