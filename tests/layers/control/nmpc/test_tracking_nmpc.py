import numpy as np
import pytest

import rtoloop as rl
from rtoloop.layers.rto.schedule import SetpointSchedule
from rtoloop.plants.analysis.models import model_of
from tests.toys import Hill, Lag, Runaway, Static, Tank, Vessel


class Chain(rl.Plant):
    """Six lags in series, behind a valve that saturates."""

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        u = m.input("u", 1.0, min=0, max=5)
        upstream = 2 * u / (1 + u)
        for i in range(6):
            x = m.state(f"x{i}", 1.0)
            m.derivative(x, upstream - x)
            upstream = x
        m.measure(x)
        m.profit(-((x - 1) ** 2))


def follow(plant, goals, duration, *disturbances, at="0 s", preview=False, **options):
    layers = [
        SetpointSchedule(points=[{"at": at, "set": goals}], preview=preview),
        rl.TrackingNMPC(**options),
    ]
    return rl.compare(plant, {"nmpc": layers}, duration=duration, disturbances=list(disturbances))


def final(result):
    return result.summary["strategies"]["nmpc"]["final"]


def thesis_score(series):
    """Eq. 56 of Tosukhowong (2006), over 15 steps of 4 h."""
    steps = series[series.time % 4 == 0]
    inputs = np.vstack(
        [[100, 110, 173, 181, 290, 100], steps[["F0", "MRsp", "MDsp", "MBsp", "L", "B"]][:15]]
    )
    errors = (
        6000 * ((steps.x2B[1:] - 0.85) / 0.886) ** 2,
        10000 * ((inputs[1:, -1] - 115) / 100) ** 2,
    )
    return sum(error.sum() for error in errors) + 20 * ((np.diff(inputs, axis=0) / 100) ** 2).sum()


@pytest.mark.parametrize("solver", ["sqp", "ipopt"])
def test_the_move_solves_the_least_squares_problem_of_the_samples(solver):
    """Outputs count at every sample, and inputs at every move."""
    lags = np.maximum(np.arange(1, 7)[:, None] - np.arange(3), 0)
    rows = np.vstack(
        [np.sqrt(5) * (1 - np.exp(-lags / 5)), np.sqrt(0.5) * np.tri(3), np.sqrt(0.2) * np.eye(3)]
    )
    moves = np.linalg.lstsq(
        rows, np.r_[np.full(6, np.sqrt(5)), np.full(3, np.sqrt(0.5) * 0.3), np.zeros(3)]
    )[0]
    options = {
        "blocks": [1, 1, 4],
        "degree": 3,
        "penalties": {"x": 5, "u": 0.5},
        "move_penalty": 0.2,
        "solver": solver,
    }
    assert final(follow(Lag(), {"x": 2.0, "u": 1.3}, "1 min", **options))["u"] == pytest.approx(
        1 + moves[0], abs=1e-5
    )


@pytest.mark.parametrize(
    ("plant", "change", "duration"),
    [
        (Hill, {"d": 0.4}, "100 min"),
        (Tank, {"feed": 1.2}, "100 min"),
        (Runaway, {"d": 0.4}, "90 min"),
        (Vessel, {"leak": 1e-4}, "2 min"),
        (Static, {"d": 0.3}, "3 s"),
    ],
)
def test_beneath_an_rto_it_reaches_the_optimum_untuned(plant, change, duration):
    strategies = {"nmpc": [rl.HybridRTO(), rl.TrackingNMPC()]}
    found = rl.compare(
        plant(), strategies, duration=duration, disturbances=[rl.Step("1 s", **change)]
    )
    assert found.table.failures.sum() == 0
    assert found.table.final_loss_rate.iloc[0] == pytest.approx(0, abs=1e-4)


