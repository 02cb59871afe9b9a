import json

import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.experiments.results.report import paths
from rtoloop.experiments.results.report.record import Record
from tests.toys import Hill, Lag

STRATEGIES = {"only": [rl.SteadyStateRTO(every="1 h"), rl.Direct()]}


def test_the_map_and_its_contours_match_the_closed_form(tmp_path):
    """With d = 0.4, Hill's optimum is u = v = 0.8, on the limit u + v = 1.6."""
    options = {"duration": "3 h", "disturbances": [rl.Step("1 min", d=0.4)], "profit_map": True}
    result = rl.compare(Hill(), STRATEGIES, **options)
    result.save(folder := tmp_path / "run")
    surface = json.loads((folder / "profit_map.json").read_text())
    u, v = np.meshgrid(*surface["inputs"].values())
    assert np.array(surface["shortfall"]) == approx((u - 1) ** 2 + (v - 1) ** 2 - 0.08, abs=1e-6)

    (panel,) = paths.figure(Record(folder, result.summary)).panels
    marks = {mark.role: np.array([mark.x, mark.y]) for mark in panel.marks}
    assert np.nanmax(abs(marks["total:max"].sum(axis=0) - 1.6)) < 1e-6
    assert np.ravel([marks[role] for role in ("start", "end", "optimum")]) == approx(
        [1, 1, *[0.8] * 4], abs=0.01
    )
    assert "below the optimum" in (folder / "report.html").read_text(encoding="utf-8")


def test_it_needs_two_inputs():
    with pytest.raises(rl.InputError, match="two inputs"):
        rl.compare(Lag(), STRATEGIES, duration="1 h", profit_map=True)


@pytest.mark.study
def test_the_built_in_experiment_separates_the_methods(cli):
    outcomes = cli("run", "williams-otto", "--json").json["strategies"]
    gaps = {name: outcome["final_loss_rate"] / 191.025 for name, outcome in outcomes.items()}
    assert gaps["two-step"] > 0.02
    assert abs(gaps["modifier-adaptation"]) < 0.005 and abs(gaps["modifier-adaptation-soc"]) < 0.005
