"""Search each strategy's options on the training cases, then score the best on the others."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from rtoloop.experiments.results.storage import replacing, write_experiment
from rtoloop.experiments.run.running import Progress
from rtoloop.experiments.spec.conversion import to_data
from rtoloop.experiments.spec.experiment import showing_experiment_keys
from rtoloop.experiments.spec.files import overridden
from rtoloop.experiments.spec.user_files.copies import Copies
from rtoloop.experiments.studies.sweeps.journal import finished_runs, journal
from rtoloop.experiments.studies.sweeps.plan import Plan
from rtoloop.experiments.studies.sweeps.sweeping import in_folder, working_on
from rtoloop.experiments.studies.tuning import verdict
from rtoloop.experiments.studies.tuning.plan import TuningPlan, make_tuning_plan
from rtoloop.experiments.studies.tuning.report import write_report
from rtoloop.experiments.studies.tuning.result import Tuning
from rtoloop.experiments.studies.tuning.scores import Candidate, Scorer
from rtoloop.experiments.studies.tuning.search import Search
from rtoloop.experiments.studies.tuning.summary import Final, summarise
from rtoloop.hierarchy.errors import SolveError


@showing_experiment_keys
def tune(
    experiment: Any,
    budget: int | None = None,
    ranges: Mapping[str, Any] | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    **options: Any,
) -> Tuning:
    """Try `budget` candidates for each strategy, and score the best on cases that it has not seen.

    `ranges` names more options to search, such as {"strategies.own.control.gain": (0.01, 1)}. The
    other arguments are those of `sweep`. With `out`, that folder gets the tuned experiment.toml,
    and a second call resumes, also with a larger budget.

    A range replaces the built-in one for its option. It is logarithmic if its ends are positive and
    differ by a factor of ten, and whole if the option takes only integers. The entries of a table
    share one factor, unless a key goes on into it, as in "weights.Xt". The result's `settings` give
    the tuned options to `run` or `sweep`.
    """
    plan = make_tuning_plan(experiment, budget, ranges, {**options, **(settings or {})})
    result = in_folder(out, lambda folder: carry_out(plan, folder, jobs, scheduler, warnings.warn))
    if alarms := verdict.alarms(result.summary):
        warnings.warn("\n".join(alarms), stacklevel=2)
    return result


def carry_out(
    plan: TuningPlan,
    folder: Path,
    processes: int | None,
    scheduler: str | None,
    warn: Callable[[str], None],
    progress: Progress = lambda name, share: None,
) -> tuple[Tuning, BaseException | None]:
    """The result, and what stopped the tuning early, if anything. Then only its runs are saved."""
    experiment, size = plan.experiment, plan.size
    searches = {
        name: Search(space, plan.training.seeds[0])
        for name, space in plan.spaces.items()
        if space.dimensions
    }
    with ExitStack() as stack:
        workers = stack.enter_context(working_on(experiment, processes, scheduler, warn))
        record = stack.enter_context(journal(folder, experiment, "tuning"))
        scorer = Scorer(
            workers,
            finished_runs(folder),
            record,
            count=lambda runs: progress(experiment.name, runs / size),
        )
        finals, stop = {}, None
        try:
            with closing(workers):
                _train(plan, list(searches.values()), scorer)
                finals = _score(plan, searches, scorer)
        except (KeyboardInterrupt, SolveError) as error:
            stop = error

        trials = {name: search.trials for name, search in searches.items()}
        result = Tuning(summarise(plan, trials, finals), _adopted_settings(finals), folder)
        if stop is None:
            with replacing(folder) as staging:
                write_experiment(staging, _tuned_experiment(experiment, result.settings))
                write_report(result.summary, staging)
    return result, stop


def _train(plan: TuningPlan, searches: list[Search], scorer: Scorer) -> None:
    """Round by round, so that all strategies have had the same effort at any time."""
    for _ in range(1 + plan.budget):
        candidates = [search.propose() for search in searches]
        scores = scorer.scores(candidates, plan.training)
        for search, candidate, score in zip(searches, candidates, scores, strict=True):
            search.learn(candidate, score)


def _score(plan: TuningPlan, searches: dict[str, Search], scorer: Scorer) -> dict[str, Final]:
    """Only one candidate of each strategy ever meets the scoring cases."""
    defaults = {name: Candidate(space.options, {}) for name, space in plan.spaces.items()}
    best = {name: search.best.candidate for name, search in searches.items()}
    scores = scorer.scores([*defaults.values(), *best.values()], plan.scoring)
    default_scores = dict(zip(defaults, scores[: len(defaults)], strict=True))
    best_scores = default_scores | dict(zip(best, scores[len(defaults) :], strict=True))
    return {
        name: Final(candidate, best_scores[name], default_scores[name])
        for name, candidate in (defaults | best).items()
    }


def _adopted_settings(finals: dict[str, Final]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for final in finals.values():
        if final.is_adopted:
            settings |= final.candidate.settings
    return settings


def _tuned_experiment(plan: Plan, settings: dict[str, Any]) -> dict[str, Any]:
    """As it was written but for these settings, and naming the copies of the user's files."""
    copies = Copies(plan.files)
    data = overridden(plan.data, settings)
    if plan.sweep_table:
        data["sweep"] = plan.sweep_table
    saved = copies.renamed(to_data(data), plan.folder)
    if copies.patterns():
        saved["sweep"]["files"] = copies.patterns()
    return saved
