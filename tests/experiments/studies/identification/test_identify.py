import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtoloop as rl
from rtoloop.plants.analysis.linear import discretise
from tests.experiments.studies.identification.random_tests import (
    Entry,
    binary,
    errors,
    random_test,
    response,
)
from tests.toys import Hill

LAG = Entry(2.0, (8.0,), 3.4)


def frame_of(step_response, samples=400, noise=0.02, seed=0):
    """One input and one output, with the time in the index."""
    rng = np.random.default_rng(seed)
    u = 5 + binary(rng, samples)
    y = 20 + response(step_response, u)
    return pd.DataFrame({"u": u, "y": y + noise * y.std() * rng.standard_normal(samples)})


def identified(frame, inputs="u", outputs="y", **options):
    return rl.identify(
        frame, inputs, outputs, **{"time_unit": "min", "method": "transfer"} | options
    )


def step_responses(plant, times):
    system, _ = plant.realisation()
    return np.array([system.C @ discretise(system.A, system.B, t)[1] + system.D for t in times])


@pytest.mark.parametrize(
    ("size", "seed"),
    [
        (2, 100),
        *(pytest.param(n, seed, marks=pytest.mark.study) for n in (2, 3) for seed in (101, 102)),
    ],
)
def test_gains_within_5_percent_and_dead_times_within_a_sample(size, seed):
    entries, frame = random_test(size, seed)
    found = rl.identify(frame, list(entries["y0"]), list(entries))
    worst_gain, worst_dead_time = errors(entries, found).max(axis=0)
    assert worst_gain < 0.05
    assert worst_dead_time < 1
    assert min(found.fit.values()) > 90
    assert found.summary["remarks"] == []


@pytest.mark.parametrize(
    "step_response",
    [
        lambda t: 1 - np.exp(-t / 10) * (np.cos(t / 4) + 0.4 * np.sin(t / 4)),
        lambda t: 1 - 3 * np.exp(-t / 10) + 2 * np.exp(-t / 3),
        lambda t: 1 + 2 * np.exp(-t / 10),
        lambda t: 3.0 * (t > 0),
    ],
    ids=["underdamped", "inverse", "overshoot at once", "static"],
)
def test_the_plant_has_the_step_response_that_made_the_data(step_response):
    times = np.arange(1.0, 60, 3)
    plant = identified(frame_of(step_response)).plant()
    assert step_responses(plant, times).ravel() == pytest.approx(step_response(times), abs=0.05)


def test_subspace_finds_the_order_the_poles_and_the_gains():
    rng = np.random.default_rng(1)
    A = np.array([[-0.1, 0.3, 0], [-0.3, -0.1, 0], [0, 0, -0.04]])
    B, C = 0.2 * rng.standard_normal((3, 2)), rng.standard_normal((2, 3))
    U = np.column_stack([binary(rng, 600, 5), binary(rng, 600, 5)])
    (Ad, Bd), x, Y = discretise(A, B, 1.0), np.ones(3), []
    for u in U:
        Y.append(C @ x + 0.02 * rng.standard_normal(2))
        x = Ad @ x + Bd @ u
    frame = pd.DataFrame(np.hstack([U, Y]), columns=["a", "b", "x1", "x2"])
    frame.loc[rng.integers(600, size=20), "x1"] = np.nan

    found = identified(frame, "a,b", "x1,x2", method="subspace")
    poles = np.sort_complex(np.linalg.eigvals(found.plant().A))
    assert poles == pytest.approx(np.sort_complex(np.linalg.eigvals(A)), abs=0.005)
    gain = -C @ np.linalg.solve(A, B)
    assert pd.DataFrame(found.gain).T.to_numpy() == pytest.approx(gain, abs=0.03 * abs(gain).max())
    assert rl.steady(found.plant(), a=1, b=0)["x2"] == pytest.approx(gain[1, 0], abs=0.05)


