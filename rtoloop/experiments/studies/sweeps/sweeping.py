"""Make the runs of a sweep that its folder lacks."""

import os
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rtoloop.experiments.results.storage import replacing
from rtoloop.experiments.run.running import Progress
from rtoloop.experiments.studies.sweeps import verdict
from rtoloop.experiments.studies.sweeps.cluster import connected, on_cluster
from rtoloop.experiments.studies.sweeps.journal import journal, read_outcomes
from rtoloop.experiments.studies.sweeps.plan import Plan, make_plan
from rtoloop.experiments.studies.sweeps.report import write_report
from rtoloop.experiments.studies.sweeps.result import Sweep
from rtoloop.experiments.studies.sweeps.runner import Job, Outcome, Runner
from rtoloop.hierarchy.errors import InputError, SolveError

MOST_JOBS = 256


def sweep(
    experiment: str | Path,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
) -> Sweep:
    """Run every strategy at each combination of the values in `vary`, by dotted key, with each of `seeds` seeds.

    `jobs` processes share the runs, or the Dask cluster at the address `scheduler`. With `out`, results are kept in
    that folder, and a second call resumes. Failed runs warn, and Ctrl-C gives what was computed.
    """
    plan = make_plan(experiment, vary, seeds, settings)
    with TemporaryDirectory(prefix="rtoloop-") if out is None else nullcontext(out) as folder:
        result, stop = carry_out(plan, Path(folder), jobs, scheduler, warnings.warn)
    if isinstance(stop, Exception):
        stop.result = result  # type: ignore[attr-defined]
        raise stop
    if alarms := verdict.alarms(result.summary):
        warnings.warn("\n".join(alarms), stacklevel=2)
    return result


def carry_out(
    plan: Plan,
    folder: Path,
    jobs: int | None,
    scheduler: str | None,
    warn: Callable[[str], None],
    progress: Progress = lambda name, share: None,
) -> tuple[Sweep, BaseException | None]:
    """The results, and what stopped the sweep early, if anything. Runs that failed before are tried again."""
    if jobs is not None and not (isinstance(jobs, int) and 1 <= jobs <= MOST_JOBS):
        raise InputError(f"cannot run {jobs} jobs at a time: give a number from 1 to {MOST_JOBS}")
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connected(scheduler, warn))
        record = stack.enter_context(journal(folder, plan))
        done, planned = (
            {key for key, x in read_outcomes(folder).items() if x["status"] == "done"},
            plan.jobs(),
        )
        left, stop = [job for job in planned if job.key not in done], None
        try:
            progress(plan.name, 1 - len(left) / len(planned))
            with closing(
                on_cluster(client, plan, left) if client else _locally(plan, left, jobs)
            ) as outcomes:
                for count, (job, outcome) in enumerate(outcomes, len(planned) - len(left) + 1):
                    record(job, outcome)
                    progress(plan.name, count / len(planned))
        except (KeyboardInterrupt, SolveError) as error:
            stop = error
        result = Sweep(folder)
        with replacing(folder) as staging:
            write_report(result.summary, staging)
    return result, stop


def _locally(plan: Plan, jobs: list[Job], processes: int | None) -> Generator[tuple[Job, Outcome]]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool, runner = ThreadPoolExecutor(processes or cores), Runner(plan.folder)
    try:
        futures = {pool.submit(runner, job): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        runner.close()
