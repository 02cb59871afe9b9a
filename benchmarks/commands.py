"""Whole commands, each in a process of its own, by the wall clock."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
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
strategies.zone = { rto = { use = "steady-state-rto", every = "6 h" }, control = { use = "zone-mpc", every = "1 min" } }
"""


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
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def timed(*arguments: object, **environment: str) -> Usage:
    began = time.perf_counter()
    megabytes = finish(start(*arguments, **environment))
    return Usage(time.perf_counter() - began, megabytes)


def one_loop(duration: str) -> Path:
    (file := FOLDER / "loop.toml").write_text(f'duration = "{duration}"{ONE_LOOP}')
    return file


def startup() -> Iterator[Figure]:
    helping = sorted(timed("--help").seconds for _ in range(5))[2]
    yield Figure("`rtoloop --help`", f"{helping:.2f} s", "0.5 s", helping < 0.5)
    cold, warm = (timed("run", "btx", RTOLOOP_CACHE=str(FOLDER / "cache")) for _ in range(2))
    yield Figure(
        "`rtoloop run btx`, warm cache", f"{warm.seconds:.1f} s", "10 s", warm.seconds < 10
    )
    met = cold.seconds < 30 and cold.megabytes < 500
    yield Figure(
        "`rtoloop run btx`, cold cache",
        f"{cold.seconds:.1f} s, {cold.megabytes:.0f} MB",
        "30 s, 500 MB",
        met,
    )
    first, plain = (
        min(
            timed("run", one_loop("1 h"), RTOLOOP_CACHE=str(FOLDER / f"{name}{i}"), **more).seconds
            for i in range(3)
        )
        for name, more in (("first", {}), ("plain", {"CC": "no-compiler"}))
    )
    text = f"{first / plain:.2f}: {first:.1f} s against {plain:.1f} s"
    yield Figure("A first run of 1 h, over the same on SUNDIALS alone", text, "1", first <= plain)


def duration() -> Iterator[Figure]:
    short, long = (timed("run", one_loop(length)) for length in ("72 h", "720 h"))
    slower, larger = long.seconds / short.seconds, long.megabytes / short.megabytes
    text = f"{slower:.1f} times: {long.seconds:.0f} s against {short.seconds:.1f} s"
    yield Figure("Time for 720 h against 72 h", text, "11 times", slower <= 11)
    text = f"{larger:.2f} times: {long.megabytes:.0f} MB against {short.megabytes:.0f} MB"
    yield Figure("Memory for 720 h against 72 h", text, "1.5 times", larger < 1.5)


def design() -> Iterator[Figure]:
    """At ten times the stages, the dense algebra of the filter's and the MPC's design would take many minutes."""
    small, large = (
        timed("run", one_loop("5 h"), "--set", f"plant.stages={count}") for count in (41, 161)
    )
    text = " against ".join(
        f"{usage.seconds:.1f} s and {usage.megabytes:.0f} MB" for usage in (large, small)
    )
    yield Figure("A closed loop of 5 h, mostly set-up, at 161 stages a column against 41", text)


def workers() -> Iterator[Figure]:
    one, two = (
        timed("sweep", one_loop("72 h"), "--seeds", 16, "--jobs", jobs).seconds for jobs in (1, 2)
    )
    text = f"{one / two:.2f} times as fast: {two:.0f} s against {one:.0f} s"
    yield Figure(
        "A sweep of 16 runs on two workers against one", text, "1.7 times", one / two >= 1.7
    )


def dask() -> Iterator[Figure]:
    sweep, lines = ("sweep", one_loop("24 h"), "--seeds", 8), FOLDER / "remote/runs.jsonl"
    timed(*sweep, "--out", "local")
    with dask_cluster(workers=2) as (address, processes):
        remote, deadline = (
            start(*sweep, "--scheduler", address, "--out", "remote"),
            time.monotonic() + 120,
        )
        while not (lines.exists() and lines.stat().st_size) and time.monotonic() < deadline:
            time.sleep(0.05)
        processes[0].kill()
        finish(remote)
    same = sum(ours == theirs for ours, theirs in zip(_runs("local"), _runs("remote"), strict=True))
    text = f"{same} of 8 runs equal the local ones to the last digit"
    yield Figure("A sweep on Dask, with one of two workers killed", text, "all", same == 8)


def _runs(name: str) -> list[Any]:
    return json.loads((FOLDER / name / "summary.json").read_text())["runs"]