def test_single_steps_one_after_the_other_and_an_entry_that_is_zero():
    rng, t = np.random.default_rng(2), np.arange(240)
    a, b = 1.0 * (t >= 20), -2.0 * (t >= 180)
    frame = pd.DataFrame({"a": a, "b": b, "z": response(LAG.step_response, b)})
    frame["y"] = frame.z + response(Entry(-1, (15,), 6).step_response, a)
    frame[["y", "z"]] += 0.02 * rng.standard_normal((240, 2))
    found = identified(frame, "a,b", "y,z")
    assert found.gain["y"] == pytest.approx({"a": -1, "b": 2}, rel=0.03)
    assert found.gain["z"] == pytest.approx({"a": 0, "b": 2}, rel=0.03)
    assert found.summary["dead_time"]["y"] == pytest.approx({"a": 6, "b": 3.4}, abs=1)


def test_a_level_is_a_ramp_if_it_is_listed_and_gets_a_remark_if_not():
    frame = frame_of(lambda t: 0.1 * np.maximum(t - 2, 0))
    found = identified(frame, integrating="y", time_unit="h")
    assert found.gain == {"y": {"u": None}}
    assert step_responses(found.plant(), [12, 22])[:, 0, 0] == pytest.approx([1, 2], abs=0.05)
    assert "list it as integrating" in repr(identified(frame))


def test_an_export_with_gaps_bad_cells_and_an_unsteady_start(cli):
    frame = frame_of(LAG.step_response, 600).rename(columns={"u": "FIC:101", "y": "TI 7"})
    frame.insert(0, "Zeit", pd.date_range("2024-03-13", periods=600, freq="30s"))
    frame = frame.round({"TI 7": 4}).astype({"TI 7": object, "FIC:101": object})
    frame.loc[[50, 51, 300], "TI 7"] = ["Bad Input", "", -9999]
    frame.loc[[70, 400], "FIC:101"] = ["#N/A", 0]
    text = frame.drop([*range(20), *range(200, 262)]).to_csv(sep=";", index=False)
    Path("test.csv").write_text(text.replace(".", ","))

    outcome = cli("identify", "test.csv", "--inputs", "FIC:101", "--outputs", "T=TI 7", "--json")
    summary = outcome.json
    assert summary["gain"] == {"T": {"FIC_101": pytest.approx(2, rel=0.02)}}
    assert summary["dead_time"]["T"]["FIC_101"] == pytest.approx(3.4 / 2, abs=0.25)
    assert summary["fit"]["T"] > 95
    for words in ("bad cell", "spike(s) in 'T'", "spike(s) in 'FIC_101'", "1 gap"):
        assert words in outcome.stderr
    assert "Step responses" in Path(summary["folder"], "report.html").read_text(encoding="utf-8")

    Path("e.toml").write_text(
        'duration = "10 min"\n[strategies.hold]\n[plant]\nname = "results/test-model/plant.toml"\n'
        "inputs.FIC_101 = { max = 9, price = -1 }\noutputs.T = { max = 24, price = 1 }\n"
    )
    result = rl.run("e.toml")
    assert result.summary["strategies"]["hold"]["final"]["FIC_101"] == pytest.approx(7, abs=0.1)
    result.save("run", report=False)
    assert tomllib.loads(Path("run/experiment.toml").read_text())["plant"]["name"] == "linear"


