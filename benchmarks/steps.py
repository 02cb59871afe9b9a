"""One step on the BTX columns, against do-mpc.

Times are CPU times, and the rivals take turns so that they share any noise.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import casadi as ca
import numpy as np

import rtoloop as rl
from benchmarks import Figure
from benchmarks.nmpc import measure as measure_nmpc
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

ACCURACY = 1e-5
"""The largest error in any state that either simulator may make."""
HOURS = 16
"""Past the second feed step of the btx experiment."""
TURN = 60
"""Minutes that one simulator runs before it is the other's turn."""
TOLERANCES = (1e-6, 5e-7, 2e-7, 1e-7, 5e-8, 2e-8, 1e-8, 1e-9)
"""Those that do-mpc is tried with."""
MODEL = model_of(rl.plants.BTX())
INPUTS = len(MODEL.inputs)
Stepper = Callable[[Array, Array], Array]
"""From the states and a drive, to the states after each minute.

A drive has a row for each minute, with the inputs and then the conditions.
"""


def zone_loop() -> Experiment:
    """The start of the btx experiment, with noise, under the zone MPC and one RTO run."""
    layers = {
        "rto": {"use": "steady-state-rto", "trigger": "once"},
        "control": {"use": "zone-mpc", "every": "1 min"},
    }
    changes = {"duration": f"{HOURS} h", "strategies": {"zone": layers}}
    return from_data(read_data(locate_experiment("btx")) | changes)


@cache
def closed_loop_drive() -> Array:
    series = execute(zone_loop()).series
    return series[list(MODEL.inputs + MODEL.conditions)].to_numpy()[: 60 * HOURS]


def shaken_drive() -> Array:
    """Four hours of that, with every input moved at random by 0.005 kmol/min each minute."""
    drive = closed_loop_drive()[:240].copy()
    shakes = np.random.default_rng(0).standard_normal((len(drive), INPUTS))
    drive[:, :INPUTS] += 0.005 / np.sqrt(2) * shakes
    return drive


def stepping(advance: Callable[[Point], Array]) -> Stepper:
    def step(w: Array, rows: Array) -> Array:
        states = []
        for row in rows:
            w = advance(Point(MODEL, w, row[:INPUTS], row[INPUTS:]))
            states.append(w)
        return np.array(states)

    return step


def do_mpc_stepper(tolerance: float) -> Stepper:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import do_mpc

    declared = do_mpc.model.Model("continuous", "SX")
    x = declared.set_variable("_x", "x", (len(MODEL.states), 1))
    drivers = declared.set_variable("_u", "drivers", (INPUTS + len(MODEL.conditions), 1))
    rates = ca.Function("rates", MODEL.arguments, [MODEL.residual])
    declared.set_rhs("x", rates(x, drivers[:INPUTS], drivers[INPUTS:]))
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
    """The states over each turn, and the seconds that it took. Errors build up over the turns."""
    states = nominal_optimum(MODEL).w[None]
    for first in range(0, len(drive), TURN):
        began = process_time()
        states = stepper(states[-1], drive[first : first + TURN])
        yield states, process_time() - began


def trajectory(stepper: Stepper, drive: Array) -> Array:
    return np.vstack([states for states, _ in turns(stepper, drive)])


def tuned_rival(drive: Array) -> tuple[Stepper, float, Array]:
    """do-mpc at the loosest tolerance that will do, that tolerance, and the reference states."""
    tight = Sundials(MODEL, 1e-11)
    reference = trajectory(stepping(lambda point: tight(point, 1.0)[: len(point.w)]), drive)
    for tolerance in TOLERANCES:
        rival = do_mpc_stepper(tolerance)
        if abs(trajectory(rival, drive) - reference).max() <= ACCURACY:
            break
    return rival, tolerance, reference


def time_and_error(taken: Sequence[tuple[Array, float]], reference: Array) -> tuple[float, float]:
    """Of a stepper's turns: the milliseconds for each minute, and the largest error."""
    states = np.vstack([states for states, _ in taken])
    seconds = sum(seconds for _, seconds in taken)
    return 1e3 * seconds / len(states), abs(states - reference).max()


def plant() -> Iterator[Figure]:
    ours = stepping(lambda point: simulator(MODEL).advance(point, 1.0).end.w)
    drives = {"inputs of a noisy closed loop": closed_loop_drive(), "shaken inputs": shaken_drive()}
    for name, drive in drives.items():
        rival, tolerance, reference = tuned_rival(drive)
        trajectory(ours, drive[:1])  # The first step loads the compiled integrator.
        alternating = zip(turns(ours, drive), turns(rival, drive), strict=True)
        own_turns, other_turns = zip(*alternating, strict=True)
        own, own_error = time_and_error(own_turns, reference)
        other, other_error = time_and_error(other_turns, reference)
        text = f"{other / own:.1f} times as fast: {own:.2f} ms against {other:.2f} ms"
        yield Figure(f"Plant step, {name}", text, "20 times", other / own >= 20)
        text = f"{own_error:.1e}; do-mpc {other_error:.1e} at a tolerance of {tolerance:g}"
        met = max(own_error, other_error) <= ACCURACY
        yield Figure("Its largest error in any state", text, f"{ACCURACY:g}", met)


def sample() -> Iterator[Figure]:
    drive = closed_loop_drive()
    rival = tuned_rival(drive)[0]
    scenario, strategies = prepare(zone_loop())
    with TemporaryDirectory() as folder:
        logbook = Logbook(Path(folder), scenario.plant)
        scheduler = Simulation(scenario, strategies["zone"], logbook, strict=True).scheduler
        # Time zero, with its RTO run and the controller's design, is no ordinary sample.
        scheduler.run(1)
        own = other = 0.0
        for turn, (_, seconds) in enumerate(turns(rival, drive), 1):
            began = process_time()
            scheduler.run(turn * TURN * UNITS["min"] + 1)
            if turn * TURN >= len(drive):
                logbook.close()
            own += process_time() - began
            other += seconds
    own_ms = 1e3 * own / len(drive)
    other_ms = 1e3 * other / len(drive)
    text = f"{own / other:.2f}: {own_ms:.2f} ms against {other_ms:.2f} ms"
    yield Figure("Closed-loop sample over do-mpc's plant step", text, "0.25", own / other <= 0.25)


def step_milliseconds(stages: int, drive: Array) -> float:
    """With this many stages in each column, which are left to settle first."""
    model = model_of(rl.plants.BTX(stages=stages))
    point = simulator(model).advance(model.guess, 1e6).end
    began = process_time()
    for row in drive:
        driven = Point(model, point.w, row[:INPUTS], row[INPUTS:])
        point = simulator(model).advance(driven, 1.0).end
    return 1e3 * (process_time() - began) / len(drive)


def stages() -> Iterator[Figure]:
    drive = shaken_drive()
    small = step_milliseconds(41, drive)
    large = step_milliseconds(411, drive)
    text = f"{large / small:.0f} times: {large:.1f} ms against {small:.2f} ms"
    yield Figure("Plant step at 411 stages a column (2466 states) against 41", text)


def nmpc() -> Iterator[Figure]:
    found = measure_nmpc()
    speedup = found["speedup"]
    times = f"{found['seconds_per_step']:.2g} s against {found['do_mpc_seconds_per_step']:.2g} s"
    text = f"{speedup:.0f} times as fast: {times}"
    yield Figure("`economic-nmpc` step", text, "10 times", speedup >= 10)
    apart = found["cost_difference"]
    text = f"{100 * apart:.2g} % apart"
    yield Figure("Its closed-loop cost against do-mpc's", text, "0.1 %", apart <= 1e-3)
