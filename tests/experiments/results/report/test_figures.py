import base64
import csv
from xml.etree import ElementTree

import numpy as np
import pytest

from rtoloop.experiments.results.report.exports import write_csv
from rtoloop.experiments.results.report.figures import (
    Bars,
    Figure,
    Heatmap,
    Line,
    Panel,
    Points,
    Spans,
    colours,
    thinned,
)
from rtoloop.experiments.results.report.images import save_image
from rtoloop.experiments.results.report.interactive import plotly_json
from rtoloop.experiments.results.report.page import Page


def unpacked(packed):
    return np.frombuffer(base64.b64decode(packed["bdata"]), packed["dtype"])


def test_thinning_keeps_spikes_gaps_and_ends():
    x = np.arange(43_201.0)
    y = np.random.default_rng(0).random(len(x))
    y[[777, 20_001, 30_000]] = 9, -9, np.nan
    kept_x, kept_y = thinned(Line("", x, y))
    assert len(kept_x) <= 2003 and (np.diff(kept_x) > 0).all()
    assert {0, 777, 20_001, 30_000, 43_200} <= set(kept_x)
    np.testing.assert_array_equal(kept_y, y[kept_x.astype(int)])


def test_a_step_keeps_its_exact_time_however_long_the_line():
    x = np.arange(100_000.0)
    assert list(thinned(Line("", x, x >= 12_345))[0]) == [0, 12_344, 12_345, 99_999]


def test_a_small_change_in_a_large_value_survives_packing():
    y = 1e7 + np.array([0.0, 0.01, 0.02])
    [trace] = plotly_json(Panel("", "", "", [Line("", [0, 1, 2], y)]))["data"]
    assert list(unpacked(trace["y"])) == list(y)


def test_many_strategies_get_different_colours():
    assert len(set(colours(map(str, range(40))).values())) == 40


def test_every_kind_of_mark_draws_and_its_text_stays_text(tmp_path):
    name = "_<b> $\\x$"
    marks = [
        Line(name, [1, 2], [1, None], dots=True),
        Points(name, [1], [2], notes=["</script>"], errors=[0.5], role="<role>"),
        Bars(name, [1, -1], [0.1, 0.1]),
        Spans(name, 0, [0], [1]),
        Heatmap(name, [0, 1], [0, 1], [[0, 1], [1, np.nan]], classes=["<low>", "<high>"]),
    ]
    figure = Figure(
        [Panel(name, "x", "y", [mark], rows=["<row>", "b"]) for mark in marks], columns=2
    )
    save_image(figure, tmp_path / "all.svg", "a $ and a $")
    texts = {text.strip() for text in ElementTree.parse(tmp_path / "all.svg").getroot().itertext()}
    assert {name, "<role>", "<row>", "<high>", "a $ and a $"} <= texts
    page = Page(name)
    page.figure(figure)
    assert page.html().count("</script>") == 3


@pytest.mark.parametrize("text", ["=1+1", "+1", "-x", "@a", "\t=1", " =1"])
def test_a_formula_stays_text_in_a_csv_and_a_negative_number_a_number(tmp_path, text):
    write_csv(tmp_path / "a.csv", [text, "b", "c"], [[text, -1.5, np.nan]])
    with (tmp_path / "a.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [[f"'{text}", "b", "c"], [f"'{text}", "-1.5", ""]]
