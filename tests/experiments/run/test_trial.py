"""`rtoloop check` tries each strategy on the model. Each plant here is lost for a known reason."""

from pathlib import Path

import pytest

import rtoloop as rl
from rtoloop.experiments.run.running import prepare
from rtoloop.experiments.run.trial import try_strategies
from rtoloop.experiments.spec.experiment import Experiment
from tests import toys

Lag, Runaway = toys.Lag, toys.Runaway


class Guarded(rl.Plant):
    """Unstable, with a trip."""

    time_unit = "min"

    def declare(self, m):
        x, u = m.state("x", 0.0, scale=1.0), m.input("u", 0.0, min=-10, max=10)
        m.derivative(x, (x + u + m.disturbance("d", 0.0, span=(-0.5, 0.5))) / 10)
        m.measure(x)
        m.trip(x, max=5)
        m.profit(-(x**2) - u**2)


class Flame(rl.Plant):
    """It burns at x = 2. Below x = 1 it goes out, and stays within its range."""

    time_unit = "min"

    def declare(self, m):
        x, u = m.state("x", 2.0), m.input("u", 0.0, min=-1, max=0.01)
        m.derivative(x, x * ((x - 1) * (2 - x) + u))
        m.measure(x)
        m.profit(x)


class Proportional(rl.Layer):
    reads = (rl.Measurement,)
    writes = (rl.Move,)
    gain: float = 0.0
    bias: float = 0.0

    def step(self, inbox):
        u = self.bias - self.gain * inbox[rl.Measurement].values["x"]
        return rl.Move({"u": min(max(u, -5), 5)})


class Slip(Proportional):
    def step(self, inbox):
        return rl.Move({"u": 1 / 0})


class Stumble(Proportional):
    def step(self, inbox):
        raise rl.SolveError("no luck")


@pytest.fixture
def check(cli):
    def invoke(plant, *options, layer="Proportional", more="", **values):
        settings = "".join(f"{key} = {value}\n" for key, value in values.items())
        Path("e.toml").write_text(
            f"duration = '30 h'\nplant = '{__file__}:{plant}'\n{more}\n"
            f"[strategies.a.control]\nuse = '{__file__}:{layer}'\n{settings}"
        )
        return cli("check", "e.toml", *options)

    return invoke


@pytest.mark.parametrize(
    ("plant", "lost", "held", "sign"),
    [
        ("Runaway", {"gain": 0.9}, {"gain": 2}, "the integration of"),
        ("Runaway", {"gain": 0.99}, {"gain": 2}, "x went from 0.5 to"),
        ("Guarded", {"gain": 0.9}, {"gain": 2}, "it tripped with x above 5"),
        ("Lag", {"gain": 12}, {"gain": 8}, "u swung back and forth"),  # The limit is 10.03.
        ("Flame", {"bias": -0.6}, {"bias": -0.2}, "the profit collapsed"),  # The fold is at -0.25.
    ],
)
def test_it_tells_a_loop_that_loses_the_plant_from_one_that_holds(check, plant, lost, held, sign):
    outcome = check(plant, **lost)
    assert outcome.status == 0
    assert "a would lose the plant" in outcome.stderr and sign in outcome.stderr
    assert "Ready to run" not in outcome.stdout and "Not ready: a failed" in outcome.stdout
    assert "Ready to run" in check(plant, **held).stdout


def test_a_sensors_dead_time_counts(check):
    assert "swung" in check("Lag", gain=8, more="sensors.x.dead_time = '3 min'").stderr


def test_the_experiments_first_disturbance_is_brought_forward(check):
    late = "disturbances = [{at = '20 h', set = {d = 6}}]"  # More than the input can make up for.
    assert "Not ready" in check("Guarded", gain=2, more=late).stdout


def test_the_length_is_an_option(check):
    assert "a trial of 5 min" in check("Guarded", "--trial", "5 min").stdout
    assert "trial" not in check("Guarded", "--trial", "0 s").stdout
    assert check("Guarded", "--trial", "long").status == 2


def test_a_slip_would_stop_the_run_and_a_failed_step_would_not(check):
    assert "would stop, for a layer raised ZeroDivisionError" in check("Lag", layer="Slip").stderr
    outcome = check("Lag", layer="Stumble")
    assert "'control' failed: no luck" in outcome.stderr
    assert "Ready to run, with 1 warning(s)" in outcome.stdout


class Untouchable:
    """A black box that may only be read."""

    def step(self, values, seconds):
        assert seconds == 0
        return {"x": 0.0}


def test_the_model_stands_in_for_a_black_box():
    strategies = {"weak": [Proportional(gain=0.9)], "firm": [Proportional(gain=2)]}
    experiment = Experiment(
        plant=Untouchable(), model=Guarded(), duration="5 h", strategies=strategies
    )
    trials = try_strategies(*prepare(experiment))
    assert "tripped" in trials["weak"].fault and not trials["firm"].fault
