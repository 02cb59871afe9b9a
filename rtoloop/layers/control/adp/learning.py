"""From recorded steps to a table of the cost-to-go (table 17)."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, Vector
from rtoloop.layers.control.adp import metric
from rtoloop.layers.control.adp.cost_to_go import CostToGo
from rtoloop.layers.control.adp.decision import Decision, anchor, local_actions
from rtoloop.layers.control.adp.iteration import Progress, ValueIteration
from rtoloop.layers.control.adp.options import TrainingOptions
from rtoloop.layers.control.adp.table import Table
from rtoloop.layers.control.adp.transition import Outcome, Situation, Transition
from rtoloop.layers.control.adp.trends import fit_law, fit_trend
from rtoloop.plants.modelling.model import Model, Point

_DISCOUNTS = (0.9, 0.995)
"""The range of the default: it looks between 10 and 200 steps ahead."""
_CEILING, _TOLERANCE = 2.0, 0.002
"""Of the largest initial cost-to-go. The thesis has 1000 and 1, against 479."""
_SURPRISE = 1.0
"""In standard deviations. If a feature misses its prediction by more, a new task has begun."""
_FEWEST_POINTS = 5

_Step = tuple[Situation, Outcome]


@dataclass(frozen=True, eq=False)
class Sample:
    """A recorded step. `point` holds the inputs from before it, and `inputs` those during it."""

    point: Point
    setpoints: Mapping[str, float]
    inputs: Vector


@dataclass(frozen=True, eq=False)
class Learnt:
    table: Table
    samples: int
    """Those from which the model could take a step."""
    weights: Vector
    """Of the features that count in the distance."""
    initial_J: Array
    """What the recorded controllers spent from each point on."""
    changes: list[float]
    """The largest change of the cost-to-go in each sweep."""


def learn(
    model: Model, samples: Sequence[Sample], options: TrainingOptions, progress: Progress
) -> Learnt:
    """The samples are those of one run after another, at the period `options.every`."""
    transition = Transition(model, options)
    steps = _replayed(transition, samples, progress)
    if len(steps) < _FEWEST_POINTS:
        raise InputError(
            f"the runs hold {len(steps)} usable steps of {options.every}, which is too few: "
            "give longer runs, or a shorter `every`"
        )
    recorded, weights = _as_recorded(transition, steps, options)
    z = recorded.features @ recorded.projection
    kept = metric.furthest_apart(z, int(recorded.J.argmin()), options.points)
    _require_variety(len(kept))
    initial = recorded.only(kept)

    cost_to_go = CostToGo(initial)
    decisions: list[Decision] = []
    for rows in _lenders(z, kept, options.actions):
        progress("local actions", len(decisions) / len(kept))
        now, _ = steps[rows[0]]
        actions = local_actions(now, recorded, rows)
        decisions.append(Decision(transition, cost_to_go, now, actions))
    tolerance = initial.options.tolerance or 0.0
    # Without chance, the best controller spends no more than the recorded one did. This bound
    # keeps the end of an unfinished run, whose nearest point is itself, from costing for ever.
    upper = np.inf if options.walk else initial.J
    iteration = ValueIteration(decisions, cost_to_go, upper, tolerance)
    if options.trend:
        iteration.settle()  # What poor controllers have spent would give far too steep a trend.
        cost_to_go.set_trend(fit_trend(initial.features, transition.objective, cost_to_go.J))
        for decision in decisions:
            decision.take_new_trend()
    changes = iteration.sweep(options.sweeps, progress)

    table = replace(
        initial,
        trend=cost_to_go.trend_weights,
        J=cost_to_go.J,
        actions=np.array([decision.best() - anchor(decision.now) for decision in decisions]),
        moves=np.array([decision.best() - decision.now.previous for decision in decisions]),
    )
    return Learnt(table, len(steps), weights, initial.J, changes)


def _as_recorded(
    transition: Transition, steps: list[_Step], options: TrainingOptions
) -> tuple[Table, Vector]:
    """The table of every step, with its own action and what was spent from there on.

    Also the weights of the features that count in the distance.
    """
    model, objective = transition.model, transition.objective
    features = np.array([now.features for now, _ in steps])
    spread = metric.spreads(features, objective.feature_scales)
    standardised = (features - features.mean(axis=0)) / spread
    _require_variety(len(np.unique(standardised, axis=0)))

    discount = options.discount or _default_discount(model, ticks(options.every))
    costs = np.array([outcome.smooth_cost + outcome.limit_cost for _, outcome in steps])
    predicted = np.array([outcome.features for _, outcome in steps])
    continues = (abs(predicted[:-1] - features[1:]) < _SURPRISE * spread).all(axis=1)
    J = _accumulated(costs, continues, discount)
    lasting = costs.mean() / (1 - discount) if discount < 1 else 0.0
    largest = float(max(abs(J).max(), lasting)) or 1.0

    weights = metric.feature_weights(standardised, J)
    moves = np.array([outcome.action - now.previous for now, outcome in steps])
    chosen = {
        "inputs": list(transition.inputs),
        "move_penalty": dict(Vector(transition.inputs, transition.move_penalty)),
        "discount": discount,
        "tolerance": options.tolerance or _TOLERANCE * largest,
    }
    table = Table(
        plant=model.name,
        options=TrainingOptions(**options.to_keywords() | chosen),
        feature_names=objective.feature_names,
        projection=metric.projection(standardised, spread, weights),
        trend=np.zeros(len(spread)),
        law=fit_law(features, spread, moves),
        features=features,
        J=J,
        actions=np.array([outcome.action - anchor(now) for now, outcome in steps]),
        moves=moves,
        ceiling=_CEILING * largest,
    )
    by_name = Vector(objective.feature_names, weights)
    return table, by_name.only(name for name in by_name if by_name[name])


def _default_discount(model: Model, period: int) -> float:
    return float(np.clip(1 - period / model.settling_time, *_DISCOUNTS))


def _require_variety(distinct_states: int) -> None:
    if distinct_states < _FEWEST_POINTS:
        raise InputError(
            "the plant hardly moves in these runs, so there is nothing to learn: "
            "give runs with disturbances, changes of setpoint or another `start`"
        )


def _replayed(transition: Transition, samples: Sequence[Sample], progress: Progress) -> list[_Step]:
    """Each sample's action on the model. One with no optimum, or no integral, is left out."""
    steps = []
    for done, sample in enumerate(samples):
        progress("recorded steps", done / len(samples))
        with suppress(SolveError):
            now = transition.situation(sample.point, sample.setpoints)
            action = np.clip(sample.inputs.take(transition.inputs), now.low, now.high)
            steps.append((now, transition.outcome(now, action)))
    return steps


def _accumulated(costs: Array, continues: Array, discount: float) -> Array:
    """The discounted sum from each step to the end of its task. Its least cost is taken to last."""
    J = []
    for task in np.split(costs, np.flatnonzero(~continues) + 1):
        remaining = task.min() / (1 - discount) if discount < 1 else 0.0
        backwards = []
        for cost in task[::-1]:
            remaining = cost + discount * remaining
            backwards.append(remaining)
        J += backwards[::-1]
    return np.array(J)


def _lenders(z: Array, kept: Array, count: int) -> Array:
    """For each kept step, those that lend it actions: itself, the nearest, and the nearest kept."""
    _, among_all = KDTree(z).query(z[kept], min(count + 1, len(z)))
    _, among_kept = KDTree(z[kept]).query(z[kept], min(count + 1, len(kept)))
    return np.column_stack([kept, among_all, kept[among_kept]])
