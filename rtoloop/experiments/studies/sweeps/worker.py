"""What a sweep keeps on a Dask worker: its child processes, for as long as it is wanted."""

import threading
import time
from typing import Any

from rtoloop.experiments.studies.sweeps.bundle import Bundle
from rtoloop.experiments.studies.sweeps.runner import Job, Outcome, Runner

_WATCH_EVERY = 2.0
"""Seconds between two questions to the scheduler."""
_LOCK = threading.Lock()
_RUNNERS: dict[str, Runner] = {}
"""One for each sweep under way."""


def files_key(sweep: str) -> str:
    """Of the task that holds a sweep's files. The sweep's client keeps it to the end."""
    return f"files-{sweep}"


def perform(job: Job, sweep: str, bundle: Bundle) -> Outcome:
    from distributed import get_client

    with _LOCK:
        if sweep not in _RUNNERS:
            watcher = threading.Thread(target=_watch, args=(sweep, get_client()), daemon=True)
            _RUNNERS[sweep] = Runner(bundle)
            watcher.start()
        runner = _RUNNERS[sweep]
    return runner(job)


def _watch(sweep: str, client: Any) -> None:
    """End the sweep's processes when it is over.

    A client that is killed cannot say so. But however it goes, the scheduler forgets its tasks.
    """
    while _is_wanted(sweep, client):
        time.sleep(_WATCH_EVERY)
    with _LOCK:
        runner = _RUNNERS.pop(sweep)
    runner.close()


def _is_wanted(sweep: str, client: Any) -> bool:
    try:
        return client.run_on_scheduler(_is_known, files_key(sweep))
    except Exception:  # A scheduler that is busy gets asked again.
        return client.status != "closed"


def _is_known(key: str, dask_scheduler: Any) -> bool:
    return key in dask_scheduler.tasks
