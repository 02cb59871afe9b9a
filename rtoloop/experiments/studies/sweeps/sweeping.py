"""Make the runs of a sweep that its folder lacks."""

import os
import warnings
import weakref
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rtoloop.experiments.results.storage import replacing
from rtoloop.experiments.run.running import Progress
from rtoloop.experiments.spec.experiment import showing_experiment_keys
from rtoloop.experiments.studies.sweeps import verdict
from rtoloop.experiments.studies.sweeps.cluster import connected, on_cluster
from rtoloop.experiments.studies.sweeps.header import restore_values
from rtoloop.experiments.studies.sweeps.journal import journal, read_outcomes
from rtoloop.experiments.studies.sweeps.plan import Plan, make_plan
from rtoloop.experiments.studies.sweeps.report import write_report
from rtoloop.experiments.studies.sweeps.result import Sweep
from rtoloop.experiments.studies.sweeps.runner import Job, Outcome, Runner
from rtoloop.hierarchy.errors import InputError, SolveError

MOST_JOBS = 256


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
    with ExitStack() as stack:
        if out is None:
            scratch = TemporaryDirectory(prefix="rtoloop-", ignore_cleanup_errors=True)
            out = Path(stack.enter_context(scratch), "sweep")
        result, stop = carry_out(plan, Path(out), jobs, scheduler, warnings.warn)
        weakref.finalize(result, stack.pop_all().close)  # Until then, `save` needs the folder.
    if isinstance(stop, Exception):
        stop.result = result  # type: ignore[attr-defined]
        raise stop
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
    if processes is not None and not (isinstance(processes, int) and 1 <= processes <= MOST_JOBS):
        raise InputError(
            f"cannot run {processes} jobs at a time: give a number from 1 to {MOST_JOBS}"
        )
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connected(scheduler, warn))
        record = stack.enter_context(journal(folder, plan))
        jobs = _jobs_left(plan, folder)
        outcomes = on_cluster(client, plan, jobs) if client else _locally(plan, jobs, processes)
        planned = plan.size
        ended = planned - len(jobs)
        stop = None
        try:
            progress(plan.name, ended / planned)
            with closing(outcomes):
                for job, outcome in outcomes:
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


def _jobs_left(plan: Plan, folder: Path) -> list[Job]:
    outcomes = read_outcomes(folder)
    done = {key for key, outcome in outcomes.items() if outcome["status"] != "failed"}
    return [job for job in plan.jobs() if job.key not in done]


def _locally(plan: Plan, jobs: list[Job], processes: int | None) -> Generator[tuple[Job, Outcome]]:
    """Each job and its outcome, as they end. Each thread waits on a process of its own."""
    threads = ThreadPoolExecutor(processes or _cores())
    runner = Runner(plan.folder)
    try:
        jobs_by_future = {threads.submit(runner, job): job for job in jobs}
        for future in as_completed(jobs_by_future):
            yield jobs_by_future[future], future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        runner.close()


def _cores() -> int | None:
    """Those that this process may use, where the operating system tells."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count()
