import math

import numpy as np
import pytest

import rtoloop as rl
from rtoloop.experiments.run import summarising
from rtoloop.experiments.run.oscillation import count_swings
from tests.experiments.ovens import Oven, OvenBox, Script, bake, outcome
from tests.toys import Lag, Runaway

EXACT = "the layers' model is exact"


@pytest.mark.parametrize(
    ("values", "swings"),
    [([0, 1, 0, 1], 0), ([0, 1, 2, 3, 4], 1), ([0, 2, 1, 2, 0, 2], 3), ([1, 0, 2], 1)],
)
def test_a_swing_is_a_move_of_some_size_against_the_last_direction(values, swings):
    assert count_swings(np.array(values, dtype=float), 1.5) == swings


def test_a_strategy_that_oscillates_is_told_so_whatever_the_log_shows():
    found = outcome([Script(heat={0: 349}, swing=1)], duration="1 h", log_every="2 min")
    assert found["oscillations"] == {"heat": 59}
    assert found["warnings"][0] == "oscillates: it swings heat 59 times"
    assert found["unranked"] is None


@pytest.mark.parametrize(("swing", "duration"), [(0.5, "1 h"), (1, "15 min")])
def test_small_or_few_swings_are_no_oscillation(swing, duration):
    assert outcome([Script(swing=swing)], duration=duration)["oscillations"] == {}


def test_a_dither_is_no_oscillation():
    class Dithering(Script):
        dither: float = 1.0

    assert outcome([Dithering(swing=1)], duration="1 h")["oscillations"] == {}


