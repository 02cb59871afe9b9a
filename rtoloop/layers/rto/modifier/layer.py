"""The options of modifier adaptation, and how its running parts are put together from them."""

from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from rtoloop.hierarchy.clock import round_period
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Measurement, Message
from rtoloop.hierarchy.named import Names
from rtoloop.layers.estimation.fitting import ParameterEstimator
from rtoloop.layers.rto.base import Rto
from rtoloop.layers.rto.modifier.adaptation import Adaptation
from rtoloop.layers.rto.modifier.comparison import Comparison
from rtoloop.layers.rto.modifier.forms.base import Form, FormSettings
from rtoloop.layers.rto.modifier.forms.catalog import FORMS, FormName
from rtoloop.layers.rto.modifier.forms.probing import Probing
from rtoloop.layers.rto.modifier.iteration import Iteration, IterationSettings
from rtoloop.layers.rto.modifier.modified_model import ModifiedModel
from rtoloop.layers.rto.modifier.problem import ModifiedProblem
from rtoloop.layers.rto.modifier.sampling import Sampler
from rtoloop.layers.rto.steady.detection import SteadyStateDetector, new_window
from rtoloop.layers.rto.steady.window import Window
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.model import Model


class ModifierAdaptation(Rto):
    """Corrects the model's values and gradients from measurements, to reach the plant's optimum
    with a wrong model."""

    name = "modifier-adaptation"
    reads = (Measurement,)

    form: FormName = "least-squares"
    """How the plant's gradients are learnt."""
    lagrangian: bool = False
    """Correct the Lagrangian's gradient alone, not each limit's. It goes with any form."""
    setpoints: list[str] | None = None
    """The measured variables that a controller beneath holds, one for each input. The modifiers
    are then functions of these. By default they are functions of the inputs as measured, which
    suits any controller."""
    filter: float | None = Field(default=None, gt=0, le=1)
    """The share of a new gradient modifier that is taken. By default 0.3, and 1 for the
    least-squares, nested, quadratic and Gaussian-process forms."""
    bias_filter: float = Field(default=1.0, gt=0, le=1)
    """The share of a new offset that is taken."""
    max_step: PositiveFloat = 3.0
    """The longest step of one run, in scales, unless the limits need a longer one."""
    probe: dict[str, PositiveFloat] = {}
    """The size of a probing step, by input or setpoint. By default 0.04 to 1 scale, as the
    measured noise demands."""
    tolerance: NonNegativeFloat | None = None
    """The basic, directional, dual, quadratic and Gaussian-process forms stop probing after a
    shorter step than this, in scales. By default 0.01 to 0.2, as the measured noise demands."""
    conditioning: float = Field(default=0.1, gt=0, lt=1)
    """The least 1/cond of the past steps, wherever they are differenced as in the dual form."""
    forgetting: float = Field(default=0.9, gt=0, le=1)
    """Of the printed least-squares form."""
    directions: PositiveInt = 1
    """How many the directional form probes."""
    uncertain: list[str] | None = None
    """What the directional, neighbouring-extremals and hybrid forms take to be wrong. By default,
    all parameters and unmeasured disturbances. It is also what `isope` fits."""
    detector: SteadyStateDetector = SteadyStateDetector()
    """Its window is also the one that is averaged."""
    estimator: ParameterEstimator = ParameterEstimator()
    """What is fitted before the modifiers are found. By default, the disturbances that have no
    sensor."""

    def default_period(self, model: Model) -> int:
        """One settling time to settle, and one to average over."""
        return round_period(2 * model.settling_time)

    def start(self, model: Model) -> None:
        _require_comparable(model)
        comparison = Comparison(model, self._owned_inputs(model), self._coordinates(model))
        sampler = Sampler(comparison, self._estimator(model))
        window = new_window(self.detector, model, self.period)
        modified = ModifiedModel(comparison)
        problem = ModifiedProblem(comparison)
        optimiser = self._new_optimiser(model, problem.amendment)
        settings = IterationSettings(
            self._filter(), self.bias_filter, self.max_step, self.lagrangian
        )
        iteration = Iteration(modified, problem, optimiser, settings)
        probes = np.array([self.probe.get(name, np.nan) for name in comparison.coordinates])
        form = FORMS[self.form](
            modified,
            Probing(modified, probes / comparison.scale, self.tolerance),
            self._form_settings(model, sampler, window),
            iteration.preview,
        )
        detector = self._detector(model, form, sampler)
        self._adaptation = Adaptation(detector, window, sampler, form, iteration, self.period)

    def chosen_defaults(self) -> dict[str, Any]:
        form = self._adaptation.form
        chosen: dict[str, Any] = {}
        if self.filter is None:
            chosen["filter"] = self._filter()
        if self.uncertain is None and form.needs_uncertain:
            chosen["uncertain"] = list(form.settings.uncertain)
        if self.estimator.estimate is None:
            chosen["estimator"] = {"estimate": list(form.settings.fitted)}
        return chosen

    def receive(self, message: Message) -> bool:
        if isinstance(message, Measurement):
            self._adaptation.window.add(message)
        return super().receive(message)

    def step(self, inbox: Inbox) -> list[Message] | None:
        return self._adaptation.step(inbox)

    def _filter(self) -> float:
        return self.filter or FORMS[self.form].default_filter

    def _estimator(self, model: Model) -> ParameterEstimator:
        return self.estimator

    def _uncertain(self, model: Model) -> Names:
        known = model.announced + model.measurements
        unknown = tuple(name for name in model.conditions if name not in known)
        require_known("parameter or unmeasured disturbance", self.uncertain or (), unknown)
        return unknown if self.uncertain is None else tuple(self.uncertain)

    def _coordinates(self, model: Model) -> Names:
        inputs = self._owned_inputs(model)
        coordinates = inputs if self.setpoints is None else tuple(self.setpoints)
        sensed = [name for name in model.measurements if name not in model.conditions]
        require_known("measured variable or input in `setpoints`:", coordinates, [*sensed, *inputs])
        require_known("name in `probe`:", self.probe, coordinates)
        if len(coordinates) != len(inputs):
            raise InputError(
                f"`setpoints` needs {len(inputs)} names, one for each of {', '.join(inputs)}"
            )
        if self.directions > len(inputs):
            raise InputError(
                f"there are only {len(inputs)} directions to probe: lower `directions`"
            )
        return coordinates

    def _form_settings(self, model: Model, sampler: Sampler, window: Window) -> FormSettings:
        uncertain = self._uncertain(model)
        if FORMS[self.form].needs_uncertain and not uncertain:
            raise InputError(
                f"the {self.form} form needs an uncertain parameter: "
                "declare one, or use another form"
            )
        unsettled = 0.0
        if len(model.time_constants):
            move_to_middle_of_window = self.period - window.length / 2
            slowest = model.time_unit * model.time_constants[0]
            unsettled = float(np.exp(-move_to_middle_of_window / slowest))
        return FormSettings(
            conditioning=self.conditioning,
            forgetting=self.forgetting,
            directions=self.directions,
            lagrangian=self.lagrangian,
            max_step=self.max_step,
            uncertain=uncertain,
            fitted=sampler.fitted,
            unsettled=unsettled,
        )

    def _detector(self, model: Model, form: Form, sampler: Sampler) -> SteadyStateDetector:
        """A fit to a transient misleads any form, but a short period shows no wish to wait."""
        long_period = 2 * self.period >= model.settling_time
        if form.waits_for_steady_state or (sampler.fitted and long_period):
            return self.detector
        return self.detector.model_copy(update={"tests": []})


def _require_comparable(model: Model) -> None:
    if levels := inventories(model):
        raise InputError(
            f"{levels[0]} integrates, so the inputs cannot be probed: use steady-state-rto"
        )
    if not model.measurements:
        raise InputError(
            f"{model.name} has no sensors to compare it with: declare some with m.measure()"
        )