def test_it_is_offset_free_and_a_limit_beats_a_setpoint():
    assert final(follow(Lag(), {"x": 2.0}, "40 min", rl.Step("1 min", d=0.7)))[
        "x"
    ] == pytest.approx(2.0, abs=1e-4)
    assert final(follow(Lag(), {"x": 4.0}, "30 min"))["x"] == pytest.approx(3.0, abs=1e-4)


def test_it_looks_ahead_in_a_trajectory():
    blind, warned = (
        final(follow(Lag(), {"x": 2.0}, "9 min", at="10 min", preview=p))["x"]
        for p in (False, True)
    )
    assert blind == pytest.approx(1.0, abs=1e-6)
    assert warned > 1.2


@pytest.mark.parametrize("reduction", ["truncation", "residualisation"])
def test_reduced_controllers_end_on_target_and_are_exact_with_every_mode(reduction):
    full, complete, small = (
        follow(Chain(), {"x5": 1.2}, "40 min", **options).series
        for options in (
            {},
            {"reduction": reduction, "modes": 6},
            {"reduction": reduction, "modes": 3},
        )
    )
    assert complete.u.to_numpy() == pytest.approx(full.u.to_numpy(), abs=1e-4)
    assert abs(small.u - full.u).max() > 1e-3
    assert [small.x5.iloc[-1], small.u.iloc[-1]] == pytest.approx([1.2, 1.5], abs=2e-3)


def test_textbook_truncation_leaves_an_offset():
    ours, textbook = (
        final(
            follow(Chain(), {"x5": 1.2}, "1 h", reduction="truncation", modes=2, discarded=where)
        )["x5"]
        - 1.2
        for where in ("estimate", "nominal")
    )
    assert abs(ours) < 1e-3 < 0.05 < abs(textbook)


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (Lag, {"penalties": {"y": 1}}, "unknown variable 'y'"),
        (Lag, {"penalties": {"u": 1}}, "no setpoint for u"),
        (Lag, {"reduction": "truncation"}, "go together"),
        (Lag, {"reduction": "truncation", "modes": 2}, "has 1 states"),
        (Lag, {"discarded": "nominal"}, "truncation"),
        (Runaway, {"reduction": "truncation", "modes": 1}, "unstable"),
    ],
)
def test_bad_options_are_refused(plant, options, message):
    with pytest.raises(rl.InputError, match=message):
        follow(plant(), {"x": 1.5}, "5 min", **options)


def test_it_states_what_it_tracks_by_default():
    model = model_of(Chain())
    layer = rl.TrackingNMPC(every="1 min")
    layer.start(model)
    chosen = layer.chosen_defaults()
    [(name, penalty)] = chosen["penalties"].items()
    assert penalty == pytest.approx(model.scale[name] ** -2)
    assert chosen["move_penalty"] == {"u": pytest.approx(3 / model.scale["u"] ** 2)}


@pytest.mark.study
def test_the_grade_change_beats_the_best_published_score_and_ends_on_target():
    result = rl.run("reactor-column")
    scores = {
        name: thesis_score(series)
        for name, series in result.series.groupby("strategy", observed=True)
    }
    assert scores["full"] == pytest.approx(7.75, rel=0.01), "an independent calculation"
    assert scores["full"] < scores["residualised"] < scores["truncated"] < 13.27
    for found in result.summary["strategies"].values():
        assert found["final"]["x2B"] == pytest.approx(0.85, abs=0.001)
        assert found["final"]["B"] == pytest.approx(115, abs=0.1)
        assert found["failures"] == 0
        assert not any(found["worst_violation"].values())


@pytest.mark.study
def test_every_grade_is_reached():
    for _, series in rl.run("reactor-column-grades").series.groupby("strategy", observed=True):
        reached = series.set_index("time").loc[[59, 119, 179]]
        assert reached.x2B.to_numpy() == pytest.approx([0.85, 0.905, 0.82], abs=0.001)
        assert reached.B.to_numpy() == pytest.approx([115, 85, 125], abs=0.1)