def test_following_a_sine_is_no_oscillation_but_a_sine_excuses_no_hunting():
    following = {start: 349 - 3 * (-1) ** (start // 10) for start in range(0, 600, 10)}
    strategies = {"following": following, "hunting": [Script(swing=1)]}
    sine = rl.Sine(draught=3, period="20 min")
    outcomes = bake(strategies=strategies, disturbances=[sine]).summary["strategies"]
    assert outcomes["following"]["oscillations"] == {}
    assert outcomes["hunting"]["oscillations"] == {"heat": 599}


def test_a_strategy_that_loses_more_than_holding_the_inputs_is_told_so():
    # Held, T = 349 + exp(-t / 2). With e = 350 - T the loss rate is 2 e + e^2 / 10, since the
    # profit does not depend on the heat, and so the costate is zero.
    held = 2 * (600 - 2) + (600 - 4 + 1) / 10
    result = bake(
        strategies={"worse": {0: 349}, "same": {}, "better": {0: 351}},
        disturbances=[rl.Step(draught=-1)],
    )
    outcomes = result.summary["strategies"]
    assert outcomes["worse"]["holding_loss"] == pytest.approx(held, rel=1e-6)
    assert outcomes["worse"]["warnings"] == [
        "loses more than holding the inputs: 2,630 $ against 1,260 $"
    ]
    assert outcomes["same"]["warnings"] == outcomes["better"]["warnings"] == []
    assert result.summary["ranking"] == ["better", "same", "worse"]
    assert set(result.series.strategy) == set(result.table.index) == set(outcomes)


@pytest.mark.parametrize("others", [{}, {"hold": []}])
def test_holding_is_no_yardstick_where_it_breaks_a_limit(others):
    result = bake(strategies={"a": {0: 340}} | others, disturbances=[rl.Step(draught=2)])
    found = result.summary["strategies"]["a"]
    assert found["unranked"] is None and found["holding_loss"] is None


def test_a_black_box_is_not_run_again_to_hold_its_inputs():
    assert outcome({0: 340}, OvenBox(), model=Oven())["holding_loss"] is None


def test_holding_an_unstable_plant_may_fail(capfd):
    class Explosive(Runaway):
        def declare(self, m):
            x, u = m.state("x", 1.0, scale=1.0), m.input("u", -1.0, min=-9, max=9)
            m.derivative(x, (x**2 + u + m.disturbance("d", 0.0, span=(-1, 1))) / 10)
            m.measure(x)
            m.profit(-((x - 1) ** 2))

    class Feedback(rl.Layer):
        reads, writes = (rl.Measurement,), (rl.Move,)

        def step(self, inbox):
            return rl.Move({"u": -1 - 5 * (inbox[rl.Measurement].values["x"] - 1)})

    strategies = {"a": [Feedback(every="1 min")]}
    result = rl.compare(Explosive(), strategies, duration="2 h", disturbances=[rl.Step(d=0.5)])
    assert result.summary["ranking"] == ["a"]
    assert result.summary["strategies"]["a"]["holding_loss"] is None
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_whatever_stops_the_holding_run_loses_no_result(monkeypatch, error):
    def fail(scenario):
        raise error

    monkeypatch.setattr(summarising, "holding_loss", fail)
    assert outcome({0: 349}, duration="10 min")["holding_loss"] is None


@pytest.mark.parametrize(
    ("options", "exact"),
    [
        ({}, True),
        ({"disturbances": [rl.Step("1 min", draught=1, ideal=355, **{"T:max": 351})]}, True),
        ({"disturbances": [rl.Step("1 min", gain=0.99)]}, False),
        ({"disturbances": [rl.Sine(gain=0.01, period="1 h")]}, False),
        ({"disturbances": [rl.Step("1 h", gain=0.99)]}, True),
        ({"model": Oven(lag=3)}, False),
        ({"script": [Script(model=Oven(lag=3))]}, False),
        ({"script": [Script(model=Oven())], "model": Oven(lag=3)}, True),
        ({"sensors": {"T": {"noise": 0.1, "every": "2 min"}}}, True),
        ({"sensors": {"T": {"bias": 0.1}}}, False),
        ({"sensors": {"T": {"dead_time": "1 min"}}}, False),
        ({"actuators": {"heat": {"max_rate": 0.1}}}, False),
        ({"plant": OvenBox(), "model": Oven()}, False),
    ],
)
def test_the_model_is_called_exact_only_if_it_is(options, exact):
    options = dict(options)
    strategies = {"a": options.pop("script", {})}
    summary = bake(duration="5 min", strategies=strategies, **options).summary
    assert (EXACT in summary["idealisations"]) == exact


def test_every_default_that_was_chosen_is_in_the_summary_and_the_report(tmp_path):
    class Tuned(Lag):
        tuning = {"own": {"gain": 0.25}}

    class Own(rl.Layer):
        name = "own"
        reads, writes = (rl.Estimate,), (rl.Move,)
        gain: float = 1.0

        def step(self, inbox):
            return rl.Move({"u": 1.0})

        def chosen_defaults(self):
            return {"weights": {"x": np.float64(1 / 3)}, "horizon": math.inf}

    result = rl.compare(Tuned(), {"a": [Own()]}, duration="5 min", log_every="2 min")
    own, estimator = result.summary["layers"]["a"].values()
    assert own["defaults"] == {"every": "1 min", "weights": {"x": 1 / 3}, "horizon": "Infinity"}
    assert (own["tuning"], own["added"], estimator["added"]) == ({"gain": 0.25}, False, True)
    assert result.summary["defaults"] == {"measure_every": "1 min"}
    result.save(tmp_path / "run")
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert "<td>own</td><td>weights</td><td>x = 0.3333</td>" in page
    assert "<td>extended-kalman-filter</td><td>the wiring, which added this layer</td>" in page


def test_what_an_added_layer_takes_from_its_parent_is_not_called_tuning():
    class Parent(Script):
        def companions(self):
            return [rl.KalmanFilter(offset="1 min")]

    layers = bake(duration="5 min", strategies={"a": [Parent()]}).summary["layers"]["a"]
    assert layers["kalman-filter"]["added"] and layers["kalman-filter"]["tuning"] == {}


def test_a_slip_in_stating_defaults_loses_no_result():
    class Careless(Script):
        def chosen_defaults(self):
            return self.never_set

    layers = bake(duration="5 min", strategies={"a": [Careless()]}).summary["layers"]
    assert "never_set" in layers["a"]["Careless"]["defaults"]["chosen_defaults()"]


def test_check_shows_the_defaults(cli, tmp_path):
    (tmp_path / "e.toml").write_text(
        'duration = "1 h"\nplant = "williams-otto"\n'
        'strategies.a = { rto = "steady-state-rto", control = "tracking-mpc" }'
    )
    shown = cli("check", "e.toml").stdout.partition("Defaults chosen for a")[2]
    rows = [line.split()[:2] for line in shown.splitlines()]
    assert ["rto", "every"] in rows and ["control", "every"] in rows
    assert "which added this layer" in shown and "measure_every = " in shown
