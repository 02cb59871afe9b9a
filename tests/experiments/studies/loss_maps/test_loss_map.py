from pathlib import Path

import pandas as pd
import pytest

import rtoloop as rl
from tests.layers.control.corners import Indifferent, Mixer, Swap
from tests.toys import Hill, Lag


def test_btx_has_the_published_losses():
    summary = rl.loss_map(rl.plants.BTX(), grid=7).summary
    classic, scaled, soc, zone, release = summary["structures"].values()
    assert classic["max_loss"] == pytest.approx(0.01173, abs=1e-5)
    assert classic["mean_loss"] == pytest.approx(0.0065, abs=1e-4)
    assert scaled["max_loss"] == pytest.approx(0.0050, abs=1e-4)
    assert (soc["min_loss"], soc["violated"]) == (pytest.approx(-0.0094, abs=1e-4), ["Xt:min"])
    assert zone["max_loss"] == pytest.approx(0.00076, abs=2e-5)
    assert release["max_loss"] < 1e-4
    assert zone["worst_violation"] == release["worst_violation"] == 0
    assert len(summary["active_sets"]) == 4
    assert not any(structure["unsolved_points"] for structure in summary["structures"].values())


def test_the_ammonia_loop_has_the_published_ranking(cli):
    found = cli("loss-map", "ammonia-loop", "--out", "map", "--json").json
    structures = found["structures"]
    assert structures["classic"]["max_relative_loss"] == pytest.approx(0.298, abs=1e-3)
    assert structures["soc"]["min_relative_loss"] == pytest.approx(-0.023, abs=1e-3)
    assert structures["soc"]["violated"] == ["S6:max"]
    assert structures["zone-soc"]["max_relative_loss"] < 0.01
    assert set(found["active_sets"]) == {"none", "T_flash:min", "S6:max", "sf:max"}
    assert len(pd.read_csv("map/points.csv")) == 49 * len(structures)
    assert all(
        Path("map", f"{name}.png").stat().st_size > 5000
        for name in ("loss", "violation", "active-sets")
    )


def test_holding_both_states_loses_the_square_of_the_disturbance():
    class HoldsStates(Hill):
        tuning = {"tracking-mpc": {"tracked": ["a", "b"]}}

    points = rl.loss_map(HoldsStates(), grid=5).points.query("structure == 'classic' and d <= 0")
    assert list(points.loss) == pytest.approx(list((points.d + 0.5) ** 2), abs=1e-6)


def test_infeasible_points_are_marked(cli):
    tight = ("--set", "u:min=0.9", "--set", "x:max=1.2")
    found = cli(
        "loss-map",
        f"{Path(__file__).parents[3] / 'toys.py'}:{Lag.__name__}",
        *tight,
        "--grid",
        5,
        "--json",
    ).json
    assert found["infeasible_points"] == 2
    assert found["structures"]["release"]["max_loss"] == pytest.approx(0, abs=1e-6)


def test_a_grid_of_one_point_is_refused(cli):
    assert cli("loss-map", "btx", "--grid", 1).status == 2


@pytest.mark.parametrize(
    "plant",
    [Indifferent(), Indifferent(wired=False), Mixer(), Mixer(parameters={"price": 20}), Swap()],
    ids=["flat", "no effect", "vertex", "shut down", "another vertex"],
)
def test_every_structure_copes_with_a_degenerate_optimum_and_release_finds_it(plant, capfd):
    found = rl.loss_map(plant, grid=4)
    assert found.refused == {}
    assert set(found.points.status) == {"solved"}
    release = found.points[found.points.structure == "release"]
    assert list(release.loss) == pytest.approx(4 * [0], abs=1e-6)
    assert not release.violation.any()
    assert capfd.readouterr() == ("", "")
