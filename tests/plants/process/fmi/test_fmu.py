"""Every test here also fails if the FMU saw an illegal call. Times are in minutes."""

import math
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pytest import approx

import rtoloop as rl
from tests.plants.process.fmi import strict
from tests.toys import Lag, standard_strategies


class Unit(rl.Plant):
    """The model of strict.c."""

    time_unit = "min"
    sample_time = "1 min"
    declared_gain: float = 1.0

    def declare(self, m):
        x, valve = m.state("x", 1.0), m.input("valve", 1.0, min=-5, max=5)
        flow = m.parameter("gain", self.declared_gain) * valve
        for name in ("pumps", "open", "mode"):
            flow *= m.parameter(name, 1.0)
        load = m.disturbance("d", 0.0) + m.disturbance("trim", 0.0) + m.parameter("leak", 0.0)
        feeds = m.parameter("feeds", [0.25, -0.125])
        load += feeds[0] + 2 * feeds[1]
        m.derivative(x, (flow + load - x) / m.parameter("tau", 5.0))
        for name in ("high", "copies_0", "copies_1"):
            m.output(name, x)
        m.measure(x)
        m.profit(m.price("price", 2.0) * x - valve**2)


class Kit:
    def __init__(self, version, library, folder):
        self.version, self.library, self.folder = version, library, folder
        self.journal_file = folder / "journal"
        self.journal_file.touch()

    def file(self, steps="any"):
        return strict.pack(self.folder / f"strict-{steps}.fmu", self.version, self.library, steps)

    def run(self, fmu=None, *, steps="any", move=None, model=None, **options):
        """Ten minutes from the declared inputs. `move` is set at time zero."""
        box = rl.Fmu(file=self.file(steps), **(fmu or {}))
        layers = (
            [rl.SetpointSchedule(points=[{"at": "0 s", "set": move}]), rl.Direct()] if move else []
        )
        options = {"duration": "10 min", "start": "declared"} | options
        return rl.compare(box, {"a": layers}, model=model or Unit(), **options)

    def journal(self, what=None):
        entries = [line.rsplit(" ", 1) for line in self.journal_file.read_text().splitlines()]
        if what is None:
            return [name for name, _ in entries if name != "step"]
        return [float(number) for name, number in entries if name == what]


