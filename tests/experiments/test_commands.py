"""Python does what the commands do."""

import rtoloop as rl
from tests.toys import Lag


def test_the_catalog_holds_what_the_command_lists(cli):
    catalog, printed = rl.catalog(), cli("list").stdout
    assert "btx" in catalog.experiments and "Stand-in" in catalog.plants["btx"]
    assert all(name in printed and name in repr(catalog) for name in catalog.layers)


def test_a_report_is_drawn_with_the_commands_options(tmp_path):
    rl.compare(Lag(), {"hold": []}, duration="2 min").save(tmp_path / "run", report=False)
    files = rl.report(tmp_path / "run", csv=True, variables="x", out=tmp_path / "new")
    assert {"report.html", "series.csv"} <= {file.name for file in files if file.is_file()}
    assert "Other variables" in (tmp_path / "new/report.html").read_text(encoding="utf-8")


def test_a_check_shows_the_wiring_and_keeps_its_warnings():
    keys = {"duration": "5 min", "disturbances": [rl.Step("1 h", d=1)]}
    strategies = {"a": [rl.HybridRTO(), rl.Direct()]}
    found = rl.check(rl.Experiment(plant=Lag(), strategies=strategies, **keys), trial="3 min")
    [warning] = found.warnings
    assert "disturbances.0" in warning and not found.unfit
    for text in (warning, "Setpoints from hybrid-rto", "a passed a trial of 3 min"):
        assert text in repr(found)
