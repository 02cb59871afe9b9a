"""Whole commands, each in a process of its own, by the wall clock."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from benchmarks import Figure
from benchmarks.loopback import ROOT, dask_cluster

_SCRATCH = TemporaryDirectory(prefix="rtoloop-benchmarks-")
FOLDER = Path(_SCRATCH.name)
ONE_LOOP = """
noise = true
log_every = "1 min"
plant = { name = "btx" }
disturbances = [{ sine = { z_benzene = 0.012 }, period = "36 h", every = "4 h" }]
strategies.zone.rto = { use = "steady-state-rto", every = "6 h" }
strategies.zone.control = { use = "zone-mpc", every = "1 min" }
"""
BYTES_IN_A_UNIT_OF_RSS = 1 if sys.platform == "darwin" else 1024


class Usage(NamedTuple):
    seconds: float
    megabytes: float


def start(*arguments: object, **environment: str) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "rtoloop", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    with (FOLDER / "log").open("w") as log:
        return subprocess.Popen(command, cwd=FOLDER, env=environment, stdout=log, stderr=log)


def finish(process: subprocess.Popen[bytes]) -> float:
    """Its peak memory in megabytes."""
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{process.args!r} failed:\n{(FOLDER / 'log').read_text()}")
    return usage.ru_maxrss * BYTES_IN_A_UNIT_OF_RSS / 1e6


def timed(*arguments: object, **environment: str) -> Usage:
    began = time.perf_counter()
    megabytes = finish(start(*arguments, **environment))
    return Usage(time.perf_counter() - began, megabytes)


def one_loop(duration: str) -> Path:
    file = FOLDER / "loop.toml"
    file.write_text(f'duration = "{duration}"{ONE_LOOP}')
    return file


def first_run_seconds(name: str, **environment: str) -> float:
    """Of a run of 1 h with an empty cache: the best of three."""
    caches = [str(FOLDER / f"{name}{attempt}") for attempt in range(3)]
    runs = [timed("run", one_loop("1 h"), RTOLOOP_CACHE=cache, **environment) for cache in caches]
    return min(run.seconds for run in runs)


def startup() -> Iterator[Figure]:
    seconds = median(timed("--help").seconds for _ in range(5))
    yield Figure("`rtoloop --help`", f"{seconds:.2f} s", "0.5 s", seconds < 0.5)

    cache = str(FOLDER / "cache")
    cold = timed("run", "btx", RTOLOOP_CACHE=cache)
    text = f"{cold.seconds:.1f} s, {cold.megabytes:.0f} MB"
    met = cold.seconds < 30 and cold.megabytes < 500
    yield Figure("`rtoloop run btx`, cold cache", text, "30 s, 500 MB", met)

    compiled = first_run_seconds("compiled")
    sundials = first_run_seconds("sundials", CC="no-compiler")
    text = f"{compiled / sundials:.2f}: {compiled:.1f} s against {sundials:.1f} s"
    met = compiled <= sundials
    yield Figure("A first run of 1 h, over the same on SUNDIALS alone", text, "1", met)


def duration() -> Iterator[Figure]:
    short = timed("run", one_loop("72 h"))
    long = timed("run", one_loop("720 h"))
    slower = long.seconds / short.seconds
    text = f"{slower:.1f} times: {long.seconds:.0f} s against {short.seconds:.1f} s"
    yield Figure("Time for 720 h against 72 h", text, "11 times", slower <= 11)
    larger = long.megabytes / short.megabytes
    text = f"{larger:.2f} times: {long.megabytes:.0f} MB against {short.megabytes:.0f} MB"
    yield Figure("Memory for 720 h against 72 h", text, "1.5 times", larger < 1.5)


def design() -> Iterator[Figure]:
    settings = ["--set", "duration=5 h"]
    for command in (("run", "btx", "--jobs", 1), ("check", "btx")):
        small = timed(*command, *settings, "--set", "plant.stages=41")
        large = timed(*command, *settings, "--set", "plant.stages=411")
        ratio = large.seconds / small.seconds
        times = f"{large.seconds:.0f} s against {small.seconds:.1f} s"
        yield Figure(
            f"`rtoloop {command[0]}` at 411 stages a column against 41",
            f"{ratio:.1f} times: {times}, in {large.megabytes:.0f} MB",
            "30 times, 2 GB",
            ratio <= 30 and large.megabytes < 2000,
        )


def workers() -> Iterator[Figure]:
    sweep = ("sweep", one_loop("72 h"), "--seeds", 16)
    one = timed(*sweep, "--jobs", 1).seconds
    two = timed(*sweep, "--jobs", 2).seconds
    text = f"{one / two:.2f} times as fast: {two:.0f} s against {one:.0f} s"
    met = one / two >= 1.7
    yield Figure("A sweep of 16 runs on two workers against one", text, "1.7 times", met)


def dask() -> Iterator[Figure]:
    sweep = ("sweep", one_loop("24 h"), "--seeds", 8)
    timed(*sweep, "--out", "local")
    with dask_cluster(workers=2) as (address, processes):
        remote = start(*sweep, "--scheduler", address, "--out", "remote")
        _wait_for_a_line(FOLDER / "remote/runs.jsonl")
        processes[0].kill()
        finish(remote)
    pairs = zip(_runs("local"), _runs("remote"), strict=True)
    same = sum(local == remote for local, remote in pairs)
    text = f"{same} of 8 runs equal the local ones to the last digit"
    yield Figure("A sweep on Dask, with one of two workers killed", text, "all", same == 8)


def _wait_for_a_line(file: Path, seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not (file.exists() and file.stat().st_size) and time.monotonic() < deadline:
        time.sleep(0.05)


def _runs(name: str) -> list[Any]:
    return json.loads((FOLDER / name / "summary.json").read_text())["runs"]
