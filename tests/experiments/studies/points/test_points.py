import json

import control
import numpy as np
import pandas as pd
import pytest

import rtoloop as rl
from tests.toys import Hill, Lag, Runaway, Static


def test_a_plant_may_be_an_object_a_name_or_a_table():
    two_reactions = rl.optimize(rl.plants.WilliamsOtto(reactions=2), F_A=2.0)
    table = {"name": "williams-otto", "reactions": 2, "parameters": {"F_A": 2.0}}
    for found in (rl.optimize("williams-otto", reactions=2, F_A=2.0), rl.optimize(table)):
        assert found.profit == pytest.approx(two_reactions.profit)


@pytest.mark.parametrize(
    ("plant", "values", "message"),
    [
        ("bxt", {}, "did you mean 'btx'"),
        (Lag, {}, r"pass an instance: Lag\(\)"),
        (3, {}, "has no equations"),
        (Lag(), {"d": "high"}, "not a number"),
        (rl.plants.WilliamsOtto(), {"parameters": {}}, "where the plant is made"),
    ],
)
def test_bad_input_is_explained(plant, values, message):
    with pytest.raises(rl.InputError, match=message):
        rl.optimize(plant, **values)


def test_an_optimum_displays_its_profit_and_active_limits():
    best = rl.optimize(Hill(), d=0.4)  # u = v = 0.8, and the multiplier is 2 (1 - u)
    assert isinstance(best, rl.Point)
    assert best.table.value["u"] == pytest.approx(0.8)
    for shown in (repr(best), best._repr_html_()):
        assert "profit -0.08" in shown
        assert "total:max is active, multiplier 0.4" in shown


def test_a_steady_state_displays_what_is_wrong_with_it():
    assert "x:max = 3 is violated by 1" in repr(rl.steady(Lag(), u=4))
    assert "unstable" in repr(rl.steady(Runaway()))


def test_a_large_plant_is_cut_short_and_names_stay_text():
    class Many(rl.Plant):
        def declare(self, m):
            u = m.input("<u>", 1.0, min=0, max=2)
            x = m.state("x", 1.0)
            m.derivative(x, u - x)
            for i in range(200):
                m.output(f"y{i}", i * x)
            m.profit(x)

    point = rl.steady(Many())
    assert len(repr(point).splitlines()) < 35
    assert "&lt;u&gt;" in point._repr_html_()
    assert len(repr(point.changed({"<u>": 2}))) < 80


def test_a_point_is_plotted_and_saved(tmp_path):
    best = rl.optimize(Hill(), d=0.4)
    margins = best.plot(tmp_path / "best.svg").axes[1]
    assert margins.get_yticklabels()[0].get_text() == "total:max"
    best.save(tmp_path / "best")
    assert json.loads((tmp_path / "best/summary.json").read_text())["active"] == ["total:max"]
    values = pd.read_csv(tmp_path / "best/values.csv", index_col="variable")
    assert values.value["v"] == pytest.approx(0.8)
    with pytest.raises(rl.InputError, match="not empty"):
        best.save(tmp_path / "best")


def test_variables_are_listed_as_declared():
    listed = rl.variables(Lag(parameters={"tau": 7}))
    assert list(listed.index) == ["u", "d", "x", "goal", "tau"]
    assert list(listed.loc["x", ["kind", "max", "measured", "noise"]]) == ["state", 3, True, 0.01]
    assert listed.value["tau"] == 7


def test_the_linearisation_is_a_python_control_system():
    system = rl.linearize(Hill())
    assert (system.input_labels, system.output_labels) == (["u", "v", "d"], ["a", "b"])
    assert sorted(system.poles().real) == pytest.approx([-1 / 4, -1 / 8])
    assert control.dcgain(system) == pytest.approx(np.array([[1, 0, 1], [0, 1, 0]]))


def test_a_point_is_linearised_where_it_lies():
    at_optimum = rl.linearize(rl.optimize(Static()), "u", "y")  # dy/du = exp(ln 2)
    assert at_optimum.D[0, 0] == pytest.approx(2)
    with pytest.raises(rl.InputError, match="unknown input"):
        rl.linearize(Lag(), inputs="x")
