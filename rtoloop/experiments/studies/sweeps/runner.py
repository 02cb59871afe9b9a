"""Make runs in child processes, one for each thread that asks, here or on a Dask worker alike.

So a run that crashes takes nothing else with it, no two threads share a solver, and a user's
modules end with the sweep.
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

from rtoloop.experiments.studies.sweeps.bundle import Bundle

Outcome = dict[str, Any]
_ATTEMPTS = 2
_CHILD_MODULE = "rtoloop.experiments.studies.sweeps.child"
_ABOVE_RTOLOOP = Path(__file__).parents[4]


@dataclass(frozen=True)
class Job:
    """One run: a strategy, with one seed, in the case of this number."""

    case: int
    seed: int
    strategy: str
    experiment: bytes
    """That case's data, pickled. Only the child unpickles it, for that may run a user's code."""

    @property
    def key(self) -> tuple[int, int, str]:
        return self.case, self.seed, self.strategy


def failure(reason: str) -> Outcome:
    return {"status": "failed", "error": reason}


class _Child:
    """A process that answers each job with its outcome."""

    def __init__(self, files: Path | Bundle) -> None:
        self._scratch = TemporaryDirectory(prefix="rtoloop-", ignore_cleanup_errors=True)
        import_path = [*sys.path, str(_ABOVE_RTOLOOP)]
        if isinstance(files, Bundle):
            folder = Path(self._scratch.name, "files")
            files.unpack(folder)
            working_folder = folder / files.working_folder
            import_path += [str(folder / root) for root in files.import_roots]
        else:
            folder, working_folder = files, None
        environment = {
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, import_path)),
            "OPENBLAS_NUM_THREADS": "1",
        }
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", _CHILD_MODULE, folder, self._scratch.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=working_folder,
            env=os.environ | environment,
            # Ctrl-C is for the parent alone. Windows ignores the first of these two.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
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
        """Returns the exit status, or minus the signal that ended it."""
        with suppress(OSError), self._process:
            self._process.kill()
        self._scratch.cleanup()
        return self._process.wait()


class Runner:
    """`files` is the experiment's folder or, on a Dask worker, the bundle of its files."""

    def __init__(self, files: Path | Bundle) -> None:
        self._files = files
        self._lock = threading.Lock()
        self._is_open = True
        self._children: dict[int, _Child] = {}

    def __call__(self, job: Job) -> Outcome:
        """A process that dies is replaced, and the run gets a second chance."""
        thread = threading.get_ident()
        for _ in range(_ATTEMPTS):
            with self._lock:
                if not self._is_open:
                    return failure("the sweep was stopped")
                if thread not in self._children:
                    self._children[thread] = _Child(self._files)
                child = self._children[thread]
            outcome = child.ask(job)
            if outcome is not None:
                return outcome
            status = child.end()
            with self._lock:
                del self._children[thread]
        cause = f"signal {-status}" if status < 0 else f"exit status {status}"
        return failure(f"its process died twice ({cause}): native code crashed, or memory ran out")

    def close(self) -> None:
        with self._lock:
            self._is_open = False
            for child in self._children.values():
                child.end()