@pytest.fixture(scope="module", params=[2, 3])
def compiled(request, tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("building an FMU needs a C compiler")
    library = strict.compile_library(request.param, tmp_path_factory.mktemp("fmu"))
    return request.param, library.read_bytes()


@pytest.fixture
def kit(compiled, tmp_path, monkeypatch):
    kit = Kit(*compiled, tmp_path)
    monkeypatch.setenv("STRICT_FMU_JOURNAL", str(kit.journal_file))
    yield kit
    assert [entry for entry in kit.journal() if entry.startswith("ILLEGAL")] == []


def outcome(result):
    return result.summary["strategies"]["a"]


def final_x(result):
    return outcome(result)["final"]["x"]


def response(goal, minutes, start=1.0, tau=5.0):
    return goal + (start - goal) * math.exp(-minutes / tau)


def test_the_strict_fmu_does_reject_a_get_after_a_set(kit):
    import fmpy

    folder = fmpy.extract(kit.file(), kit.folder / "unpacked")
    fmu = fmpy.instantiate_fmu(folder, fmpy.read_model_description(folder, validate=False))
    if kit.version == 2:
        fmu.setupExperiment()
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    fmu.setBoolean([6], [False])
    with pytest.raises(Exception, match="GetBoolean failed"):
        fmu.getBoolean([11])
    assert kit.journal()[-1].startswith("ILLEGAL")
    kit.journal_file.write_text("")


@pytest.mark.parametrize("names", [{"u": "valve"}, {"u": "valve", "profit": "rate"}])
def test_closed_loops_match_those_on_the_declared_plant(kit, names):
    options = {"duration": "60 min", "disturbances": [rl.Step("3 min", d=0.6)]}
    declared = rl.compare(Lag(), standard_strategies(), **options).summary["strategies"]
    box = rl.Fmu(file=kit.file(), names=names)
    result = rl.compare(box, standard_strategies(), model=Lag(), **options)
    for name, own in result.summary["strategies"].items():
        assert own["profit"] == approx(declared[name]["profit"], abs=0.02)
        assert own["final"]["x"] == approx(declared[name]["final"]["x"], abs=1e-5)
    assert kit.journal() == ["instantiate", "terminate", "free"] * 3


@pytest.mark.parametrize(
    "model", [Unit(parameters={"gain": 1.5, "pumps": 2, "d": 0.4}), Unit(declared_gain=1.5)]
)
def test_what_the_model_believes_never_reaches_the_fmu(kit, model):
    own = outcome(kit.run(model=model))
    assert (own["final"]["x"], own["final"]["gain"], own["profit"]) == approx((1, 1, 10))


@pytest.mark.parametrize(
    ("parameters", "x"),
    [
        ({"gain": 1.5}, response(1.5, 10)),
        ({"pumps": 2, "mode": "high"}, response(6, 10)),
        ({"open": False, "d": 0.5}, response(0.5, 10)),
        ({"valve": 2, "label": "slow"}, response(2, 10, tau=10)),
        ({"feeds": [1, 2]}, response(6, 10)),
        ({"feeds[2]": 1}, response(3.25, 10)),
        ({"feeds_0": 1}, response(1.75, 10)),
        ({"x": 3}, response(1, 10, start=3)),
    ],
)
def test_the_plants_parameters_set_the_fmus(kit, parameters, x):
    assert final_x(kit.run({"parameters": parameters})) == approx(x)


def test_a_price_that_only_the_models_profit_uses_may_be_set_and_changed(kit):
    result = kit.run({"parameters": {"price": 3}}, disturbances=[rl.Step("4 min", price=5)])
    assert outcome(result)["profit"] == approx(4 * 2 + 6 * 4)


def test_a_structural_parameter_sizes_the_arrays(kit):
    if kit.version == 2:
        pytest.skip("FMI 2 has no structural parameters")
    parameters = {"feeds": [0, 0, 1], "n": 3}
    fmu = {"parameters": parameters, "names": {"high": "copies[3]"}}
    final = outcome(kit.run(fmu))["final"]
    assert (final["x"], final["high"]) == approx((response(4, 10), 3 * response(4, 10)))


@pytest.mark.parametrize(
    ("change", "goal"),
    [
        ({"pumps": 2}, 2),
        ({"open": 0}, 0),
        ({"mode": 3}, 3),
        ({"trim": 0.5}, 1.5),
        ({"feeds_1": 0.375}, 2),
    ],
)
def test_a_change_of_any_type_arrives_and_outputs_of_any_type_are_read(kit, change, goal):
    final = outcome(kit.run(disturbances=[rl.Step("2 min", **change)]))["final"]
    x = response(goal, 8)
    assert (final["x"], final["high"], final["copies_1"]) == approx((x, float(x > 1.5), 2 * x))


@pytest.mark.parametrize(("demand", "pumps"), [(1.8, 2), (4.6, 3)])
def test_an_integer_input_takes_the_nearest_value_that_the_fmu_allows(kit, demand, pumps):
    fmu = {"names": {"u": "pumps"}, "parameters": {"valve": 1}}
    final = outcome(kit.run(fmu, move={"u": demand}, model=Lag()))["final"]
    assert (final["u"], final["x"]) == approx((pumps, response(pumps, 10)))


@pytest.mark.parametrize(
    ("fmu", "change", "cause"),
    [
        ({}, {"gain": 2}, 'variability "fixed": set it in the plant\'s `parameters`'),
        ({}, {"tau": 2}, 'causality "calculatedParameter"'),
        ({}, {"leak": 1}, "no input for leak"),
        ({"names": {"profit": "rate"}}, {"price": 3}, "no input for price"),
        ({}, {"pumps": 1.5}, r"give a whole number in \[0, 3\]"),
        ({}, {"open": 2}, "give 0 or 1"),
        ({}, {"mode": 2}, r"low \(1\), high \(3\)"),
        ({"names": {"valve": "stop.at"}}, None, "valve cannot change during a run"),
        ({"names": {"valve": "rate"}}, None, 'causality "output"'),
        ({"names": {"valve": "d"}}, None, "valve and d both set"),
        ({"names": {"high": "label"}}, None, "of type String"),
        ({"names": {"high": "copies[0]"}}, None, r"copies\[[12]\]"),
        ({"parameters": {"gian": 2}}, None, "did you mean 'gain'"),
        ({"parameters": {"gain": 11}}, None, r"a number in \[0, 10\]"),
        ({"parameters": {"tau": 2}}, None, "tau cannot be set"),
        ({"parameters": {"leak": 1}}, None, "no input for leak"),
        ({"parameters": {"mode": "hihg"}}, None, "did you mean 'high'"),
        ({"parameters": {"feeds": [1, 2, 3]}}, None, "takes 2 value"),
    ],
)
def test_what_cannot_reach_the_fmu_is_refused_before_it_is_loaded(kit, fmu, change, cause):
    disturbances = [rl.Step("9 min", **change)] if change else []
    with pytest.raises(rl.InputError, match=cause):
        kit.run(fmu, disturbances=disturbances)
    assert kit.journal() == []


def test_it_starts_from_a_given_state_if_it_lets_that_be_set(kit):
    assert final_x(kit.run(start={"x": 0.2, "valve": 2})) == approx(response(2, 10, start=0.2))
    with pytest.raises(rl.InputError, match="works out the start of rate itself"):
        kit.run({"names": {"x": "rate"}}, start={"x": 0.2})


def test_a_fixed_step_is_kept_and_the_profit_is_integrated_over_it(kit):
    own = outcome(kit.run(steps="0.25", move={"valve": 2}))
    assert kit.journal("step") == [0.25] * 40
    assert own["final"]["x"] == approx(response(2, 10))
    assert own["profit"] == approx(-10 * (1 - math.exp(-2)), abs=2e-3)


def test_a_step_that_no_decimal_can_hold_stays_in_time(kit):
    third_of_a_second = "0.005555555556"
    assert final_x(kit.run(steps=third_of_a_second, move={"valve": 2})) == approx(response(2, 10))
    assert len(kit.journal("step")) == 1800


def test_a_change_between_fixed_steps_waits_for_the_next_and_says_so(kit):
    with pytest.warns(UserWarning, match="multiples of 30 s"):
        result = kit.run(steps="0.5", disturbances=[rl.Step("1.2 min", d=1)])
    assert final_x(result) == approx(response(2, 8.5))


def test_equal_steps_of_no_stated_size_are_cut_to_fit_the_events(kit):
    result = kit.run(steps="equal", disturbances=[rl.Step("1.25 min", d=1)])
    assert set(kit.journal("step")) == {0.25}
    assert final_x(result) == approx(response(2, 8.75))


def test_the_warm_up_runs_whole_and_the_clock_goes_on(kit):
    result = kit.run({"warm_up": "90 s"}, start={"valve": 2})
    assert final_x(result) == approx(response(2, 11.5))
    assert kit.journal("terminate") == approx([11.5])


@pytest.mark.parametrize("minutes", [4.0, 4.25])
def test_a_request_to_terminate_halts_the_run_at_that_time(kit, minutes):
    with pytest.raises(rl.SolveError, match="asked to end") as halt:
        kit.run({"parameters": {"stop": {"at": minutes}}}, move={"valve": 2})
    own, events = outcome(halt.value.result), halt.value.result.events
    assert (own["time"], own["final"]["x"]) == approx((minutes, response(2, minutes)))
    assert list(events[events.kind == "terminated"].time) == [minutes]
    assert kit.journal() == ["instantiate", "terminate", "free"]


def test_a_request_to_terminate_at_the_very_end_is_no_failure(kit):
    assert outcome(kit.run({"parameters": {"stop.at": 10}}))["status"] == "done"


@pytest.mark.parametrize(
    ("d", "cause", "last_calls"),
    [
        (6, "the tank burst", ["free"]),
        (7, "memory is corrupt", []),
        (8, "no convergence; it could not finish a step", ["terminate", "free"]),
    ],
)
def test_a_failure_gives_the_fmus_reason_and_only_legal_calls_follow(kit, d, cause, last_calls):
    with pytest.raises(rl.SolveError, match=f"after 2 min, the FMU failed.*{cause}"):
        kit.run(disturbances=[rl.Step("2 min", d=d)])
    assert kit.journal() == ["instantiate", *last_calls]


@pytest.mark.parametrize(("d", "text"), [(4, "the tank is hot"), (3, "cannot write the report")])
def test_its_warnings_and_a_failure_to_terminate_leave_the_result_whole(kit, d, text):
    with pytest.warns(UserWarning, match=text):
        result = kit.run(disturbances=[rl.Step("2 min", d=d)])
    assert final_x(result) == approx(response(1 + d, 8))
    assert kit.journal()[-1] == "free"


def test_a_failed_start_gives_the_reason_and_frees_it(kit):
    with pytest.raises(rl.InputError, match=r"cannot start.*no such label"):
        kit.run({"parameters": {"label": "wrong"}})
    assert kit.journal() == ["instantiate", "free"]


@pytest.mark.parametrize(
    ("platform", "cause"), [("win32", r"another platform \(win32\)"), (None, "cannot start")]
)
def test_a_library_that_cannot_be_loaded_leaves_the_working_directory(kit, platform, cause):
    file = strict.pack(kit.folder / "bad.fmu", kit.version, b"no code", platform=platform)
    before = os.getcwd()
    with pytest.raises(rl.InputError, match=cause):
        rl.compare(rl.Fmu(file=file), {"a": []}, model=Unit(), duration="1 min")
    assert os.getcwd() == before


def test_instances_in_threads_are_independent(kit):
    from rtoloop.plants.analysis.models import model_of

    file, model, before = kit.file(), model_of(Unit()), os.getcwd()
    values = dict(model.guess.values.only(model.inputs + model.conditions))

    def final(gain):
        running = rl.Fmu(file=file, parameters={"gain": gain}).open(model, values)
        x = running.step(values, 600)["x"]
        running.close()
        return x

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(final, range(8))) == approx([response(g, 10) for g in range(8)])
    assert os.getcwd() == before


