import math
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import rtoloop as rl
from tests.plants.fitting import simulators
from tests.plants.fitting.simulators import BOUNDS, HESSIAN, LIMITS, NOISE, SPANS, reduced_samples
from tests.toys import Hill, Lag

FEW = {name: NOISE[name] for name in ("T201", "F3", "F200", "F1")}
OUTLINE = {"inputs": {"F200": [0, 400], "F1": [8.5, 20]}, "disturbances": SPANS, "noise": FEW}


@pytest.fixture
def design_from(cli):
    """Runs `rtoloop soc` on the samples of the evaporator, after `edit` has changed the lines."""

    def design(edit=lambda lines: lines, **outline):
        columns = reduced_samples(60)[1]
        rows = (
            ",".join(f"{value:.12g}" for value in row) + ",ok"
            for row in zip(*columns.values(), strict=True)
        )
        Path("runs.csv").write_text("\n".join(edit([",".join([*columns, "status"]), *rows])))
        Path("outline.toml").write_text(tomli_w.dumps(OUTLINE | outline))
        return cli("soc", "runs.csv", "--model", "outline.toml", "--json")

    return design


def test_samples_give_the_exact_ranking_and_bad_rows_are_named(design_from):
    def spoil(lines):
        return [
            *lines[:3],
            lines[3].replace("ok", "error"),
            "," + lines[4].partition(",")[2],
            *lines[5:],
            lines[9],
        ]

    outcome = design_from(spoil)
    first, second, *_ = outcome.json["candidates"]
    assert (first["measurements"], second["measurements"]) == (["F3", "F200"], ["T201", "F3"])
    assert (first["worst_loss"], second["worst_loss"]) == pytest.approx((56.713, 57.140), rel=1e-3)
    assert "failed samples are left out: 2, the first at runs.csv, line 4" in outcome.stderr
    assert "duplicate samples are left out: 1, the first at runs.csv, line 62" in outcome.stderr


@pytest.mark.parametrize(
    ("edit", "outline", "cause"),
    [
        (
            lambda lines: [*lines, lines[1].rsplit(",", 2)[0] + ",7,ok"],
            {},
            "same inputs but another profit",
        ),
        (lambda lines: lines[:9], {}, "too few samples: 8 are usable"),
        (lambda lines: [line.replace("ok", "failed") for line in lines], {}, "(60 failed)"),
        (
            list,
            {"inputs": OUTLINE["inputs"] | {"P100": [0, 400]}},
            "P100 is the same in every sample",
        ),
        (list, {"noise": {"F33": 1}}, "F33"),
        (list, {"profit": "F2"}, "edge of the samples"),
        (list, {"disturbances": SPANS | {"T1": [60, 70]}}, "no sample is near the nominal T1 = 65"),
    ],
)
def test_unusable_samples_are_refused_by_cause(design_from, edit, outline, cause):
    outcome = design_from(edit, **outline)
    assert outcome.status == 2
    assert cause in outcome.stderr


def test_samples_and_black_boxes_need_a_description(cli):
    for source in ("runs.csv", f"{simulators.__file__}:Box"):
        outcome = cli("soc", source)
        assert (outcome.status, "--model outline.toml" in outcome.stderr) == (2, True)


class LagBox:
    """`Lag`, stepped exactly."""

    x = 0.0

    def step(self, values, seconds):
        self.x += (values["u"] + values["d"] - self.x) * (1 - math.exp(-seconds / 300))
        return {"x": self.x}


class HillBox:
    def step(self, values, seconds):
        return {"a": values["u"] + values["d"], "b": values["v"]}


def test_a_dynamic_black_box_is_run_to_its_steady_states():
    problem = rl.soc_problem(LagBox(), model=Lag())
    assert [m.item() for m in (problem.Gy, problem.Gyd, problem.Juu, problem.Jud)] == pytest.approx(
        [1, 1, 4, 2], 1e-4
    )


def test_an_active_limit_is_held_while_sampling():
    """With u + v + d = 2, the cost is (u - 1)^2 + (1 - u - d)^2."""
    problem = rl.soc_problem(HillBox(), inputs=["u"], model=Hill(parameters={"d": 0.5}))
    assert np.hstack([problem.Gy, problem.Gyd]) == pytest.approx(np.array([[1, 1], [-1, -1]]))
    assert (problem.Juu.item(), problem.Jud.item()) == pytest.approx((4, 2), 1e-4)


@pytest.mark.parametrize("limit", [{"x:max": 0.5}, {"u:max": 0.5}])
def test_a_black_box_may_have_no_free_input(limit):
    assert rl.soc_problem(LagBox(), model=Lag(parameters=limit)).Gy.shape == (1, 0)


def test_a_black_box_that_never_settles_is_reported():
    class Drifting(LagBox):
        def step(self, values, seconds):
            self.x += seconds
            return {"x": self.x}

    with pytest.raises(rl.SolveError, match="not steady"):
        rl.soc_problem(Drifting(), model=Lag())


@pytest.mark.study
def test_the_evaporator_as_a_black_box_with_only_an_outline(cli):
    outline = {"inputs": BOUNDS, "disturbances": SPANS, "limits": LIMITS, "noise": NOISE}
    Path("outline.toml").write_text(tomli_w.dumps(outline))
    document = cli("soc", f"{simulators.__file__}:Box", "--model", "outline.toml", "--json").json
    assert document["active"] == ["X2:min", "P100:max"]
    assert document["candidates"][0]["measurements"] == ["F3", "F200"]
    assert document["candidates"][0]["worst_loss"] == pytest.approx(56.713, rel=1e-3)


@pytest.mark.study
def test_hessian_of_the_evaporator_as_a_black_box_is_within_one_percent():
    problem = rl.soc_problem(simulators.Box(), inputs=["F200", "F1"], model=rl.plants.Evaporator())
    assert np.hstack([problem.Juu, problem.Jud]) == pytest.approx(np.array(HESSIAN), rel=0.01)


EXPERIMENT = f"""
duration = "200 min"
plant = "{Path(simulators.__file__).parents[2].as_posix()}/toys.py:Lag"
disturbances = [{{ at = "5 min", set = {{ d = 0.6 }} }}]
[strategies.fitted]
control = "direct"
[strategies.fitted.rto]
use = "steady-state-rto"
every = "90 min"
[strategies.fitted.rto.model]
name = "runs.csv"
inputs = {{ u = [-5, 5] }}
disturbances = {{ d = [-1, 1] }}
noise = {{ x = 0.01 }}
profit_per = "min"
settling_time = "20 min"
"""


def test_a_surrogate_serves_as_the_rtos_model_and_its_record_runs_again(cli):
    sites = rl.surrogates.latin_hypercube([(-1, 3), (-1, 1)], 20)
    rows = [f"{u},{d},{u + d},{1 - (u + d - 2) ** 2 - u**2}" for u, d in sites]
    Path("runs.csv").write_text("\n".join(["u,d,x,profit", *rows]))
    Path("e.toml").write_text(EXPERIMENT)
    for experiment, folder in (("e.toml", "first"), ("first/experiment.toml", "second")):
        outcome = cli("run", experiment, "--strict", "--json", "--out", folder).json["strategies"][
            "fitted"
        ]
        assert outcome["final"]["u"] == pytest.approx(1 - 0.6 / 2, abs=1e-3)
