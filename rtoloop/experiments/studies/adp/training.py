"""`rl.train`: from runs to a table for `adp`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from rtoloop.experiments.results.result import Result
from rtoloop.experiments.run.interface import run
from rtoloop.experiments.run.process_settings import settings_for_a_run
from rtoloop.experiments.spec.catalog import built_in_experiments
from rtoloop.experiments.spec.declared_plants import PlantLike, declared_plant
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.experiments.studies.adp.result import Training
from rtoloop.experiments.studies.adp.runs import layers_model, recorded_runs
from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.layers.control.adp.iteration import Progress
from rtoloop.layers.control.adp.learning import learn
from rtoloop.layers.control.adp.options import TrainingOptions
from rtoloop.plants.analysis.models import model_of

Runs = Result | Experiment | str | Path
"""A result, its folder, or an experiment that is to be run first."""


def train(
    runs: Runs | Iterable[Runs],
    *,
    strategies: str | Sequence[str] = (),
    model: PlantLike | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Training:
    """Learn a cost-to-go from the runs of any controllers, for `rl.ADP(table=...)`.

    `runs` are results, result folders, or experiments to run first. By default it learns from all
    their `strategies`, on the `model` that the layers of the first had.

    These `options` state the problem. The table keeps them, so the layer has none of its own.

    - `every` is the controller's period, by default the longest in the runs.
    - `inputs` are those that it moves, by default all.
    - `penalties` weigh squared errors from setpoints. With none, a step costs its economic loss.
    - `move_penalty` and `zone_weight` are as in the nonlinear MPCs.
    - `discount` is what a cost counts one step later. By default it looks one settling time ahead,
      and 1 suits runs that end at their goal.
    - `walk` gives conditions a random walk, with this standard deviation over one period. Each
      expectation then takes `draws` (30) of them.

    These shape the table and its training.

    - `points` (1000) is the most that it holds.
    - `neighbours` (4) is how many the cost-to-go is interpolated from, around a fitted quadratic
      unless `trend` is false.
    - `actions` (10) is how many neighbours lend their actions to a point.
    - Training ends when no cost-to-go changes by more than `tolerance` (0.2 % of the largest), or
      after `sweeps` (20).
    """
    chosen = TrainingOptions(**options)
    if isinstance(runs, Runs) or not isinstance(runs, Iterable):
        runs = [runs]
    results = [_result(source) for source in runs]
    if not results:
        raise InputError("there is nothing to learn from: give a result or its folder")
    plants = list(dict.fromkeys(result.summary["plant"]["name"] for result in results))
    if len(plants) > 1:
        raise InputError(f"the runs are of {' and '.join(plants)}: train on runs of one plant")

    present = dict.fromkeys(name for result in results for name in result.summary["strategies"])
    wanted = [strategies] if isinstance(strategies, str) else list(strategies)
    require_known("strategy", wanted, present)
    recorded = [one for result in results for one in recorded_runs(result, wanted or present)]
    if not recorded:
        raise InputError("these runs ended before anything was logged: give others")
    period = ticks(chosen.every) if chosen.every else max(one.period for one in recorded)
    chosen = chosen.model_copy(update={"every": format_time(period)})

    with settings_for_a_run():
        built = model_of(layers_model(results[0]) if model is None else declared_plant(model))
        tracked = tuple(chosen.penalties)
        require_known("variable", tracked, built.variables)
        samples = [sample for one in recorded for sample in one.samples(built, period, tracked)]
        learnt = learn(built, samples, chosen, progress or _no_progress)
    return Training(learnt, built, [one.strategy for one in recorded], len(samples))


def _result(source: object) -> Result:
    if isinstance(source, Result):
        return source
    if isinstance(source, str | Path) and Path(source, "summary.json").exists():
        return Result(Path(source))
    is_absent = isinstance(source, str | Path) and not Path(source).exists()
    if is_absent and source not in built_in_experiments():
        raise InputError(
            f"there is no {source}: give a result folder, an experiment file, or an "
            "experiment from `rtoloop list`"
        )
    if isinstance(source, Experiment | str | Path):
        return run(source)
    raise InputError(
        f"cannot learn from {source!r:.60}: give a result, its folder, or an experiment"
    )


def _no_progress(task: str, share: float) -> None:
    pass
