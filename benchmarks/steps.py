"""One step on the BTX columns, against do-mpc. Times are CPU times, and rivals take turns to share any noise."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import casadi as ca
import numpy as np

import rtoloop as rl
from benchmarks import Figure
from rtoloop.experiments.run.recording import Logbook
from rtoloop.experiments.run.running import execute, prepare
from rtoloop.experiments.run.simulation import Simulation
from rtoloop.experiments.spec.conversion import from_data
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.experiments.spec.files import locate_experiment, read_data
from rtoloop.hierarchy.clock import UNITS
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.modelling.model import Point
from rtoloop.plants.simulation.simulator import simulator
from rtoloop.plants.simulation.sundials import Sundials

ACCURACY, HOURS, TURN = 1e-5, 16, 60
MODEL = model_of(rl.plants.BTX())
Stepper = Callable[[Array, Array], Array]
"""From the states and a row for each minute of inputs and conditions, to the states after each minute."""


def zone_loop() -> Experiment:
    """The btx experiment up to past its second feed step, with noise, under the zone MPC. The RTO runs at time zero."""
    layers = {
        "rto": {"use": "steady-state-rto", "trigger": "once"},
        "control": {"use": "zone-mpc", "every": "1 min"},
    }
    return from_data(
        read_data(locate_experiment("btx"))
        | {"duration": f"{HOURS} h", "strategies": {"zone": layers}}
    )


@cache
def closed_loop_drive() -> Array:
    return (
        execute(zone_loop()).series[list(MODEL.inputs + MODEL.conditions)].to_numpy()[: 60 * HOURS]
    )


def shaken_drive() -> Array:
    """Four hours of that, with every input moved at random by 0.005 kmol/min each minute."""
    drive = closed_loop_drive()[:240].copy()
    shakes = np.random.default_rng(0).standard_normal((len(drive), len(MODEL.inputs)))
    drive[:, : len(MODEL.inputs)] += 0.005 / np.sqrt(2) * shakes
    return drive


def stepping(advance: Callable[[Point], Array]) -> Stepper:
    def step(w: Array, rows: Array) -> Array:
        split = len(MODEL.inputs)
        return np.array([w := advance(Point(MODEL, w, row[:split], row[split:])) for row in rows])

    return step


def do_mpc_stepper(tolerance: float) -> Stepper:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import do_mpc

    declared, split = do_mpc.model.Model("continuous", "SX"), len(MODEL.inputs)
    x = declared.set_variable("_x", "x", (len(MODEL.states), 1))
    drivers = declared.set_variable("_u", "drivers", (split + len(MODEL.conditions), 1))
    declared.set_rhs(
        "x",
        ca.Function("rates", MODEL.arguments, [MODEL.residual])(
            x, drivers[:split], drivers[split:]
        ),
    )
    declared.setup()
    rival = do_mpc.simulator.Simulator(declared)
    rival.set_param(t_step=1.0, abstol=tolerance, reltol=tolerance)
    rival.setup()

    def step(w: Array, rows: Array) -> Array:
        rival.reset_history()  # Its log is copied at every step, so a long one would slow it.
        rival.x0 = w
        return np.array([rival.make_step(row[:, None]).ravel() for row in rows])

    return step


def turns(stepper: Stepper, drive: Array) -> Iterator[tuple[Array, float]]:
    """The states over each turn, and the seconds that it took. Errors build up from turn to turn."""
    states = nominal_optimum(MODEL).w[None]
    for first in range(0, len(drive), TURN):
        began = process_time()
        states = stepper(states[-1], drive[first : first + TURN])
        yield states, process_time() - began


def trajectory(stepper: Stepper, drive: Array) -> Array:
    return np.vstack([states for states, _ in turns(stepper, drive)])


def tuned_rival(drive: Array) -> tuple[Stepper, float, Array]:
    """do-mpc at the loosest tolerance that is accurate enough, that tolerance, and the reference."""
    tight = Sundials(MODEL, 1e-11)
    reference = trajectory(stepping(lambda point: tight(point, 1.0)[: len(point.w)]), drive)
    for tolerance in (1e-6, 5e-7, 2e-7, 1e-7, 5e-8, 2e-8, 1e-8, 1e-9):
        if abs(trajectory(rival := do_mpc_stepper(tolerance), drive) - reference).max() <= ACCURACY:
            break
    return rival, tolerance, reference


def plant() -> Iterator[Figure]:
    ours = stepping(lambda point: simulator(MODEL).advance(point, 1.0).end.w)
    for name, drive in {
        "inputs of a noisy closed loop": closed_loop_drive(),
        "shaken inputs": shaken_drive(),
    }.items():
        rival, tolerance, reference = tuned_rival(drive)
        trajectory(ours, drive[:1])
        pairs = list(zip(turns(ours, drive), turns(rival, drive), strict=True))
        own, other = (1e3 * sum(pair[i][1] for pair in pairs) / len(drive) for i in (0, 1))
        errors = [abs(np.vstack([pair[i][0] for pair in pairs]) - reference).max() for i in (0, 1)]
        times = f"{other / own:.1f} times as fast: {own:.2f} ms against {other:.2f} ms"
        yield Figure(f"Plant step, {name}", times, "10 times", other / own >= 10)
        text = f"{errors[0]:.1e}; do-mpc {errors[1]:.1e} at a tolerance of {tolerance:g}"
        yield Figure(
            "Its largest error in any state", text, f"{ACCURACY:g}", max(errors) <= ACCURACY
        )


def sample() -> Iterator[Figure]:
    drive = closed_loop_drive()
    rival = tuned_rival(drive)[0]
    scenario, strategies = prepare(zone_loop())
    with TemporaryDirectory() as folder:
        logbook = Logbook(Path(folder), scenario.plant)
        scheduler = Simulation(scenario, strategies["zone"], logbook, strict=True).scheduler
        scheduler.run(
            1
        )  # Time zero, with its RTO run and the controller's design, is no ordinary sample.
        own = other = 0.0
        for turn, (_, seconds) in enumerate(turns(rival, drive), 1):
            began = process_time()
            scheduler.run(turn * TURN * UNITS["min"] + 1)
            if turn * TURN >= len(drive):
                logbook.close()
            own, other = own + process_time() - began, other + seconds
    text = f"{own / other:.2f}: {1e3 * own / len(drive):.2f} ms against {1e3 * other / len(drive):.2f} ms"
    yield Figure("Closed-loop sample over do-mpc's plant step", text, "1/3", own / other <= 1 / 3)


def stages() -> Iterator[Figure]:
    """Each plant is left to settle first. Both then meet the same feed step and input moves."""
    drive, times = shaken_drive(), []
    for count in (41, 411):
        model = model_of(rl.plants.BTX(stages=count))
        point, split = simulator(model).advance(model.guess, 1e6).end, len(model.inputs)
        began = process_time()
        for row in drive:
            point = (
                simulator(model).advance(Point(model, point.w, row[:split], row[split:]), 1.0).end
            )
        times.append(1e3 * (process_time() - began) / len(drive))
    text = f"{times[1] / times[0]:.0f} times: {times[1]:.1f} ms against {times[0]:.2f} ms"
    yield Figure("Plant step at 411 stages a column (2466 states) against 41", text)


def nmpc() -> Iterator[Figure]:
    from benchmarks.nmpc import measure

    found = measure()
    times = f"{found['seconds_per_step']:.2g} s against {found['do_mpc_seconds_per_step']:.2g} s"
    yield Figure(
        "`economic-nmpc` step",
        f"{found['speedup']:.0f} times as fast: {times}",
        "10 times",
        found["speedup"] >= 10,
    )
    apart = found["cost_difference"]
    yield Figure(
        "Its closed-loop cost against do-mpc's",
        f"{100 * apart:.2g} % apart",
        "0.1 %",
        apart <= 1e-3,
    )
