"""What makes the runs of a study: processes on this machine, or a cluster."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from rtoloop.experiments.run.forks import cores
from rtoloop.experiments.studies.sweeps.pickling import pickled
from rtoloop.experiments.studies.sweeps.runner import Job, Outcome, Runner


class Workers(ABC):
    """They last from one batch of jobs to the next, and keep their models and solvers."""

    @abstractmethod
    def packed(self, data: dict[str, Any]) -> bytes:
        """An experiment's data, as a job carries it to these workers."""

    @abstractmethod
    def outcomes(self, jobs: Sequence[Job]) -> Generator[tuple[Job, Outcome]]:
        """Each job and its outcome, as they end."""

    @abstractmethod
    def close(self) -> None:
        """Drop the jobs that are left, and end the processes."""


class LocalWorkers(Workers):
    """Each thread waits on a process of its own. By default there is one for each core."""

    def __init__(self, folder: Path, processes: int | None) -> None:
        self._threads = ThreadPoolExecutor(processes or cores())
        self._runner = Runner(folder)

    def packed(self, data: dict[str, Any]) -> bytes:
        return pickled(data)[0]

    def outcomes(self, jobs: Sequence[Job]) -> Generator[tuple[Job, Outcome]]:
        jobs_by_future = {self._threads.submit(self._runner, job): job for job in jobs}
        for future in as_completed(jobs_by_future):
            yield jobs_by_future[future], future.result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._runner.close()
