"""The slips of a first day each get a message with the cause and the remedy."""

import pytest

import rtoloop as rl
from rtoloop.experiments.results.layer_setup import default_rows
from rtoloop.experiments.studies.sweeps.report import _figure, _strategy
from tests.toys import Hill, Lag

HOLD = {"hold": []}


def held(**keys):
    return rl.compare(Lag(), HOLD, duration="2 min", **keys)


def declaring(statement):
    class Slip(Lag):
        def declare(self, m):
            super().declare(m)
            statement(m, m.output("y", m.parameter("p", 1.0)))

    return rl.variables(Slip())


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: rl.linearize(Lag(), rl.optimize(Lag())), r"rl\.linearize\(point\)"),
        (lambda: rl.linearize(Lag(), outputs=[0]), r"by their names, not as \[0\]"),
        (lambda: rl.linearize(Lag(), inputs=1), "by their names, not as 1"),
        (lambda: rl.variables(rl.optimize(Lag())), "^this OptimalPoint has no equations"),
        (lambda: rl.run(held()), "^this Result is not an experiment"),
        (lambda: rl.sweep(held()), "^cannot run this Result"),
        (lambda: rl.report(held()), r"result\.save\(folder\)"),
        (lambda: held().plot(["x"]), "first argument of `plot` is a file"),
        (lambda: rl.sweep("evaporator", 4), "seeds="),
        (lambda: rl.run("evaporator", "2 h"), "give settings by key"),
        (lambda: Lag(tau=4), "'tau'.*go under `parameters`"),
        (lambda: held(model={"tau": 4}), "'tau'.*go under `parameters`"),
        (lambda: Lag(tolerence=1e-6), r"did you mean 'tolerance'\?$"),
        (lambda: rl.compare(Lag(), [rl.Direct()], duration="1 h"), "each list of layers a name"),
        (lambda: declaring(lambda m, y: m.cost(y)), "m.profit states what to maximise"),
        (lambda: declaring(lambda m, y: m.constraint(y)), r"use m\.limit"),
        (lambda: declaring(lambda m, y: m.limit(y <= 2)), "is a comparison"),
        (lambda: declaring(lambda m, y: m.limit(y > 2)), "is a comparison"),
    ],
)
def test_a_slip_in_python_is_explained(slip, message):
    with pytest.raises(rl.InputError, match=message):
        slip()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "plant.py"], "an experiment is a TOML file"),
        (["sweep", "plant.py:Reactor"], "an experiment is a TOML file"),
        (["optimize", "study.toml"], "is an experiment, and a plant is needed"),
        (["run", "btx", "--set", "duration=2", "h"], 'needs quotes: "duration=2 h"'),
        (["check", "btx", "--trial", "8", "h"], 'needs quotes: "8 h"'),
    ],
)
def test_a_slip_on_the_command_line_is_explained(cli, tmp_path, arguments, message):
    (tmp_path / "plant.py").write_text("import rtoloop as rl\n")
    (tmp_path / "study.toml").write_text("[strategies.hold]\n")
    outcome = cli(*arguments)
    assert outcome.status == 2
    assert message in outcome.stderr


def test_a_folder_named_like_a_unit_is_no_slip(cli, tmp_path):
    (tmp_path / "d").mkdir()
    assert "quotes" not in cli("run", "--jobs", "1", "d").stderr


def test_an_mpc_without_an_optimiser_is_told_so_once_for_each_layer():
    with pytest.raises(rl.InputError) as error:
        rl.compare(Lag(), {"a": [rl.ZoneMPC()]}, duration="2 min")
    faults = str(error.value).splitlines()
    assert len(faults) == 2
    assert all("add an optimiser" in fault for fault in faults)


def test_a_default_time_is_shown_in_a_unit_that_can_be_read():
    defaults = {"drift_time": "34624394640 us", "horizon": "57 min", "window": "90 s"}
    rows = default_rows({"filter": {"defaults": defaults}})
    assert [row[2] for row in rows] == ["9.618 h", "57 min", "90 s"]


def test_single_measurements_come_with_a_pointer_to_combinations():
    assert "--size" in str(rl.soc_design(Hill()))
    assert "--size" not in str(rl.soc_design(Hill(), 3))


@pytest.mark.parametrize(("values", "rows"), [([0, 0.1], ["0", "0.1"]), ([0, 0.1, 0.2], [])])
def test_two_settings_are_drawn_as_bars_and_more_as_curves(values, rows):
    means = [
        {"settings": {"noise": value}, "strategy": "a", "mean": 1, "high": 2} for value in values
    ]
    figure = _figure({"vary": {"noise": values}}, means, _strategy, "loss", {"a": "#000000"})
    assert list(figure.panels[0].rows) == rows
