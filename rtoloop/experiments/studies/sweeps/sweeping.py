"""Make the runs of a sweep that its folder lacks."""

import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from rtoloop.experiments.results.storage import replacing
from rtoloop.experiments.run.running import Progress
from rtoloop.experiments.spec.experiment import showing_experiment_keys
from rtoloop.experiments.studies.sweeps import verdict
from rtoloop.experiments.studies.sweeps.cluster import ClusterWorkers, connected
from rtoloop.experiments.studies.sweeps.header import restore_values
from rtoloop.experiments.studies.sweeps.journal import finished_runs, journal
from rtoloop.experiments.studies.sweeps.plan import Plan, make_plan
from rtoloop.experiments.studies.sweeps.report import write_report
from rtoloop.experiments.studies.sweeps.result import Sweep
from rtoloop.experiments.studies.sweeps.workers import LocalWorkers, Workers
from rtoloop.hierarchy.errors import InputError, SolveError

MOST_JOBS = 256
_Result = TypeVar("_Result")


@showing_experiment_keys
def sweep(
    experiment: Any,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    **options: Any,
) -> Sweep:
    """Run every strategy at each combination of the values in `vary`, with each of `seeds` seeds.

    `experiment` is an `Experiment`, a built-in name, a file, or a plant. It takes an experiment's
    keys too, such as `strategies` and `duration`. `vary` and `settings` take dotted keys.

    `jobs` processes share the runs, or the Dask cluster at the address `scheduler`. With `out`,
    results are kept in that folder, and a second call resumes. Failed runs warn, and Ctrl-C gives
    what was computed.
    """
    plan = make_plan(experiment, vary, seeds, {**options, **(settings or {})})
    result = in_folder(out, lambda folder: carry_out(plan, folder, jobs, scheduler, warnings.warn))
    alarms = verdict.alarms(result.summary)
    if alarms:
        warnings.warn("\n".join(alarms), stacklevel=2)
    return result


def carry_out(
    plan: Plan,
    folder: Path,
    processes: int | None,
    scheduler: str | None,
    warn: Callable[[str], None],
    progress: Progress = lambda name, share: None,
) -> tuple[Sweep, BaseException | None]:
    """The results, and what stopped the sweep early, if anything. Failed runs are tried again."""
    with ExitStack() as stack:
        workers = stack.enter_context(working_on(plan, processes, scheduler, warn))
        record = stack.enter_context(journal(folder, plan))
        done = finished_runs(folder)
        jobs = [job for job in plan.jobs(workers.packed) if job.key not in done]
        planned = plan.size
        ended = planned - len(jobs)
        stop = None
        try:
            progress(plan.name, ended / planned)
            with closing(workers):
                for job, outcome in workers.outcomes(jobs):
                    record(job, outcome)
                    ended += 1
                    progress(plan.name, ended / planned)
        except (KeyboardInterrupt, SolveError) as error:
            stop = error
        result = Sweep(folder)
        with replacing(folder) as staging:
            write_report(result.summary, staging)
    restore_values(result.summary, plan)
    return result, stop


@contextmanager
def working_on(
    plan: Plan, processes: int | None, scheduler: str | None, warn: Callable[[str], None]
) -> Iterator[Workers]:
    """The cluster at the address `scheduler`, or else local processes."""
    if processes is not None and not (isinstance(processes, int) and 1 <= processes <= MOST_JOBS):
        raise InputError(
            f"cannot run {processes} jobs at a time: give a number from 1 to {MOST_JOBS}"
        )
    if scheduler is None:
        with closing(LocalWorkers(plan.folder, processes)) as local:
            yield local
    else:
        with connected(scheduler, warn) as client, closing(ClusterWorkers(client, plan)) as remote:
            yield remote


def in_folder(
    out: str | Path | None, study: Callable[[Path], tuple[_Result, BaseException | None]]
) -> _Result:
    """Carry out a study in `out`, or else in a folder that lasts as long as its result.

    Ctrl-C gives what was computed. Any other stop raises, with that as the error's `result`.
    """
    with ExitStack() as stack:
        if out is None:
            scratch = TemporaryDirectory(prefix="rtoloop-", ignore_cleanup_errors=True)
            out = Path(stack.enter_context(scratch), "study")
        result, stop = study(Path(out))
        weakref.finalize(result, stack.pop_all().close)  # Until then, `save` needs the folder.
    if isinstance(stop, Exception):
        stop.result = result  # type: ignore[attr-defined]
        raise stop
    return result