def test_self_optimizing_variables_are_designed_on_its_steady_states(kit):
    problem = rl.soc_problem(rl.Fmu(file=kit.file(), names={"u": "valve"}), model=Lag())
    gains = [matrix.item() for matrix in (problem.Gy, problem.Gyd, problem.Juu, problem.Jud)]
    assert gains == approx([1, 1, 4, 2], rel=1e-4)


def test_from_a_file_it_runs_again_from_its_result_and_check_finds_faults(kit, cli):
    Path("e.toml").write_text(
        f"duration = '10 min'\nstart = 'declared'\nmodel = '{Path(__file__).as_posix()}:Unit'\n"
        f"[plant]\nname = '{kit.file().name}'\nparameters = {{ gain = 2, stop.at = 99 }}\n"
        "[strategies.a]"
    )
    assert "optimum is unknown" in cli("run", "e.toml", "--out", "first").stdout
    again = cli("run", "first/experiment.toml", "--json").json
    assert again["strategies"]["a"]["final"]["x"] == approx(response(2, 10))
    assert cli("run", "e.toml", "--set", "disturbances=[{set={d=6}}]").status == 1
    assert cli("check", "e.toml", "--set", "disturbances=[{set={gain=3}}]").status == 2


def test_an_input_that_it_lacks_and_a_file_that_is_absent_are_named(kit):
    with pytest.raises(rl.InputError, match="unknown input of the FMU 'u'"):
        kit.run(model=Lag())
    with pytest.raises(rl.InputError, match="cannot read"):
        rl.compare(rl.Fmu(file=kit.folder / "absent"), {"a": []}, model=Lag(), duration="1 min")
