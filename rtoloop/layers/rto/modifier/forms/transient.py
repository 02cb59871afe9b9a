"""The forms of the thesis's chapter 4, which do not wait for a steady state."""

import numpy as np

from rtoloop.hierarchy.named import locate, shared
from rtoloop.layers.rto.modifier.comparison import Sample
from rtoloop.layers.rto.modifier.forms.base import Form
from rtoloop.layers.rto.modifier.forms.differences import Dual, well_conditioned
from rtoloop.layers.rto.modifier.forms.quadratic import monomials
from rtoloop.layers.rto.modifier.forms.request import Request, Steps

_UNIDENTIFIABLE = 1e-2
"""Combinations of parameters that the sensors show less than this share of the best are ignored."""
_LARGEST_COVARIANCE = 1e8
"""A cap on the trace of P, which forgetting would make overflow while nothing moves."""


class NeighbouringExtremals(Form):
    """Puts the mismatch of the readings y down to the uncertain parameters p (eqs. 4.9-4.19).

    slopes = (d gain / dp) pinv(dy / dp) mismatch[y], with y in noise levels
    """

    waits_for_steady_state = False
    takes_differences = False
    needs_uncertain = True

    def steps(self, sample: Sample) -> Steps[None]:
        comparison, uncertain = self.comparison, self.settings.uncertain
        sensors = shared(sample.sensors, comparison.variables)
        rows = locate(comparison.names, sensors)
        noise = comparison.model.noise.take(sensors)
        gain_by_p = comparison.cross_derivatives(sample, uncertain)
        y_by_p = comparison.gains(sample.point, uncertain).by_condition[rows] / noise[:, None]
        slopes_by_y = gain_by_p @ np.linalg.pinv(y_by_p, _UNIDENTIFIABLE) / noise
        while True:
            sample = yield Request(sample, slopes_by_y @ sample.mismatch[rows])


class Hybrid(Form):
    """Neighbouring extremals until the plant settles, and then the dual form (section 4.3)."""

    waits_for_steady_state = False
    needs_uncertain = True

    def steps(self, sample: Sample) -> Steps[None]:
        parts = self.modified, self.probing, self.settings, self.preview
        sample = yield from self._until_settled(NeighbouringExtremals(*parts), sample)
        yield from self._at_steady_states(Dual(*parts), sample)

    def _until_settled(self, form: Form, sample: Sample) -> Steps[Sample]:
        """Follow `form` until the position has stayed the same for a settling time."""
        steps = form.steps(sample)
        request = next(steps)
        last_move = sample
        while True:
            sample = yield request
            if not self.probing.converged(sample, last_move):
                last_move = sample
            elif sample.time >= last_move.time + self.comparison.model.settling_time:
                return sample
            request = steps.send(sample)

    def _at_steady_states(self, form: Form, sample: Sample) -> Steps[None]:
        """Give `form` two settling times for each step, as the default period would."""
        steps = form.steps(sample)
        request = next(steps)
        while True:
            due = sample.time + 2 * self.comparison.model.settling_time
            sample = yield request
            while sample.time < due:
                sample = yield None
            request = steps.send(sample)


class PrintedLeastSquares(Form):
    """Algorithm 4.1 as printed, which takes the gradient to be the same everywhere.

    Each change dz of the plant's values is regressed on the monomials x of the last move, by
    recursive least squares with the forgetting factor alpha (eqs. 4.23-4.28):

        k = P x / (alpha + x' P x),   theta += k (dz - x' theta),   P = (P - k x' P) / alpha
    """

    waits_for_steady_state = False
    takes_differences = False

    def steps(self, sample: Sample) -> Steps[None]:
        count, alpha = len(sample.position), self.settings.forgetting
        regressors = len(monomials(sample.position))
        theta = np.zeros((regressors, len(sample.plant)))
        P = alpha * np.eye(regressors)
        recent = [sample]
        first_probe = self.probing.position(sample, self.probing.sizes(sample))
        sample = yield Request(sample, position=first_probe)
        while True:
            x = monomials(sample.position - recent[-1].position)
            dz = sample.plant - recent[-1].plant
            k = P @ x / (alpha + x @ P @ x)
            theta += np.outer(k, dz - x @ theta)
            P = (P - np.outer(k, x @ P)) / alpha
            P *= min(1.0, _LARGEST_COVARIANCE / np.trace(P))

            slopes = theta[:count].T - sample.gain
            slopes[self.comparison.coordinate_rows] = 0
            recent = [*recent, sample][-count:]
            regions = well_conditioned(recent, self.settings.conditioning)
            sample = yield Request(sample, slopes, regions=regions)
