"""Sweeps of plants and layers that are made in Python, and that no file holds."""

import shutil
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest

import rtoloop as rl
from rtoloop.experiments.studies.sweeps import cluster
from rtoloop.experiments.studies.sweeps.plan import make_plan
from rtoloop.experiments.studies.sweeps.runner import Runner

CELL = """
import rtoloop as rl
from tank_sizes import TAU

GAIN = {gain}


class Tank(rl.Plant):
    '''The best u is GAIN, and any other loses (u - GAIN)^2 a second.'''

    def declare(self, m):
        x, u = m.state("x", 1.0), m.input("u", 1.0, min=0, max=5)
        m.derivative(x, (u - x) / TAU())
        m.measure(x)
        m.profit(2 * GAIN * u - u**2)


class Hold(rl.Layer):
    writes = (rl.Move,)
    level: float = 0.0

    def step(self, inbox):
        return rl.Move(dict(u=self.level))


result = rl.sweep(
    Tank(),
    dict([("strategies.a.Hold.level", [1.0, 4.0])]),
    seeds={seeds},
    strategies=dict(a=[Hold()]),
    duration="5 s",
    jobs=1,
    out="out",
)
print(*result.runs.loss.round(4))
"""


def test_classes_from_standard_input_are_swept_and_resume_only_unchanged(tmp_path):
    def session(**values):
        return subprocess.run(
            [sys.executable, "-"],
            input=CELL.format(**values),
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )

    (tmp_path / "tank_sizes.py").write_text("def TAU():\n    return 2.0")
    first = session(gain=2.0, seeds=1)
    assert first.stdout.split() == ["5.0", "20.0"], first.stderr
    assert session(gain=2.0, seeds=2).stdout.split() == ["5.0", "5.0", "20.0", "20.0"]
    assert len((tmp_path / "out/runs.jsonl").read_text().splitlines()) == 4
    assert "differs in the code of its plant or layers" in session(gain=3.0, seeds=2).stderr


def tank(**class_attributes):
    class Tank(rl.Plant):
        tuning = class_attributes.get("tuning", {})

        def declare(self, m):
            x, u = m.state("x", 1.0), m.input("u", 1.0, min=0, max=5)
            m.derivative(x, u - x)
            m.measure(x, noise=0.1)
            m.profit(2 * x - u**2 + m.disturbance("d", 0.0, span=(-1, 1)) * u)

    return Tank()


def test_objects_give_the_numbers_of_compare_with_the_plants_tuning():
    plant = tank(tuning={"rto": {"every": "3 s"}})
    options = {
        "strategies": {"rto": [rl.HybridRTO(), rl.Direct()], "hold": []},
        "disturbances": [rl.Step("1 s", d=0.5)],
        "duration": "10 s",
    }
    swept = rl.sweep(plant, {"noise": np.array([0.5])}, jobs=1, **options)
    assert list(swept.runs.loss) == list(rl.compare(plant, noise=0.5, **options).table.loss)


def test_a_black_box_is_swept_with_its_state():
    class Meter:
        def __init__(self, rate):
            self.rate = rate

        def step(self, values, seconds):
            return {"x": 1.0, "profit": self.rate}

    vary = {"duration": ["2 s", "4 s"]}
    swept = rl.sweep(Meter(7.0), vary, model=tank(), strategies={"hold": []}, jobs=1)
    assert list(swept.runs.profit) == pytest.approx([14, 28])


def test_a_plant_alone_is_held_and_layers_can_be_the_varied_values():
    assert make_plan(tank()).cases[0].strategies == ("hold",)
    vary = {"strategies.a.rto": [rl.HybridRTO(), rl.SteadyStateRTO(every="2 s")]}
    plan = make_plan(tank(), vary, settings={"strategies": {"a": {"control": rl.Direct()}}})
    assert plan.vary["strategies.a.rto"] == [
        {"use": "hybrid-rto"},
        {"use": "steady-state-rto", "every": "2 s"},
    ]


def test_what_cannot_be_pickled_is_refused_with_the_remedy():
    lock = threading.Lock()

    class Guarded(rl.Layer):
        writes = (rl.Move,)

        def step(self, inbox):
            with lock:
                return rl.Move({"u": 1.0})

    with pytest.raises(rl.InputError, match=r"put its class in a \.py file"):
        rl.sweep(tank(), strategies={"a": [Guarded()]})


def test_a_worker_gets_the_modules_that_a_pickled_class_imports(tmp_path, monkeypatch):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/best_level.py").write_text("def level():\n    return 3.0")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path / "own")
        from best_level import level

        class Hold(rl.Layer):
            writes = (rl.Move,)

            def step(self, inbox):
                return rl.Move({"u": level()})

        plan = make_plan(tank(), settings={"strategies": {"a": [Hold()]}, "duration": "5 s"})
        bundle = cluster.bundle_of(plan)
        [job] = plan.jobs(lambda data: cluster.naming_the_bundle(plan, data))
    shutil.rmtree(tmp_path / "own")
    with closing(Runner(bundle)) as runner:
        assert runner(job)["loss"] == pytest.approx(5 * (3 - 1) ** 2, rel=1e-4)
