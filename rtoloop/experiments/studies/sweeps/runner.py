"""Make runs in child processes, one for each thread that asks, on this machine or on a Dask worker alike.

So a run that crashes takes nothing else with it, no two threads share a solver, and a user's modules end with
the sweep.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rtoloop.experiments.studies.sweeps.luggage import Luggage

Outcome = dict[str, Any]
_ATTEMPTS = 2


@dataclass(frozen=True)
class Job:
    """One run: a strategy, with one seed, in the case of this number. `data` is that case's experiment."""

    case: int
    seed: int
    strategy: str
    data: dict[str, Any]

    @property
    def key(self) -> tuple[int, int, str]:
        return self.case, self.seed, self.strategy


def failure(reason: str) -> Outcome:
    return {"status": "failed", "error": reason}


class _Child:
    def __init__(self, files: Path | Luggage) -> None:
        self._scratch = TemporaryDirectory(prefix="rtoloop-", ignore_cleanup_errors=True)
        folder, working = Path(self._scratch.name, "files"), None
        if isinstance(files, Luggage):
            files.unpack(folder)
            working = folder / files.working
        path = [*filter(None, sys.path), str(Path(__file__).parents[4])]
        environment = {
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, path)),
            "OPENBLAS_NUM_THREADS": "1",
        }
        module = "rtoloop.experiments.studies.sweeps.child"
        self._process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                module,
                files if isinstance(files, Path) else folder,
                self._scratch.name,
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=working,
            env=os.environ | environment,
            start_new_session=True,  # Ctrl-C is for the parent.
        )

    def ask(self, job: Job) -> Outcome | None:
        """None if the process is dead."""
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(job, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return None

    def end(self) -> int:
        with suppress(OSError), self._process:
            self._process.kill()
        self._scratch.cleanup()
        return self._process.wait()


class Runner:
    """`files` is the experiment's folder, or its luggage."""

    def __init__(self, files: Path | Luggage) -> None:
        self._files, self._lock, self._open = files, threading.Lock(), True
        self._children: dict[int, _Child] = {}

    def __call__(self, job: Job) -> Outcome:
        """A process that dies is replaced, and the run gets a second chance."""
        thread = threading.get_ident()
        for _ in range(_ATTEMPTS):
            with self._lock:
                if not self._open:
                    return failure("the sweep was stopped")
                child = self._children[thread] = self._children.get(thread) or _Child(self._files)
            if (outcome := child.ask(job)) is not None:
                return outcome
            status = child.end()
            with self._lock:
                del self._children[thread]
        cause = f"signal {-status}" if status < 0 else f"exit status {status}"
        return failure(f"its process died twice ({cause}): native code crashed, or memory ran out")

    def close(self) -> None:
        with self._lock:
            self._open = False
            for child in self._children.values():
                child.end()
