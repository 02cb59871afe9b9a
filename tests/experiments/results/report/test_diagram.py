from pathlib import Path

import rtoloop as rl
from rtoloop.experiments.results.report import diagram
from rtoloop.experiments.results.report.record import Record
from rtoloop.experiments.results.report.stacks import stack_html
from tests.toys import Lag

RELEASED = Path(__file__).parents[3] / "released/0.1.0"


def stacks_of(result):
    return {stack.title: stack for stack in diagram.stacks(Record(result.folder, result.summary))}


def links(stack):
    return {(stack.boxes[each.start].title, stack.boxes[each.end].title) for each in stack.arrows}


class Advice(rl.Message):
    pass


class Adviser(rl.Layer):
    stage = "optimise"
    reads, writes = (rl.Estimate,), (Advice,)

    def step(self, inbox):
        return None


class Follower(rl.Layer):
    may_read, writes = (Advice,), (rl.Move,)

    def step(self, inbox):
        return rl.Move({"u": 1.0})


def test_a_users_layers_are_drawn_with_their_periods_and_messages():
    layers = {"low": Follower(every="2 min"), "high": Adviser(every="4 min", delay="30 s")}
    stacks = stacks_of(rl.compare(Lag(), {"own": layers, "hold": []}, duration="5 min"))
    estimator = "extended-kalman-filter"
    assert [(box.title, box.corner, box.lines) for box in stacks["own"].boxes[:3]] == [
        ("high", "every 4 min, taking 30 s", ["Advice → low"]),
        ("low", "every 2 min", ["Move → plant"]),
        (estimator, "on each message", ["Estimate → high"]),
    ]
    assert links(stacks["own"]) == {
        ("plant", estimator),
        (estimator, "high"),
        ("high", "low"),
        ("low", "plant"),
    }
    assert [box.corner for box in stacks["hold"].boxes] == ["inputs held"]


def test_regulatory_loops_lie_between_the_console_and_the_plant():
    loops = rl.PI(regulatory=True, loops={"x": "u"})
    layers = {"loops": loops, "rto": rl.SteadyStateRTO()}
    [stack] = stacks_of(rl.compare(Lag(), {"a": layers}, duration="2 min")).values()
    assert [box.title for box in stack.boxes] == ["rto", "direct", "console", "loops", "plant"]


def test_names_stay_text(hostile):
    html = "".join(map(stack_html, stacks_of(rl.load(hostile)).values()))
    assert "&lt;i&gt;rto&lt;/i&gt;" in html and "&lt;script&gt;" in html
    assert "<i>rto" not in html and "<script" not in html


def test_a_released_folder_shows_what_each_layer_sent():
    own = stacks_of(rl.load(RELEASED / "own-run"))["own"]
    assert [(box.title, box.subtitle) for box in own.boxes] == [
        ("control", "/PROJECT/layer.py:Integral"),
        ("plant", "Reactor"),
    ]
    assert own.boxes[0].lines == ["sent Move"] and not own.arrows
    assert "PROJECT" not in stack_html(own)
