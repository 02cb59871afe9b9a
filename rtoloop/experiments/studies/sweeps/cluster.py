"""Hand a sweep's runs to a dask.distributed cluster."""

import logging
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from copy import copy
from itertools import count
from pathlib import Path
from typing import Any
from uuid import uuid4

from rtoloop.experiments.results.storage import versions
from rtoloop.experiments.spec.user_files.copies import renamed
from rtoloop.experiments.studies.sweeps import worker
from rtoloop.experiments.studies.sweeps.bundle import Bundle, name_in_bundle
from rtoloop.experiments.studies.sweeps.pickling import pickled
from rtoloop.experiments.studies.sweeps.plan import Plan
from rtoloop.experiments.studies.sweeps.runner import Job, Outcome, failure
from rtoloop.experiments.studies.sweeps.workers import Workers
from rtoloop.hierarchy.errors import InputError, SolveError

_PATIENCE = 10
"""Seconds to wait for the scheduler's answer."""
_LOST = "the Dask scheduler was lost, or cancelled the runs: resume when it is back"


@contextmanager
def connected(address: str, warn: Callable[[str], None]) -> Iterator[Any]:
    """A client of the scheduler at this address, whose cluster can run rtoloop."""
    client = _connect(address)
    log = logging.getLogger("distributed.client")
    was_disabled = log.disabled
    log.disabled = True  # It tells of a lost scheduler with a traceback.
    try:
        _compare_versions(_worker_versions(client), warn)
        yield client
    finally:
        client.close()
        log.disabled = was_disabled


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs dask.distributed: install rtoloop with its "dask" extra'
        ) from None
    try:
        host_and_port = address.rpartition("://")[2]
        host = host_and_port.rpartition(":")[0]
        if not host:
            raise ValueError("it lacks a host or a port")
        return Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        remedy = "start one with `dask scheduler`, and give its address as tcp://HOST:PORT"
        raise InputError(
            f"cannot reach a Dask scheduler at {address!r} ({error}): {remedy}"
        ) from None


def _worker_versions(client: Any) -> dict[str, Any]:
    """By address. A worker that is dying answers with an OSError."""
    try:
        client.run_on_scheduler(versions)
        answers = client.run(versions, on_error="return")
        for answer in answers.values():
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise answer
    except Exception as error:
        raise InputError(
            f"the cluster cannot run rtoloop ({error!r}): install it on scheduler and workers"
        ) from None
    return answers


def _compare_versions(workers: dict[str, Any], warn: Callable[[str], None]) -> None:
    if not workers:
        warn("the scheduler has no workers yet: the runs wait for one")
    ours = versions()
    for address, theirs in workers.items():
        if isinstance(theirs, OSError):
            continue
        others = [f"{name} {number}" for name, number in theirs.items() if number != ours.get(name)]
        if others:
            listed = ", ".join(others)
            warn(f"the worker {address} has {listed}, unlike this machine: its numbers may differ")


class ClusterWorkers(Workers):
    """Dask hands the runs of a dead worker to another."""

    def __init__(self, client: Any, plan: Plan) -> None:
        self._client, self._plan = client, plan
        self._study = uuid4().hex
        self._numbers = count()
        self._futures: list[Any] = []
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task's result the bundle outlives any worker, which scattered data would not.
            self._bundle = client.submit(copy, bundle_of(plan), key=worker.files_key(self._study))

    def packed(self, data: dict[str, Any]) -> bytes:
        return naming_the_bundle(self._plan, data)

    def outcomes(self, jobs: Sequence[Job]) -> Generator[tuple[Job, Outcome]]:
        from distributed import as_completed

        keys = [f"run-{self._study}-{next(self._numbers):06}" for _ in jobs]
        jobs_by_key = dict(zip(keys, jobs, strict=True))
        if self._client.status != "running":
            raise SolveError(_LOST)
        self._futures = self._client.map(
            worker.perform, jobs, key=keys, sweep=self._study, bundle=self._bundle
        )
        for future in as_completed(self._futures, loop=self._client.loop):
            yield jobs_by_key[future.key], _outcome(future)

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError, CancelledError):
                self._client.cancel([*self._futures, self._bundle])


def bundle_of(plan: Plan) -> Bundle:
    return Bundle.pack(_files_to_send(plan), plan.import_roots)


def naming_the_bundle(plan: Plan, data: dict[str, Any]) -> bytes:
    """The data, pickled, with its paths changed to those in the bundle."""
    names = {file: name_in_bundle(file) for file in _files_to_send(plan)}
    return pickled(renamed(data, names, plan.files.named, plan.folder))[0]


def _files_to_send(plan: Plan) -> list[Path]:
    """An absolute path that only the user's code reads is left for the workers to find."""
    return [file for file in plan.files.paths if file not in plan.files.absolute]


def _outcome(future: Any) -> Outcome:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return failure("every Dask worker that took it died")
    except Exception as error:
        if future.status != "error" or isinstance(error, CancelledError):
            raise SolveError(_LOST) from None
        return failure(f"its Dask worker could not start it ({error!r})")
