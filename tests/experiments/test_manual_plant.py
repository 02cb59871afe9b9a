from pathlib import Path

import pytest

from tests.test_docs import BLOCK, ROOT


def test_the_manuals_plant_reaches_its_optimum_under_all_three_strategies(cli):
    for file, _, _, text in BLOCK.findall(
        (ROOT / "docs" / "own-plant.md").read_text(encoding="utf-8")
    ):
        if file:
            Path(file).write_text(text, encoding="utf-8")
    outcomes = cli("run", "cooler.toml", "--set", "noise=false", "--json").json["strategies"]
    assert len(outcomes) == 3
    for outcome in outcomes.values():
        assert outcome["failures"] == 0
        assert outcome["final_loss_rate"] == pytest.approx(0, abs=1e-4)
