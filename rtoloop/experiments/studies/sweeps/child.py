"""The process that makes a sweep's runs. It answers each job, until its parent ends."""

import os
import pickle
import shutil
import sys
import tempfile
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, BinaryIO

from rtoloop.experiments.run.running import execute
from rtoloop.experiments.spec.conversion import from_data
from rtoloop.experiments.studies.sweeps.runner import Job, Outcome, failure
from rtoloop.hierarchy.errors import InputError, SolveError

_STDIN, _STDOUT, _STDERR = 0, 1, 2


def perform(job: Job, folder: Path) -> Outcome:
    try:
        data = pickle.loads(job.experiment) | {"seed": job.seed}
        result = execute(from_data(data, folder), only=job.strategy)
    except Exception as error:
        return failure(_explained(error))
    summary = result.summary
    outcome: dict[str, Any] = summary["strategies"][job.strategy]
    del outcome["final"], summary["plant"]["variables"]
    about = {key: summary[key] for key in ("plant", "idealisations")}
    outcome["drawn_parameters"] = summary["drawn"]["parameters"]
    return outcome | {"error": _explained(result.error) if result.error else None, "about": about}


def _explained(error: BaseException) -> str:
    if isinstance(error, InputError | SolveError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    text = f"{type(error).__name__}: {error}"
    if frames:
        text += f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})"
    return text


def _listen(requests: BinaryIO, jobs: SimpleQueue[Job], scratch: str) -> None:
    """The pipe closes when the parent ends, even by a kill. Then this process ends at once."""
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            jobs.put(pickle.load(requests))
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """The pipes from and to the parent. A user's code gets no input, and prints to stderr."""
    requests = os.fdopen(os.dup(_STDIN), "rb")
    answers = os.fdopen(os.dup(_STDOUT), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)
    os.dup2(_STDERR, _STDOUT)
    sys.stdout = sys.stderr
    return requests, answers


def main(folder: str, scratch: str) -> None:
    requests, answers = _take_pipes()
    tempfile.tempdir = scratch
    jobs: SimpleQueue[Job] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, jobs, scratch), daemon=True).start()
    try:
        while True:
            pickle.dump(perform(jobs.get(), Path(folder)), answers)
            answers.flush()
    finally:
        os._exit(1)  # An orderly exit would wait for the pipe that `_listen` holds.


if __name__ == "__main__":
    main(*sys.argv[1:])
