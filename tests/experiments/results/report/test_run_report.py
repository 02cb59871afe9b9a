import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import rtoloop as rl
from rtoloop.experiments.results.report import run_report, timeline
from rtoloop.experiments.results.report.figures import Spans
from rtoloop.experiments.results.report.record import Record
from tests.experiments.results.report.samples import NAMES
from tests.toys import Hill, Lag


def record_of(folder):
    return Record(folder, rl.load(folder).summary)


def text_of(folder):
    return (folder / "report.html").read_text(encoding="utf-8").partition("</main>")[0]


class Box:
    x = 1.0

    def step(self, values, seconds):
        self.x += (values["u"] + values["d"] - self.x) * -np.expm1(-seconds / 300)
        return {"x": self.x}


class Breaks(rl.Direct):
    def step(self, inbox):
        raise ZeroDivisionError("no <luck>")


def test_the_page_has_its_sections_in_order_and_its_labels(hostile):
    text = text_of(hostile)
    headings = [
        "Strategies",
        "Verdict",
        "Profit and loss",
        "Limits and zones",
        "Inputs",
        "Estimates",
        "Timeline",
        "Events",
        "Setup",
    ]
    assert re.findall(r"<h2[^>]*>(.*?)</h2>", text) == headings
    assert "Stand-in plant: &lt;img" in text and "measurements have no noise" in text


def test_every_axis_has_a_unit_and_zones_are_drawn(hostile):
    panels = [
        panel
        for section in run_report.sections(record_of(hostile))
        for panel in section.figure.panels
    ]
    labels = [panel.x_label for panel in panels] + [
        panel.y_label for panel in panels if not panel.rows
    ]
    assert all(re.search(r" \(.+\)$", label) for label in labels)
    zones = [(mark.name, mark.y) for panel in panels for mark in panel.marks if mark.role == "zone"]
    assert zones == [("=1+1", [2.5, 2.5])]


def test_the_timeline_shows_rto_runs_active_limits_and_outages(tmp_path):
    steps = [rl.Step("5 min", d=0.4), rl.Step("125 min", d=-0.5)]
    layers = {"rto": rl.SteadyStateRTO(every="2 h"), "mpc": rl.TrackingMPC()}
    outage = {"source": "sensors", "outages": [["5 h", "5.5 h"]]}
    rl.compare(Hill(), {"a": layers}, duration="6 h", disturbances=steps, channels=[outage]).save(
        tmp_path / "run"
    )
    [panel] = timeline.panels(record_of(tmp_path / "run"))
    rows = dict(zip(panel.rows, panel.marks, strict=True))
    assert list(rows["rto"].x) == pytest.approx([0, 2, 4])
    assert isinstance(active := rows["total:max active"], Spans)
    assert [*active.starts, *active.ends] == pytest.approx([2, 4])
    assert min(rows["sensors: lost"].x) == pytest.approx(5) and max(rows["sensors: lost"].x) < 5.5


def test_images_and_tables_on_request_keep_names_as_text(hostile, cli, tmp_path):
    outcome = cli("report", hostile, "--svg", "--csv", "--variables", "../d", "--out", "sent")
    written = {
        path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*") if path.is_file()
    }
    assert written == set(outcome.stdout.split())
    assert all(re.fullmatch(r"sent/[a-z]+\.(html|svg|csv)", name) for name in written)
    assert "Stand-in plant" in (tmp_path / "sent/variables.svg").read_text(encoding="utf-8")
    series, result = pd.read_csv("sent/series.csv"), rl.load(hostile)
    assert list(series["strategy"].unique()) == [NAMES[0], "'=1+1", NAMES[2]]
    assert list(series["'=x"]) == pytest.approx(list(result.series["=x"]), rel=1e-14)
    assert list(pd.read_csv("sent/summary.csv")["loss"]) == pytest.approx(
        list(result.table["loss"])
    )
    assert set(pd.read_csv("sent/messages.csv")["source"]) >= {"'@control"}


def test_a_folder_holds_only_text_and_parquet(hostile):
    suffixes = {file.suffix for file in hostile.rglob("*") if file.is_file()}
    assert suffixes == {".html", ".json", ".toml", ".parquet", ".py"}