@pytest.mark.parametrize(
    ("file", "heading", "unit"), [("a.csv", "time (h)", "h"), ("a.xlsx", "t", "s")]
)
def test_times_may_be_plain_numbers(tmp_path, file, heading, unit):
    frame = frame_of(LAG.step_response, 150).rename_axis(heading)
    (frame.to_csv if file.endswith("csv") else frame.to_excel)(tmp_path / file)
    summary = rl.identify(tmp_path / file, "u", "y", method="transfer").summary
    assert (summary["time_unit"], summary["period"]) == (unit, 1)
    assert summary["transfer"]["y"]["u"]["lags"] == pytest.approx([8], rel=0.05)
    assert bool(summary["remarks"]) == (heading == "t")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--inputs", "u,still"], "does not move still"),
        (["--inputs", "u,other,twin"], "u and twin move together"),
        (["--inputs", "u,uu"], "'uu'"),
        (["--inputs", "u,y"], "y is named twice"),
        (["--inputs", "u", "--every", "20 min"], "test for longer"),
        (["--inputs", "u", "--method", "arx"], "unknown method"),
        (["--inputs", "u", "--order", "99"], "choose a lower one"),
        (["--inputs", "u", "--settling", "1 h"], "--known-gains"),
    ],
)
def test_a_test_that_cannot_give_a_model_is_bad_input(cli, arguments, message):
    frame = frame_of(LAG.step_response, 150).rename_axis("minutes")
    other = binary(np.random.default_rng(9), 150, 4)
    frame.assign(still=3.0, twin=1 - 2 * frame.u, other=other).to_csv("test.csv")
    outcome = cli("identify", "test.csv", "--outputs", "y", *arguments)
    assert outcome.status == 2
    assert message in outcome.stderr
    assert not Path("results").exists()


def test_weak_and_nearly_joint_moves_are_named():
    rng, frame = np.random.default_rng(3), frame_of(LAG.step_response, noise=0.1)
    frame["faint"] = 1e-4 * binary(rng, 400)
    frame["y"] += response(LAG.step_response, frame.faint)
    assert "too little excitation of faint" in repr(identified(frame, "u,faint"))
    frame["shadow"] = frame.u + 0.1 * binary(rng, 400)
    assert "u and shadow move nearly together" in repr(identified(frame, "u,shadow"))


def test_a_result_gives_what_its_sensors_read():
    """a is read with a bias, which the true series does not have."""
    test = rl.TestSignal(amplitudes={"u": 0.5, "v": 0.5})
    sensors = {"a": {"bias": 1.0}}
    strategies = {"hold": [], "test": [test]}
    result = rl.compare(Hill(), strategies, duration="4 h", noise=True, sensors=sensors)
    found = rl.identify(result, "u,v", "a,b", method="transfer")
    assert found.gain["a"] == pytest.approx({"u": 1, "v": 0}, rel=0.02)
    assert found.summary["transfer"]["b"] == {
        "v": {"gain": pytest.approx(1, rel=0.02), "lags": pytest.approx([8], rel=0.05)}
    }
    assert found.plant().outputs["a"].value == pytest.approx(1.5, abs=0.01)
    assert found.plant().outputs["a"].noise == pytest.approx(0.01, rel=0.5)


def test_a_grey_box_keeps_the_early_response_and_closes_on_the_known_gain():
    found = identified(frame_of(Entry(2.0, (8.0,), 0).step_response, noise=0))
    grey = found.with_known_gains({"y": {"u": 5.0}}, trusted="10 min", settling="210 min")
    times = np.array([1.0, 4, 7, 15, 30, 100, 1000])
    at_10 = 2 * (1 - np.exp(-10 / 8))
    tail = 5 - (5 - at_10) * np.exp(-(times - 10) / 50)
    expected = np.where(times < 10, 2 * (1 - np.exp(-times / 8)), tail)
    assert step_responses(grey.plant(), times).ravel() == pytest.approx(expected, abs=0.005)
    assert grey.gain == {"y": {"u": 5.0}}
    with pytest.raises(rl.InputError, match="how long the responses take"):
        found.with_known_gains({"y": {"u": 5.0}})


@pytest.mark.parametrize(
    ("step_response", "integrating", "balanced"),
    [(LAG.step_response, (), 4.5), (lambda t: t, "y", 4)],
    ids=["lag", "level"],
)
def test_an_input_can_make_up_for_the_load_of_an_output(step_response, integrating, balanced):
    found = identified(frame_of(step_response, 150, noise=0), integrating=integrating)
    plant = found.plant(outputs={"y": {"target": 20}})
    assert rl.optimize(plant, y_load=1)["u"] == pytest.approx(balanced, abs=0.01)
