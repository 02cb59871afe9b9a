"""The strategies of the experiment `tennessee-eastman`, case by case.

    python -m benchmarks.eastman [CASE]... [--seeds 1 2 ...] [--strategy NAME]

Each run prints a row. In a case, all strategies meet the same noise and the same random upsets.
"""

import argparse
from collections.abc import Iterator
from time import process_time
from typing import Any

from benchmarks import Figure
from rtoloop.experiments.results.summary import Outcome
from rtoloop.experiments.run.running import execute
from rtoloop.experiments.spec.conversion import load_experiment


def upsets(*numbers: int, at: str = "1 h") -> list[dict[str, Any]]:
    return [{"at": at, "upset": f"IDV{number}"} for number in numbers]


LESS_PRODUCT = {"at": "1 h", "over": "12 h", "ramp": {"G_rate": 5982, "H_rate": 5982}}
"""15 % less, at the 30 % a day that Ricker allows."""
STEPS_IN_TURN = [*upsets(3), *upsets(4, at="3 h"), *upsets(5, at="5 h"), *upsets(7, at="8 h")]
CASES: dict[str, dict[str, Any]] = {
    "IDV1": {"disturbances": upsets(1)},
    "IDV2": {"disturbances": upsets(2)},
    "production": {"disturbances": [LESS_PRODUCT]},
    "IDV8": {"disturbances": upsets(8)},
    "IDV13": {"disturbances": upsets(13)},
    "others": {"disturbances": STEPS_IN_TURN + upsets(9, 10, 11, 12), "duration": "12 h"},
}
MOST_SECONDS = 30


def run(case: str, seed: int, only: str | None = None) -> Iterator[tuple[str, Outcome, float]]:
    """Each strategy's outcome, and the CPU seconds of its simulation."""
    began, seconds = {}, {}

    def clock(strategy: str, share: float) -> None:
        seconds[strategy] = process_time() - began.setdefault(strategy, process_time())

    experiment = load_experiment("tennessee-eastman", CASES[case] | {"seed": seed})
    for name, outcome in (
        execute(experiment, progress=clock, only=only).summary["strategies"].items()
    ):
        yield name, outcome, seconds[name]


def eastman() -> Iterator[Figure]:
    for name, _, seconds in run("IDV2", seed=1):
        what = f"48 h of Tennessee Eastman under `{name}`"
        yield Figure(what, f"{seconds:.1f} s", f"{MOST_SECONDS} s", seconds <= MOST_SECONDS)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.eastman", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    parser.add_argument("--strategy", help="Run only this one.")
    arguments = parser.parse_args()
    if unknown := [case for case in arguments.cases if case not in CASES]:
        parser.error(f"unknown case {unknown[0]!r}: choose from {', '.join(CASES)}")
    print("| Seed | Case | Strategy | Cost, $/h | Loss, $/h | Highest kPa | CPU s | Remark |")
    print("|---" * 8 + "|")
    for seed in arguments.seeds:
        for case in arguments.cases or CASES:
            for name, outcome, seconds in run(case, seed, arguments.strategy):
                hours = outcome["time"]
                pressure = 2800 + outcome["worst_violation"]["reactor_pressure:max"]
                print(
                    f"| {seed} | {case} | {name} | {-outcome['profit'] / hours:.2f} "
                    f"| {outcome['loss'] / hours:.2f} | {pressure:.0f} | {seconds:.1f} "
                    f"| {outcome['unranked'] or ''} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
