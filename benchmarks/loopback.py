"""A real Dask scheduler and workers, each a process, that listen on 127.0.0.1 alone."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parent.parent
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask_cluster(workers: int) -> Iterator[tuple[str, list[subprocess.Popen[bytes]]]]:
    """Yields the scheduler's address and the workers' processes, once all have joined."""
    from distributed import Client

    processes = []
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    with TemporaryDirectory(prefix="rtoloop-dask-") as folder:

        def start(program: str, *options: str) -> None:
            environment = {
                "PYTHONPATH": path,
                "TMPDIR": folder,
                "DASK_LOGGING__DISTRIBUTED": "error",
            }
            module = f"distributed.cli.dask_{program}"
            command = [sys.executable, "-m", module, *options, *_LOOPBACK]
            processes.append(subprocess.Popen(command, cwd=folder, env=os.environ | environment))

        try:
            start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
            address = _address(Path(folder, "scheduler.json"), processes[0])
            for _ in range(workers):
                start("worker", address, "--nthreads", "1", "--no-nanny")
            with Client(address, set_as_default=False) as client:
                client.wait_for_workers(workers, timeout=120)
            yield address, processes[1:]
        finally:
            for process in processes:
                process.kill()
                process.wait()


def _address(file: Path, scheduler: subprocess.Popen[bytes]) -> str:
    while scheduler.poll() is None:
        try:
            return json.loads(file.read_text())["address"]
        except (OSError, ValueError):
            time.sleep(0.05)
    raise RuntimeError("the Dask scheduler did not start")
