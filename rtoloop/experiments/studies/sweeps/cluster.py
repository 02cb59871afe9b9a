"""Hand a sweep's runs to a dask.distributed cluster."""

import logging
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any
from uuid import uuid4

from rtoloop.experiments.results.storage import versions
from rtoloop.experiments.studies.sweeps.luggage import Luggage, relocated
from rtoloop.experiments.studies.sweeps.plan import Plan
from rtoloop.experiments.studies.sweeps.runner import Job, Outcome, Runner, failure
from rtoloop.hierarchy.errors import InputError, SolveError

_PATIENCE = 10
"""Seconds to wait for the scheduler's answer."""
_RUNNERS: dict[str, Runner] = {}
"""On a worker: one for each sweep under way."""


@contextmanager
def connected(address: str, say: Callable[[str], None]) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs dask.distributed: install rtoloop with its "dask" extra'
        ) from None
    try:
        if not address.rpartition("://")[2].rpartition(":")[0]:
            raise ValueError("it lacks a host or a port")
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        remedy = "start one with `dask scheduler`, and give its address as tcp://HOST:PORT"
        raise InputError(
            f"cannot reach a Dask scheduler at {address!r} ({error}): {remedy}"
        ) from None
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = (
        log.disabled,
        True,
    )  # It tells of a lost scheduler with a traceback.
    try:
        _inspect(client, say)
        yield client
    finally:
        client.close()
        log.disabled = was_disabled


def _inspect(client: Any, say: Callable[[str], None]) -> None:
    try:
        client.run_on_scheduler(versions)
        workers, ours = client.run(versions, on_error="return"), versions()
        for found in workers.values():
            if isinstance(found, Exception) and not isinstance(
                found, OSError
            ):  # The latter is a dying worker.
                raise found
    except Exception as error:
        raise InputError(
            f"the cluster cannot run rtoloop ({error!r}): install it on scheduler and workers"
        ) from None
    for address, found in workers.items():
        if isinstance(found, dict) and (
            others := [f"{k} {v}" for k, v in found.items() if v != ours.get(k)]
        ):
            say(
                f"the worker {address} has {', '.join(others)}, unlike this machine: its numbers may differ"
            )
    if not workers:
        say("the scheduler has no workers yet: the sweep waits for one")


def on_cluster(client: Any, plan: Plan, jobs: list[Job]) -> Generator[tuple[Job, Outcome]]:
    """Dask hands the runs of a worker that dies to another."""
    from distributed import KilledWorker, as_completed

    sweep, luggage = uuid4().hex, Luggage.pack(plan.files)
    data = [relocated(case.data, plan.named, plan.folder) for case in plan.cases]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        held = client.submit(
            replace, luggage, key=f"files-{sweep}"
        )  # Unlike scattered data, it outlives any worker.
    sent = [replace(job, data=data[job.case]) for job in jobs]
    keys = [f"run-{sweep}-{number:06}" for number in range(len(jobs))]
    futures = client.map(_perform, sent, key=keys, sweep=sweep, luggage=held)
    by_key = dict(zip(keys, jobs, strict=True))
    try:
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = failure("every Dask worker that took it died")
            except Exception as error:
                if future.status != "error" or isinstance(error, CancelledError):
                    raise SolveError(
                        "the Dask scheduler was lost, or cancelled the runs: resume the sweep"
                    ) from None
                outcome = failure(f"its Dask worker could not start it ({error!r})")
            yield by_key[future.key], outcome
    finally:
        if client.status == "running":
            with suppress(OSError, CancelledError):
                client.cancel(futures)
                client.run(_dismiss, sweep, on_error="ignore")


def _perform(job: Job, sweep: str, luggage: Luggage) -> Outcome:
    return _RUNNERS.setdefault(sweep, Runner(luggage))(job)


def _dismiss(sweep: str) -> None:
    if runner := _RUNNERS.pop(sweep, None):
        runner.close()
