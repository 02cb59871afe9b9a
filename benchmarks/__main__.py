"""Run the benchmarks, or those named, and print a Markdown table.

The exit status is 1 if a target is missed.
"""

import argparse
import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import PackageNotFoundError, version
from multiprocessing import get_context
from pathlib import Path

from benchmarks import PARTS, Figure, measure

PACKAGES = ("casadi", "numpy", "do-mpc", "distributed")
TABLE_HEAD = "| Part | What | Measured | Target | Met |\n|---|---|---|---|---|"


def processor() -> str:
    info = Path("/proc/cpuinfo")
    if info.exists():
        for line in info.read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(": ")[2]
    return platform.machine()


def machine() -> str:
    packages = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    hardware = f"{processor()}, {os.cpu_count()} logical cores"
    return f"{hardware}; Python {platform.python_version()}, {packages}."


def in_a_fresh_process(part: str) -> list[Figure]:
    """So that no part inherits another's memory."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(measure, part).result()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parts = parser.parse_args().parts or list(PARTS)
    for part in parts:
        if part not in PARTS:
            parser.error(f"unknown part {part!r}: choose from {', '.join(PARTS)}")
    try:
        print(f"{machine()}\n\n{TABLE_HEAD}", flush=True)
    except PackageNotFoundError as error:
        parser.error(f'{error.name} is missing: pip install ".[benchmark,dask]"')
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    exit_status = 0
    for part in parts:
        for what, measured, target, met in in_a_fresh_process(part):
            verdict = {None: "", True: "yes", False: "no"}[met]
            print(f"| `{part}` | {what} | {measured} | {target} | {verdict} |", flush=True)
            if verdict == "no":
                exit_status = 1
    return exit_status


if __name__ == "__main__":
    sys.exit(main())