def test_the_command_draws_the_same_page_again(hostile, cli, tmp_path):
    shutil.copytree(hostile, "copy")
    (tmp_path / "copy/report.html").write_text("old")
    assert cli("report", "copy").stdout.split() == ["copy/report.html"]
    assert (tmp_path / "copy/report.html").read_bytes() == (hostile / "report.html").read_bytes()
    assert len(list((tmp_path / "copy").iterdir())) == len(list(hostile.iterdir()))


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("series.parquet", "cut", "series.parquet is missing or damaged"),
        ("summary.json", '{"format_version": 2}', "upgrade"),
        (
            "summary.json",
            '{"format_version": 1, "plant": 1, "duration": 1, "layers": 1, "strategies": 1}',
            "damaged",
        ),
    ],
)
def test_a_damaged_folder_is_refused_and_left_alone(hostile, cli, tmp_path, file, content, cause):
    shutil.copytree(hostile, "copy")
    (tmp_path / "copy" / file).write_text(content)
    outcome = cli("report", "copy")
    assert outcome.status == 2 and cause in outcome.stderr
    assert (tmp_path / "copy/report.html").read_bytes() == (hostile / "report.html").read_bytes()


def test_another_commands_folder_gets_a_clear_answer(cli, tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps({"format_version": 1, "runs": []}))
    assert "does not hold a single run" in cli("report", ".").stderr
    (tmp_path / "report.html").write_text("the sweep's own")
    outcome = cli("report", ".")
    assert (outcome.status, outcome.stdout) == (0, "report.html\n")
    assert cli("report", ".", "--png").status == 2
    assert (tmp_path / "report.html").read_text() == "the sweep's own"


def test_a_black_box_has_no_loss_to_show(tmp_path):
    strategies = {"hold": [], "rto": [rl.SteadyStateRTO(every="1 h"), rl.Direct()]}
    rl.compare(
        Box(), strategies, model=Lag(), duration="3 h", disturbances=[rl.Step("1 min", d=1)]
    ).save(tmp_path / "a")
    text = text_of(tmp_path / "a")
    assert "rto has the most profit" in text and "compare profit alone" in text
    assert "Cumulative profit, less that of hold" in text and "Cumulative loss" not in text


def test_a_run_that_stopped_at_its_first_step_has_a_report(tmp_path):
    strategies = {"a": [rl.SteadyStateRTO(), Breaks()], "b": []}
    with pytest.raises(ZeroDivisionError) as stop:
        rl.compare(Lag(), strategies, duration="1 h")
    stop.value.result.save(tmp_path / "run")
    text = text_of(tmp_path / "run")
    assert (
        "none is ranked" in text
        and "a failed at 0 min (no &lt;luck&gt;)" in text
        and "b did not run" in text
    )


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_a_failure_in_drawing_loses_no_number(hostile, tmp_path, monkeypatch, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(run_report, "page", fail)
    with (
        pytest.raises(error)
        if error is KeyboardInterrupt
        else pytest.warns(match="could not be drawn")
    ):
        rl.load(hostile).save(tmp_path / "run")
    assert rl.load(tmp_path / "run").series.equals(rl.load(hostile).series)
    assert not (tmp_path / "run/report.html").exists()


def test_plot_draws_profit_and_cumulative_loss(hostile, tmp_path):
    result = rl.load(hostile)
    profit, loss = result.plot(tmp_path / "plot.png").axes
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert [line.get_ydata()[-1] for line in loss.lines] == pytest.approx(
        list(result.table["loss"])
    )
    assert profit.lines[-1].get_ydata()[-1] == pytest.approx(1 - 1.5**2 / 2)
    with pytest.raises(rl.InputError, match=r"\.png"):
        result.plot(tmp_path / "plot.txt")


def test_a_notebook_shows_the_verdict_without_markup_from_names(hostile):
    shown = rl.load(hostile)._repr_html_()
    assert "the least loss" in shown and "&lt;script&gt;" in shown
    assert "<script" not in shown and "<img" not in shown


def test_drawing_imports_no_heavy_package(hostile, spawn):
    process = spawn("report", hostile, "--out", "again", PYTHONPROFILEIMPORTTIME="1")
    imported = {line.rpartition("|")[2].strip() for line in process.communicate()[1].splitlines()}
    assert process.returncode == 0 and "pyarrow" in imported
    assert not imported & {"pandas", "matplotlib", "casadi", "plotly.graph_objs._figure"}
