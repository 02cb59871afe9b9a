"""Update the model from steady readings: reconcile, estimate, and say what does not fit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from rtoloop.hierarchy.errors import SolveError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.named import Names, Vector, shared
from rtoloop.layers.estimation.fitting import Fit, ParameterEstimator
from rtoloop.layers.estimation.model_errors import (
    ParameterErrors,
    cost_of_faults,
    doubtful_parameters,
    instead_of_far_disturbances,
    likeliest_errors,
    with_plausible_disturbances,
)
from rtoloop.layers.rto.steady.reconciliation import Reconciler
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.model import Model, Point


@dataclass(frozen=True)
class Reconciled:
    """A fit, and the verdict on the sensors that were suspected."""

    fit: Fit
    faulty: Names = ()
    """The sensors that the fit leaves out."""
    cleared: Names = ()
    """Suspects that were kept, since wrong parameters are the likelier cause."""

    def biases(self, readings: Vector) -> Vector:
        """Reading minus model, for every sensor."""
        return Vector(readings.names, readings.array - self.fit.point.values.take(readings))


class ModelUpdater:
    """Keeps the model's steady state fitted to the plant's, from one RTO run to the next."""

    def __init__(
        self,
        model: Model,
        reconciler: Reconciler,
        estimator: ParameterEstimator,
        calibrate: Sequence[str] | None,
    ) -> None:
        self._model = model
        self._reconciler = reconciler
        self._estimator = estimator
        self._calibrate = tuple(calibrate or ())
        self._calibrator = estimator.widened(model, self._calibrate)
        self._carried_over = self._calibrator.unknowns(model)
        self.estimated = estimator.unknowns(model)
        unknown = tuple(name for name in model.conditions if name not in model.announced)
        require_known("parameter or disturbance", reconciler.uncertain or (), unknown)
        doubted = unknown if reconciler.uncertain is None else reconciler.uncertain
        self.uncertain = tuple(name for name in doubted if name not in self.estimated)
        by_default = doubtful_parameters(model, self.estimated) if calibrate is None else ()
        self._doubted_at_first = shared(by_default, self.uncertain)
        """The parameters that the first run may correct unasked."""
        self.state = nominal_state(model)
        """The last steady state that was fitted."""
        self._validated = False
        """The model agreed with redundant readings in the last run."""

    def update(
        self, readings: Vector, inputs: Vector, announced: Vector, inbox: Inbox
    ) -> Reconciled:
        """Fit the model, and log each dropped sensor, calibration and misfit."""
        result = self._fit(readings, inputs, announced)
        if self._doubted_at_first and self._corrects_parameters(result, readings, inbox):
            result = self._fit(readings, inputs, announced)
        self._doubted_at_first = ()
        result = self._less_absurd(result, readings) or result
        if self._calibrate and not self._reconciler.agrees(result.fit):
            result = self._calibrated(result.fit.point, readings, inbox) or result

        biases = result.biases(readings)
        for name in result.faulty:
            text = f"dropped the sensor {name}: it reads {biases[name]:+.3g} off the others"
            inbox.note(text, "gross-error")
        agrees = self._reconciler.agrees(result.fit)
        if not agrees:
            inbox.note(self._describe_misfit(result, readings), "misfit")
        self.state = result.fit.point
        self._validated = agrees and result.fit.redundancy + len(result.faulty) > 0
        return result

    def _fit(self, readings: Vector, inputs: Vector, announced: Vector) -> Reconciled:
        conditions = announced.updated(self.state.values.only(self._carried_over))
        start = self._model.point({**conditions, **inputs})
        return self._reconcile(self._estimator, start, self.state, readings)

    def _corrects_parameters(self, result: Reconciled, readings: Vector, inbox: Inbox) -> bool:
        """Take up wrong parameters as the explanation, if the fitted disturbances are absurd."""
        parameters = self._doubted_at_first
        errors = instead_of_far_disturbances(
            result.fit,
            self._before(result.fit),
            readings.only(result.fit.residuals),
            self.estimated,
            self._estimator.bounds,
            parameters,
            self._estimator.resolution,
        )
        if errors is None:
            return False
        self.state = errors.fit.point
        self._carried_over += parameters
        corrected = _listed(self.state, tuple(errors.largest()))
        inbox.note(
            f"{corrected}, since the readings would need disturbances far outside their spans",
            "calibrated",
        )
        return True

    def _less_absurd(self, result: Reconciled, readings: Vector) -> Reconciled | None:
        fit = with_plausible_disturbances(
            result.fit,
            self._before(result.fit),
            readings.only(result.fit.residuals),
            self.estimated,
            self._estimator.bounds,
            self._estimator.resolution,
        )
        return replace(result, fit=fit) if fit else None

    def _before(self, fit: Fit) -> Point:
        """The last run's states and estimates, at the inputs of this fit."""
        theta = Vector(self._model.conditions, fit.point.theta)
        earlier = theta.updated(self.state.values.only(self.estimated))
        return Point(self._model, self.state.w, fit.point.u, earlier.array)

    def _reconcile(
        self, estimator: ParameterEstimator, start: Point, near: Point, readings: Vector
    ) -> Reconciled:
        """Drop the reconciler's suspects, unless wrong parameters are the likelier cause."""
        fits: dict[Names, Fit] = {}

        def fit(subset: Vector) -> Fit:
            fits[subset.names] = estimator.fit(start, near, subset)
            return fits[subset.names]

        without_suspects, suspects = self._reconciler.reconcile(readings, fit)
        if not suspects:
            return Reconciled(without_suspects)
        with_all = fits.get(readings.names) or fit(readings)
        if not self._reconciler.agrees(with_all):
            rival = self._parameter_errors(estimator, with_all, readings, self._validated)
            if rival and rival.cost < cost_of_faults(without_suspects, suspects):
                return Reconciled(with_all, cleared=suspects)
        return Reconciled(without_suspects, faulty=suspects)

    def _calibrated(self, point: Point, readings: Vector, inbox: Inbox) -> Reconciled | None:
        """The fit with the `calibrate` parameters as well, if it agrees with the readings."""
        with suppress(SolveError):
            result = self._reconcile(self._calibrator, point, point, readings)
            if self._reconciler.agrees(result.fit):
                inbox.note(_listed(result.fit.point, self._calibrate), "calibrated")
                return result
        return None

    def _parameter_errors(
        self, estimator: ParameterEstimator, fit: Fit, readings: Vector, one_at_a_time: bool
    ) -> ParameterErrors | None:
        """A model that has just agreed with the plant can only have gone wrong by a change, and
        parameters change `one_at_a_time`. Otherwise all may be wrong together."""
        estimated = estimator.unknowns(self._model)
        parameters = tuple(name for name in self.uncertain if name not in estimated)
        if not parameters:
            return None
        candidates: list[Names] = [parameters]
        if one_at_a_time:
            candidates = [(name,) for name in parameters]
        bounds, resolution = estimator.bounds, estimator.resolution
        return likeliest_errors(fit.point, readings, estimated, bounds, candidates, resolution)

    def _describe_misfit(self, result: Reconciled, readings: Vector) -> str:
        residuals = result.fit.residuals
        worst = residuals.names[abs(residuals.array).argmax()]
        bias = result.biases(readings)[worst]
        text = f"the model does not fit the readings; {worst} is off by {bias:+.3g}"
        errors = self._parameter_errors(self._estimator, result.fit, readings, one_at_a_time=False)
        if errors and self._reconciler.agrees(errors.fit):
            values = _listed(errors.fit.point, tuple(errors.largest()))
            text += f". Other parameters would fit, such as {values}: list them in `calibrate`"
        if result.cleared:
            text += f". A fault in the sensor {' and '.join(result.cleared)} is less likely"
        return text


def _listed(point: Point, names: Names) -> str:
    return ", ".join(f"{name} = {point[name]:.4g}" for name in names)
