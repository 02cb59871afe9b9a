"""Whether a search's best candidate replaces the defaults, and the whole tuning as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rtoloop.experiments.results.local_paths import without_folders
from rtoloop.experiments.results.storage import versions
from rtoloop.experiments.results.summary import Summary
from rtoloop.experiments.spec.conversion import to_data
from rtoloop.experiments.spec.files import join_key
from rtoloop.experiments.spec.paths import with_texts
from rtoloop.experiments.studies.sweeps import statistics
from rtoloop.experiments.studies.sweeps.verdict import caveats
from rtoloop.experiments.studies.tuning.plan import SearchSpace, TuningPlan
from rtoloop.experiments.studies.tuning.scores import Candidate, Score
from rtoloop.experiments.studies.tuning.search import Trial

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Final:
    """A search's best `candidate` against the defaults, on the scoring cases."""

    candidate: Candidate
    score: Score
    default_score: Score

    @property
    def is_adopted(self) -> bool:
        return self.score.beats(self.default_score)


def summarise(
    plan: TuningPlan, trials: Mapping[str, Sequence[Trial]], finals: Mapping[str, Final]
) -> Summary:
    """A tuning that was stopped has no `finals`."""
    runs = [run for final in finals.values() for run in final.default_score.outcomes.values()]
    abouts = [run["about"] for run in runs if "about" in run]
    done = [run for run in runs if run["status"] == "done"]
    strategies = {}
    for name, space in plan.spaces.items():
        strategies[name] = _result(finals.get(name)) | _search(space, trials.get(name, ()))
    has_loss = any(row["tuned_loss"] is not None for row in strategies.values())
    summary = {
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "name": plan.experiment.name,
        "description": plan.experiment.data.get("description", ""),
        "status": "done" if finals else "stopped",
        "plant": abouts[0]["plant"] if abouts else None,
        "score": "loss" if has_loss or not done else "profit",
        "budget": plan.budget,
        "training_seeds": list(plan.training.seeds),
        "scoring_seeds": list(plan.scoring.seeds),
        "training_disturbances": to_data(plan.training.data.get("disturbances", [])),
        "caveats": plan.remarks + caveats(abouts, done),
        "strategies": strategies,
    }
    return with_texts(summary, without_folders)


def _result(final: Final | None) -> dict[str, Any]:
    if final is None:
        nothing = _figures("default", Score({})) | _figures("tuned", Score({}))
        return {"options": {}, **nothing, "gain": None, "rejected": None}
    changes = to_data(final.candidate.changes)
    adopted = final.is_adopted
    tuned = final.score if adopted else final.default_score
    rejected = {"options": changes, "loss": final.score.loss, "profit": final.score.profit}
    return {
        "options": changes if adopted else {},
        **_figures("default", final.default_score),
        **_figures("tuned", tuned),
        "gain": statistics.paired(final.default_score.costs, tuned.costs),
        "rejected": None if adopted or not changes else rejected | _failures(final.score),
    }


def _figures(which: str, score: Score) -> dict[str, Any]:
    figures = {"loss": score.loss, "profit": score.profit, **_failures(score)}
    return {f"{which}_{key}": value for key, value in figures.items()}


def _failures(score: Score) -> dict[str, Any]:
    """How many runs are not ranked, and the error of the first that halted."""
    errors = [run["error"] for run in score.outcomes.values() if run["status"] == "failed"]
    return {"unranked": score.failures, "error": errors[0] if errors else None}


def _search(space: SearchSpace, trials: Sequence[Trial]) -> dict[str, Any]:
    return {
        "ranges": {join_key(*each.place): each.description() for each in space.dimensions},
        "trials": [
            {
                "case": trial.candidate.key,
                "options": to_data(trial.candidate.changes),
                "loss": trial.score.loss,
                "profit": trial.score.profit,
                **_failures(trial.score),
            }
            for trial in trials
        ],
    }
