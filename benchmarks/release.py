"""Whole commands against the same in the first release, which is taken from git's history."""

import shutil
import subprocess
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from benchmarks import Figure
from benchmarks.commands import FOLDER, timed
from benchmarks.loopback import ROOT

FIRST_RELEASE = "64c1adf"
COMMANDS = {
    "`rtoloop run btx`": ("run", "btx"),
    "A sweep of 12 two-day BTX runs": ("sweep", "btx", "--set", "duration=48 h", "--seeds", 4),
}


@cache
def first_release() -> Path:
    archive, folder = FOLDER / "release.zip", FOLDER / "release"
    subprocess.run(
        ["git", "archive", "-o", archive, FIRST_RELEASE, "rtoloop"], cwd=ROOT, check=True
    )
    shutil.unpack_archive(archive, folder)
    return folder


def seconds(source: Path, *arguments: object) -> float:
    """After a short run, which fills the caches of Python and of the integrator."""
    environment = {
        "PYTHONPATH": str(source),
        "PYTHONDONTWRITEBYTECODE": "",
        "RTOLOOP_CACHE": str(FOLDER / f"{source.name}-cache"),
    }
    timed("run", "btx", "--set", "duration=10 min", **environment)
    return timed(*arguments, **environment).seconds


def release() -> Iterator[Figure]:
    for name, arguments in COMMANDS.items():
        then, now = seconds(first_release(), *arguments), seconds(ROOT, *arguments)
        text = f"{now / then:.2f}: {now:.1f} s against {then:.1f} s"
        yield Figure(f"{name}, over commit {FIRST_RELEASE}'s", text, "0.5", now <= then / 2)
