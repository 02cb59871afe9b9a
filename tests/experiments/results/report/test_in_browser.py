import pytest

from tests.experiments.results.report.browser import chromium
from tests.experiments.results.report.samples import INPUT, NAMES

PLOTS = "[...document.querySelectorAll('.plot')]"
TRENDS = f"{PLOTS}.filter(plot => plot.layout.xaxis.title.text == 'time (h)')"
PROFIT = f"{TRENDS}[0].querySelector('.nsewdrag')"


@pytest.fixture(scope="module")
def tab(hostile, tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as tab:
        tab.open(hostile / "report.html")
        yield tab


def test_every_panel_draws_without_an_error_or_the_network(tab, hostile):
    marks = tab.value(f"{PLOTS}.map(plot => plot.querySelectorAll('.js-line, .point').length)")
    assert len(marks) == 10 and all(marks)
    assert tab.heard("Runtime.exceptionThrown") == tab.heard("Log.entryAdded") == []
    fetched = [event["request"]["url"] for event in tab.heard("Network.requestWillBeSent")]
    assert [url for url in fetched if not url.startswith("data:")] == [
        (hostile / "report.html").as_uri()
    ]


def test_names_stay_text_on_the_page_and_in_the_charts(tab):
    text = tab.value("document.querySelector('main').innerText")
    assert all(name in text for name in (*NAMES, "<img src=x"))
    labels = tab.value("[...document.querySelectorAll('svg text')].map(label => label.textContent)")
    assert {*NAMES, f"{INPUT} ($/$)", "=x (<b>kg</b>)", "<i>rto</i>: lost"} <= set(labels)
    assert tab.value("[window.hacked, document.querySelectorAll('main a, main img').length]") == [
        None,
        0,
    ]


@pytest.mark.parametrize("number", [0, 2])
def test_names_stay_text_under_the_pointer(tab, number):
    tab.value(f"Plotly.Fx.hover({TRENDS}[0], [{{curveNumber: {number}, pointNumber: 3}}])")
    text = "document.querySelector('.hovertext').textContent"
    shown = f"new Promise(done => setTimeout(() => done({text}), 300))"
    assert tab.value(shown).startswith(NAMES[number])


def test_a_drag_zooms_all_trends_and_a_button_zooms_out(tab):
    ranges = f"{TRENDS}.map(plot => plot.layout.xaxis.range)"
    tab.drag(tab.place(PROFIT, 0.25), tab.place(PROFIT, 0.5))
    assert tab.value(ranges) == [pytest.approx([1, 2], abs=0.02)] * 8
    tab.drag(*[tab.place(f"{TRENDS}[1].querySelector('[data-title=\"Zoom out\"]')", 0.5)] * 2)
    assert tab.value(ranges) == [[0, 4]] * 8


def test_a_strategy_has_one_colour_and_hides_everywhere(tab):
    traces = f"{PLOTS}.flatMap(plot => plot.data).filter(trace => trace.keys.includes('name:=1+1'))"
    assert tab.value(
        f"[...new Set({traces}.map(trace => (trace.line ?? trace.marker).color))]"
    ) == ["#e69f00"]
    button = "document.querySelector('[data-key=\"name:=1+1\"]')"
    for visible in (False, True):
        tab.drag(*[tab.place(button, 0.5)] * 2)
        assert set(tab.value(f"{traces}.map(trace => trace.visible)")) == {visible}
