"""Every kind of result displays as a short table, and plots and saves itself."""

import json

import pytest

import rtoloop as rl
from rtoloop.experiments.results.display import Displayed, Table
from tests.toys import Hill, Lag


def test_text_is_aligned_and_html_is_escaped():
    class Shown(Displayed):
        def blocks(self):
            return [Table("<b>", ["name", "loss"], [["long name", 1.5], ["a", None]]), "<i>"]

    lines = ["<b>", "  name       loss", "  long name   1.5", "  a             \N{EN DASH}", "<i>"]
    assert repr(Shown()).splitlines() == lines
    html = Shown()._repr_html_()
    assert "&lt;b&gt;" in html and "&lt;i&gt;" in html


def test_a_run_plots_the_variables_that_are_asked_for(tmp_path):
    result = rl.compare(Lag(), {"hold": []}, duration="9 min", disturbances=[rl.Step("1 min", d=1)])
    figure = result.plot(tmp_path / "a.svg", variables=["x", "d", "loss_rate"])
    assert [axes.get_ylabel() for axes in figure.axes] == ["x (-)", "d (-)", r"loss_rate (\$/min)"]
    assert figure.axes[0].lines[0].get_ydata()[-1] == result.series.x.iloc[-1]
    with pytest.raises(rl.InputError, match="did you mean 'loss'"):
        result.plot(variables="los")


def test_a_loss_map_displays_and_plots(tmp_path):
    found = rl.loss_map(Lag(), grid=3, over="d", settings={"goal": 1.0})
    assert found.points.optimal_profit.min() == pytest.approx(1 - (1 + 1) ** 2 / 2)
    assert "steady loss over d" in repr(found) and len(repr(found)) < 1500
    assert len(found.plot(tmp_path / "a.svg", "active-sets").axes) == 1


def test_a_design_is_that_of_the_command_line_from_any_source(cli, tmp_path):
    printed = cli("soc", "evaporator", "--size", 2, "--best", 2, "--json").json
    design = rl.soc_design(rl.plants.Evaporator(), size=2, best=2)
    assert json.loads(json.dumps(design.summary)) == printed
    from_matrices = rl.soc_design(rl.soc_problem("evaporator"), size=2)
    assert from_matrices.candidates[0].measurements == design.candidates[0].measurements
    for shown in (repr(design), design._repr_html_(), repr(design.ranking)):
        assert "F3, F200" in shown and len(shown) < 1500


def test_a_design_plots_the_loss_of_each_size(tmp_path):
    figure = rl.soc_design(Hill()).plot(tmp_path / "a.svg")
    assert list(figure.axes[0].lines[0].get_xdata()) == [2, 3, 4]


def test_a_sweep_displays_plots_and_saves_without_a_folder_of_its_own(tmp_path):
    swept = rl.sweep(Lag(), {"duration": ["2 min", "3 min", "4 min"]}, jobs=1, start={"u": 2.0})
    assert "Mean loss" in repr(swept) and "<table>" in swept._repr_html_()
    curve = swept.plot(tmp_path / "a.svg").axes[0].lines[1]
    assert list(curve.get_ydata()) == list(swept.means["mean"])
    swept.save(tmp_path / "kept")
    assert rl.Sweep(tmp_path / "kept").runs.equals(swept.runs)


def test_h_and_c_of_each_rto_run_are_kept(tmp_path):
    fixed = {"measurements": ["b", "a"], "H": [[1.0, 0.0], [2.0, 3.0]]}
    strategies = {"soc": [rl.HybridRTO(every="30 min"), rl.ZoneMPC(**fixed)], "hold": []}
    step = rl.Step("1 min", d=-1.0)
    rl.compare(Hill(), strategies, duration="70 min", disturbances=[step]).save(
        tmp_path / "run", report=False
    )
    targets = rl.load(tmp_path / "run").soc_targets
    assert list(targets.time) == [0, 0, 30, 30, 60, 60]
    last = targets[targets.time == 60]
    assert last[["H:b", "H:a"]].to_numpy().tolist() == fixed["H"]
    assert list(last.c) == pytest.approx([1, 2], abs=0.01)  # At the optimum, b = 1 and a = 1 + d.
    assert rl.compare(Hill(), {"hold": []}, duration="1 min").soc_targets.empty
