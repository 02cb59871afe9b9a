"""Run the benchmarks, or those named, and print a Markdown table. Exit status 1 if a target is missed."""

import argparse
import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import PackageNotFoundError, version
from multiprocessing import get_context
from pathlib import Path

from benchmarks import PARTS, measure


def machine() -> str:
    info = Path("/proc/cpuinfo")
    models = (
        [x.partition(": ")[2] for x in info.read_text().splitlines() if "model name" in x]
        if info.exists()
        else []
    )
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("casadi", "numpy", "do-mpc", "distributed")
    )
    processor = next(iter(models), platform.machine())
    return f"{processor}, {os.cpu_count()} logical cores; Python {platform.python_version()}, {packages}."


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parts = parser.parse_args().parts or list(PARTS)
    if strays := [part for part in parts if part not in PARTS]:
        parser.error(f"unknown part {strays[0]!r}: choose from {', '.join(PARTS)}")
    try:
        print(
            f"{machine()}\n\n| Part | What | Measured | Target | Met |\n|---|---|---|---|---|",
            flush=True,
        )
    except PackageNotFoundError as error:
        parser.error(f'{error.name} is missing: pip install ".[benchmark,dask]"')
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    missed = False
    for part in parts:
        with ProcessPoolExecutor(
            1, get_context("spawn")
        ) as fresh:  # No part inherits another's memory.
            figures = fresh.submit(measure, part).result()
        for what, measured, target, met in figures:
            verdict = "" if met is None else "yes" if met else "no"
            print(f"| `{part}` | {what} | {measured} | {target} | {verdict} |", flush=True)
            missed |= verdict == "no"
    return missed


if __name__ == "__main__":
    sys.exit(main())
