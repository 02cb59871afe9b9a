import sys
from pathlib import Path

import pytest

PLANT = """
import rtoloop as rl

class Own(rl.Plant):
    scale: float = 1.0
    def declare(self, m):
        x, u, v = m.state("x", 1.0, scale=self.scale), m.input("u", 1.0), m.input("v", 1.0)
        d, e = m.disturbance("d", 0.0), m.disturbance("e", 0.0)
        m.derivative(x, u + v + d - x)
        m.measure(x)
        m.profit(-((u - e) ** 2) - (v - 1) ** 2 - x**2)
"""


def test_a_new_project_is_short_and_runs(cli):
    assert cli("new", "p").status == 0
    assert len(Path("p/plant.py").read_text().splitlines()) <= 30
    assert len(Path("p/layer.py").read_text().splitlines()) <= 15
    assert "warning" not in cli("check", "p/experiment.toml").stderr
    outcomes = cli(
        "run", "p/experiment.toml", "--set", "duration=40 h", "--set", "noise=false", "--json"
    ).json["strategies"]
    assert [outcome["failures"] for outcome in outcomes.values()] == [0] * 4
    assert abs(outcomes["rto-soc"]["final_loss_rate"]) < 1e-3
    assert cli("new", "p").status == 2


@pytest.fixture
def check(cli):
    Path("own.py").write_text(PLANT)
    Path("e.toml").write_text(
        'duration = "1 min"\nplant = "own.py:Own"\n'
        '[strategies.a]\nrto = "steady-state-rto"\ncontrol = "tracking-mpc"'
    )
    return lambda *settings: cli(
        "check", "e.toml", *(word for setting in settings for word in ("--set", setting))
    )


def test_check_finds_an_undetectable_disturbance(check):
    assert "cannot determine e," in check().stderr


def test_check_finds_bad_scaling(check):
    assert "bad scaling" not in check().stderr
    assert (
        "bad scaling: a scale of the inputs moves x"
        in check("plant={name='own.py:Own', scale=1e-9}").stderr
    )


def test_check_finds_too_few_measurements(check):
    assert "exact-local" in check("strategies.a.control=zone-mpc").stdout
    outcome = check("strategies.a.control={use='zone-mpc', method='null-space'}")
    assert outcome.status == 2
    assert "too few" in outcome.stderr


def test_an_installed_package_adds_a_plant(cli, tmp_path, monkeypatch):
    (tmp_path / "vendor_plants.py").write_text(PLANT)
    (info := tmp_path / "vendor_plants-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: vendor-plants\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[rtoloop.plants]\nvendor = vendor_plants:Own\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "vendor" in cli("list").stdout
    assert cli("steady", "vendor", "--set", "d=1", "--json").json["values"]["x"] == pytest.approx(3)
    del sys.modules["vendor_plants"]


def test_check_finds_a_misspelt_tuning(check):
    Path("own.py").write_text(
        PLANT.replace("    def declare", "    tuning = {'mcp': {}}\n    def declare")
    )
    assert "unknown layer 'mcp': did you mean 'mpc'" in check().stderr
