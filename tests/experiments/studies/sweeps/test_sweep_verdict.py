import json
import shutil

import pytest

import rtoloop as rl
from rtoloop.experiments.studies.sweeps import verdict
from tests.experiments import ovens

HEAT = "strategies.bold.script.heat"
EXPERIMENT = """
duration = "1 h"
plant = "ovens.py:Oven"
strategies.timid.script = { use = "ovens.py:Script", heat = { 0 = 348 } }
strategies.bold.script = { use = "ovens.py:Script" }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """`bold` has the least loss at both settings, and at the second is far outside its limit."""
    home = tmp_path_factory.mktemp("sweep")
    shutil.copy(ovens.__file__, home)
    (home / "e.toml").write_text(EXPERIMENT)
    rl.sweep(home / "e.toml", {HEAT: [{"0": 350}, {"0": 355}]}, 2, jobs=1, out=home / "out")
    return home / "out"


def test_an_unranked_strategy_is_counted_and_never_better(folder):
    sweep = rl.Sweep(folder)
    assert list(sweep.means.unranked) == [0, 0, 0, 2]
    assert list(sweep.runs.unranked.notna()) == [False] * 4 + [False, True] * 2
    assert (sweep.differences["high"] < 0).all()
    assert [row["better"] for row in sweep.summary["differences"]] == ["bold", None]


def test_the_tables_and_the_page_list_it_apart(folder):
    summary = rl.Sweep(folder).summary
    means, apart, differences = verdict.tables(summary)
    assert [row[1] for row in means[2]] == ["timid", "bold", "timid"]
    assert [(row[1], row[-1]) for row in apart[2]] == [("bold", "2 of 2 runs")]
    assert [row[-1] for row in differences[2]] == ["bold", "not ranked"]
    page = (folder / "report.html").read_text(encoding="utf-8")
    for shown in (page, "\n".join(verdict.remarks(summary)), repr(rl.Sweep(folder))):
        assert "bold is not ranked in 2 of 4 runs" in shown and "outside the limit T:max" in shown
        assert "timid loses more than holding the inputs in 4 of 4 runs" in shown


def test_a_sweep_that_was_saved_without_verdicts_is_judged_by_its_totals(folder, cli, tmp_path):
    shutil.copytree(folder, "earlier")
    file = tmp_path / "earlier/runs.jsonl"
    runs = [json.loads(line) for line in file.read_text().splitlines()]
    for run in runs:
        for key in ("unranked", "oscillations", "holding_loss", "warnings", "off_spec_charge"):
            del run[key]
    file.write_text("".join(json.dumps(run) + "\n" for run in runs))
    assert list(rl.Sweep("earlier").means.unranked) == [0, 0, 0, 2]
    assert cli("report", "earlier").status == 0
