"""The layers: sample the plant, ask the form, filter its modifiers, solve, and publish."""

from functools import partial

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from rtoloop.hierarchy.clock import round_period
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Measurement, Message, Sensitivities
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.layers.estimation.fitting import ParameterEstimator
from rtoloop.layers.rto.old_base import Rto
from rtoloop.layers.rto.modifier.bench import Bench, Request, Steps
from rtoloop.layers.rto.modifier.comparison import Comparison, Sample
from rtoloop.layers.rto.modifier.forms import FORMS, FormName
from rtoloop.layers.rto.modifier.problem import ModifiedProblem, Modifiers, corrected
from rtoloop.layers.rto.steady.detection import SteadyStateDetector
from rtoloop.layers.rto.steady.window import Window
from rtoloop.plants.analysis.optimum import Amendment, Optimum
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.model import Model

_PATIENCE = 4
"""How many runs wait for a silent sensor, before the form begins again without it."""
_CONTEXT_MOVED = 0.05
"""In scales of a measured disturbance."""


class ModifierAdaptation(Rto):
    """Corrects the model's values and gradients from measurements, to reach the plant's optimum with a wrong model."""

    name = "modifier-adaptation"
    reads = (Measurement,)

    form: FormName = "least-squares"
    """How the plant's gradients are learnt."""
    lagrangian: bool = False
    """Correct the Lagrangian's gradient alone, not each limit's. It goes with any form."""
    setpoints: list[str] | None = None
    """The measured variables that a controller beneath holds, one for each input. The modifiers are then
    functions of these. By default they are functions of the inputs as measured, which suits any controller."""
    filter: float | None = Field(default=None, gt=0, le=1)
    """The share of a new gradient modifier that is taken. By default 0.3, and 1 for the least-squares, nested
    and quadratic forms."""
    bias_filter: float = Field(default=1.0, gt=0, le=1)
    """The share of a new offset that is taken."""
    max_step: PositiveFloat = 3.0
    """The longest step of one run, in scales, unless the limits need a longer one."""
    probe: dict[str, PositiveFloat] = {}
    """The size of a probing step, by input or setpoint. By default 0.04 to 1 scale, as the measured noise demands."""
    tolerance: NonNegativeFloat | None = None
    """The basic, directional, dual and quadratic forms stop probing after a shorter step than this, in scales.
    By default 0.01 to 0.2, as the measured noise demands."""
    conditioning: float = Field(default=0.1, gt=0, lt=1)
    """The least 1/cond of the past steps, wherever they are differenced as in the dual form."""
    forgetting: float = Field(default=0.9, gt=0, le=1)
    """Of the printed least-squares form."""
    directions: PositiveInt = 1
    """How many the directional form probes."""
    uncertain: list[str] | None = None
    """What the directional, neighbouring-extremals and hybrid forms take to be wrong. By default, all parameters
    and unmeasured disturbances. It is also what `isope` fits."""
    detector: SteadyStateDetector = SteadyStateDetector()
    """Its window is also the one that is averaged."""
    estimator: ParameterEstimator = ParameterEstimator()
    """What is fitted before the modifiers are found. By default, the disturbances that have no sensor."""

    def default_period(self, model: Model) -> int:
        return round_period(2 * model.settling_time)

    def start(self, model: Model) -> None:
        if levels := inventories(model):
            raise InputError(
                f"{levels[0]} integrates, so the inputs cannot be probed: use steady-state-rto"
            )
        if not model.measurements:
            raise InputError(
                f"{model.name} has no sensors to compare it with: declare some with m.measure()"
            )
        inputs = model.inputs if self.inputs is None else tuple(self.inputs)
        self._comparison = Comparison(
            model, inputs, self._coordinates(model, inputs), self._estimator(model)
        )
        self._modified = ModifiedProblem(self._comparison)
        super().start(model)
        length = min(self.detector.window * model.sample_time, self.period // 2)
        self._window, self._form = Window(model.measurements, length), FORMS[self.form]
        slowest = model.time_unit * next(iter(model.time_constants), 1e-30)
        self._bench = self._new_bench(float(np.exp(-(self.period - length / 2) / slowest)))
        # A fit to a transient misleads any form, but a short period shows that the user does not want to wait.
        waits = self._form.steady or (
            self._comparison.fitted and 2 * self.period >= model.settling_time
        )
        self._detector = self.detector.model_copy(update={} if waits else {"tests": []})
        self._steps: Steps[None] | None = None
        self._began: Sample | None = None
        self._offsets: Array | None = None
        self._weights, self._patience = self._bench.weights, _PATIENCE

    def receive(self, message: Message) -> bool:
        if isinstance(message, Measurement):
            self._window.add(message)
        return super().receive(message)

    def step(self, inbox: Inbox) -> list[Message] | None:
        reason = self._detector.reason_to_skip(inbox, self._window, self._model, self.period)
        if reason := reason or ("" if self._window.mean() else "no sensor has given a reading"):
            inbox.note(reason, "skipped")
            return None
        lost = [
            name
            for name in (self._began.sensors if self._began else ())
            if name not in self._window.mean()
        ]
        self._patience = self._patience - 1 if lost else _PATIENCE
        if lost and self._patience >= 0:
            inbox.note(f"no reading of {', '.join(lost)}", "skipped")
            return None
        sample = self._sample = self._comparison.sample(
            inbox.now, self._window, self._announced(inbox)
        )
        if self._began is None and (unseen := self._comparison.unseen(sample)):
            inbox.note(
                f"the sensors do not determine {', '.join(unseen)}: the fitted model fills the gap"
            )
        if (request := self._ask(sample)) is None:
            return None
        modifiers = self._modifiers(request)
        optimum = self._solve(request, modifiers)
        self._bench.slopes, self._offsets = modifiers.slopes, modifiers.offsets
        offsets, slopes = modifiers.at(self._comparison.position(optimum))
        *messages, local = self._publish(optimum, Vector(self._comparison.variables, offsets[1:]))
        assert isinstance(local, Sensitivities)
        if request.position is None:
            self._learn(optimum, local)
        return [*messages, corrected(local, optimum, self._comparison, slopes)]

    def _amendment(self) -> Amendment:
        return self._modified.amendment

    def _estimator(self, model: Model) -> ParameterEstimator:
        return self.estimator

    def _uncertain(self, model: Model) -> Names:
        unknown = tuple(
            name for name in model.conditions if name not in model.announced + model.measurements
        )
        require_known("parameter or unmeasured disturbance", self.uncertain or (), unknown)
        return unknown if self.uncertain is None else tuple(self.uncertain)

    def _coordinates(self, model: Model, inputs: Names) -> Names:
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

    def _new_bench(self, lag: float) -> Bench:
        model, comparison = self._model, self._comparison
        uncertain = self._uncertain(model)
        if not uncertain and self.form in ("directional", "neighbouring-extremals", "hybrid"):
            raise InputError(
                f"the {self.form} form needs an uncertain parameter: declare one, or use another form"
            )
        rows, count = len(comparison.names), len(comparison.coordinates)
        return Bench(
            comparison,
            preview=lambda request: comparison.position(
                self._solve(request, self._modifiers(request))
            ),
            fixed_probe=np.array([self.probe.get(name, np.nan) for name in comparison.coordinates])
            / comparison.scale,
            fixed_tolerance=self.tolerance,
            conditioning=self.conditioning,
            forgetting=self.forgetting,
            directions=self.directions,
            uncertain=uncertain,
            lagrangian=self.lagrangian,
            lag=lag,
            slopes=np.zeros((rows, count)),
            multipliers=np.zeros(len(model.limits)),
            weights=np.eye(rows)[0],
            hessian=np.zeros((count, count)),
        )

    def _ask(self, sample: Sample) -> Request | None:
        """A first run with hardly any readings, and one after a change that voids the data, adapt only the offsets."""
        if (
            len(self._window.table()[0]) < 3
            if self._began is None
            else self._voided(self._began, sample)
        ):
            self._began, self._steps = sample, None
            return Request(sample)
        steps, self._steps = self._steps, None  # A form that raises is spent, and begins again.
        if steps is None:
            self._began, steps = sample, self._form.steps(self._bench, sample)
            request = next(steps)
        else:
            request = steps.send(sample)
        self._steps = steps
        return request

    def _voided(self, began: Sample, now: Sample) -> bool:
        prices = [name for name in self._model.announced if name not in self._model.limits]
        repriced = (now.point.values.take(prices) != began.point.values.take(prices)).any()
        moved = now.jumped or abs(now.context - began.context).max(initial=0) > _CONTEXT_MOVED
        return bool(repriced or now.sensors != began.sensors or (moved and self._form.differences))

    def _modifiers(self, request: Request) -> Modifiers:
        bench, share = self._bench, self.filter or self._form.filter
        slopes = bench.slopes
        if request.slopes is not None:
            new = (
                bench.collapsed(request.slopes, self._weights)
                if self.lagrangian
                else request.slopes
            )
            slopes = slopes + share * (new - slopes)
        curvature = (
            np.zeros((*slopes.shape, slopes.shape[1]))
            if request.curvature is None
            else request.curvature
        )
        offsets = request.anchor.mismatch if request.offsets is None else request.offsets
        if self._offsets is not None:
            offsets = self._offsets + self.bias_filter * (offsets - self._offsets)
        curvature = bench.collapsed(curvature, self._weights) if self.lagrangian else curvature
        return Modifiers(request.anchor.position, offsets, slopes, curvature)

    def _solve(self, request: Request, modifiers: Modifiers) -> Optimum:
        point = self._sample.point
        biases = Vector(self._comparison.variables, modifiers.offsets[1:])
        solve = partial(
            self._optimise, Vector(self._model.conditions, point.theta), biases, point.values
        )
        if request.position is not None:
            return self._modified.at(solve, modifiers, request.position)
        return self._modified.best(solve, modifiers, self.max_step, request.regions)

    def _learn(self, optimum: Optimum, local: Sensitivities) -> None:
        """Keep the multipliers, also filtered (eq. 3.10), and the curvature."""
        bench, comparison = self._bench, self._comparison
        share = (self.filter or self._form.filter) if self._steps else 1.0
        bench.multipliers, bench.weights = (
            optimum.multipliers.array,
            self._modified.weights(optimum),
        )
        self._weights = self._weights + share * (bench.weights - self._weights)
        inverse = (
            np.linalg.pinv(local.gain.take(comparison.coordinates, comparison.inputs))
            * comparison.scale
        )
        bench.hessian = (
            inverse.T @ local.hessian.take(comparison.inputs, comparison.inputs) @ inverse
        )
