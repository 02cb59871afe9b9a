"""A trip stops the plant at the instant of the crossing, and the verdict says when and why."""

import math

import pytest

import rtoloop as rl


class Boiler(rl.Plant):
    """From P = 1, a step of `heat` by h gives  P = 1 + h (1 - exp(-t))."""

    time_unit = "h"
    sample_time = "6 min"

    def declare(self, m):
        P = m.state("P", 1.0, "bar")
        vent = m.input("vent", 0.0, min=0, max=5)
        heat = m.disturbance("heat", 0.0)
        m.derivative(P, 1 + heat - vent - P)
        m.measure(P)
        m.trip(P, min=0.5, max=2)
        m.trip(m.output("flame", 10 * heat), max=100)
        m.profit(-vent)


class Vent(rl.Layer):
    stage = "control"
    writes = (rl.Move,)

    def step(self, inbox):
        return rl.Move({"vent": 3.0})


def tripped(plant, **options):
    with pytest.warns(UserWarning, match="idle: the plant tripped"):
        return rl.compare(plant, {"idle": []}, **{"duration": "3 h", "start": "declared"} | options)


@pytest.mark.parametrize("clocks", [{"measure_every": "2 h"}, {"log_every": "7 s"}])
@pytest.mark.parametrize(
    ("heat", "time", "side", "bound"), [(3, math.log(1.5), "max", 2), (-1, math.log(2), "min", 0.5)]
)
def test_the_plant_stops_at_the_crossing(heat, time, side, bound, clocks):
    result = tripped(Boiler(), disturbances=[rl.Step(heat=heat)], **clocks)
    outcome = result.summary["strategies"]["idle"]
    assert outcome["status"] == "tripped"
    assert outcome["trip"] == {"variable": "P", "side": side, "bound": bound}
    assert outcome["time"] == pytest.approx(time, abs=1e-5)
    assert result.series.time.max() == outcome["time"] == result.events.time.max()


def test_a_step_can_trip_it_at_once():
    result = tripped(Boiler(), disturbances=[rl.Step("1 h", heat=11)])
    assert result.table.unranked["idle"] == "it tripped the plant at 1 h (flame above 100)"


def test_a_start_beyond_a_trip_ends_at_time_zero(tmp_path):
    result = tripped(Boiler(), start={"P": 3})
    assert result.table.unranked["idle"] == "it tripped the plant at 0 h (P above 2 bar)"
    result.save(tmp_path / "run")


def test_a_runaway_trips_before_its_equations_fail():
    class Explosive(rl.Plant):
        """x = 1 / (1 - t), which is infinite long before the first sample."""

        sample_time = "5 s"
        tolerance: float = 1e-5

        def declare(self, m):
            x = m.state("x", 1.0)
            m.derivative(x, x**2 - m.input("u", 1.0, min=0, max=2))
            m.trip(x, max=4)
            m.profit(-x)

    result = tripped(Explosive(), duration="10 s", start={"x": 1, "u": 0})
    assert result.summary["strategies"]["idle"]["time"] == pytest.approx(0.75, abs=1e-3)


def test_a_black_box_trips_at_its_first_step_beyond():
    class Rising:
        P = 1.0

        def step(self, values, seconds):
            self.P += 0.9 * seconds / 3600
            return {"P": self.P}

    outcome = tripped(Rising(), model=Boiler()).summary["strategies"]["idle"]
    assert 1 / 0.9 < outcome["time"] <= 1 / 0.9 + 0.1


def test_the_others_still_run_and_the_tripped_one_is_not_ranked(tmp_path):
    options = {"duration": "3 h", "disturbances": [rl.Step(heat=3)]}
    strategies = {"idle": [], "venting": [Vent()]}
    with pytest.warns(UserWarning, match="P above 2 bar"):
        result = rl.compare(Boiler(), strategies, **options)
    assert result.summary["ranking"] == ["venting"]
    assert result.summary["strategies"]["venting"]["trip"] is None
    result.save(tmp_path / "run")
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "idle tripped the plant at 0.40547 h (P above 2 bar)" in page
    with pytest.raises(rl.SolveError, match="P above 2 bar"):
        rl.compare(Boiler(), strategies, strict=True, **options)


EXPERIMENT = f"""
duration = "3 h"
plant = '{__file__}:Boiler'
disturbances = [{{ set = {{ heat = 3 }} }}]
strategies = {{ idle = [] }}
"""


def test_a_trip_is_a_result_of_the_commands_and_no_error(cli, tmp_path):
    file = tmp_path / "boiler.toml"
    file.write_text(EXPERIMENT)
    document = cli("run", file, "--out", tmp_path / "run", "--json").json
    assert document["strategies"]["idle"]["status"] == "tripped"
    assert cli("steady", f"{__file__}:Boiler", "--set", "heat=3", "--json").json["trip"]

    sweep = rl.sweep(file, {"disturbances.0.set.heat": [0.5, 3]}, seeds=1, jobs=1)
    assert list(sweep.runs.status) == ["done", "tripped"]
    assert list(sweep.means.unranked) == [0, 1]
    assert "idle trips the plant in 1 of 2 runs" in repr(sweep)


@pytest.mark.parametrize(
    ("bounds", "message"), [({}, "needs a min or a max"), ({"min": 2, "max": 1}, "leave no room")]
)
def test_a_trip_without_sense_is_refused(bounds, message):
    class Faulty(Boiler):
        def declare(self, m):
            super().declare(m)
            m.trip("P", **bounds)

    with pytest.raises(rl.InputError, match=message):
        rl.steady(Faulty())
