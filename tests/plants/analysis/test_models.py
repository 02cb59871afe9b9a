import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.modelling.dependencies import snapshot
from tests.plants.modelling.sketches import sketch
from tests.toys import Hill, Lag

SETTINGS = {"gain": 1.0, "noise": 0.1, "declarations": 0}


class Notebook(rl.Plant):
    """Best at u = gain."""

    def declare(self, m):
        SETTINGS["declarations"] += 1
        x, u = m.state("x", 1.0), m.input("u", 1.0, min=0, max=5)
        m.derivative(x, SETTINGS["gain"] * u - x)
        m.measure(x, noise=SETTINGS["noise"])
        m.profit(2 * x - u**2)


def test_a_changed_global_gives_a_new_model_even_of_the_same_object(monkeypatch):
    plant = Notebook()
    for gain in (1.0, 2.0, 2.0 + 1e-7):
        monkeypatch.setitem(SETTINGS, "gain", gain)
        assert rl.optimize(plant)["u"] == approx(gain, abs=1e-8)
        assert rl.compare(plant, {"hold": []}, duration="1 s").series.u.iloc[-1] == approx(gain)
    monkeypatch.setitem(SETTINGS, "noise", 0.2)
    assert model_of(plant).noise["x"] == 0.2


@dataclass
class Holder:
    shared = 1.0
    own: float = 1.0

    def product(self):
        return self.shared * self.own


def test_a_change_is_seen_wherever_declare_reads_it(tmp_path, monkeypatch):
    array, holder, space = np.ones(2000), Holder(), SimpleNamespace(k=1.0)
    module, file, path = ModuleType("settings"), tmp_path / "k.txt", str(tmp_path / "k.txt")
    module.k = 1.0
    file.write_text("1")

    def helper(k=1.0):
        return k

    places = [
        (lambda: array[1000], lambda: array.put(1000, 2)),
        (lambda: holder.product(), lambda: setattr(holder, "own", 2.0)),
        (lambda: Holder().product(), lambda: monkeypatch.setattr(Holder, "shared", 2.0)),
        (lambda: space.k, lambda: setattr(space, "k", 2.0)),
        (lambda: module.k, lambda: setattr(module, "k", 2.0)),
        (lambda: helper(), lambda: setattr(helper, "__defaults__", (2.0,))),
        (lambda: float(np.loadtxt(path)), lambda: file.write_text("2")),
        (lambda: float(file.read_text()) / 2, lambda: file.write_text("4")),
    ]
    for read, change in places:
        plant = sketch(lambda m, read=read: m.profit(read() * m.input("u", 1.0)))
        assert rl.steady(plant).profit == 1
        change()
        assert rl.steady(plant).profit == 2


def test_an_ordinary_plant_needs_no_second_declaration():
    assert snapshot(Lag()) is not None
    assert snapshot(sketch(lambda m: m.input("u", Holder().product()))) is not None
    assert snapshot(Lag()) == snapshot(Lag()) != snapshot(Hill())


def test_a_changed_declare_or_class_attribute_gives_a_new_model(monkeypatch):
    assert "F1" in model_of(rl.plants.Evaporator()).inputs
    monkeypatch.setattr(rl.plants.Evaporator, "declare", Lag.declare)
    assert model_of(rl.plants.Evaporator()).inputs == ("u",)
    monkeypatch.setattr(rl.plants.Evaporator, "time_unit", "s")
    assert model_of(rl.plants.Evaporator()).time_unit == 1_000_000


def test_changing_a_plant_leaves_its_earlier_model_alone():
    plant = Lag(parameters={"d": 0.5})
    model = model_of(plant)
    plant.parameters["d"] = 1.0
    assert rl.optimize(plant)["u"] == approx(0.5)
    assert rl.optimize(model.plant)["u"] == approx(0.75)


def test_equal_plants_share_a_model_but_not_with_the_truth():
    model = model_of(Notebook())
    assert model_of(Notebook()) is model
    assert model_of(model.plant, truth=True) is not model


def test_a_models_own_plant_is_not_declared_again():
    model = model_of(Notebook())
    for d in np.linspace(0, 1, 20):  # More than the cache holds.
        model_of(Lag(parameters={"d": d}))
    before = SETTINGS["declarations"]
    assert rl.steady(model.plant, u=3).model is model
    assert SETTINGS["declarations"] == before


@pytest.fixture
def threads():
    """They take turns so often that a shared buffer shows at once."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(3) as pool:
        yield pool
    sys.setswitchinterval(interval)


def test_runs_in_threads_give_the_serial_numbers(threads):
    plant = Hill()

    def loss(d):
        layers = [rl.SteadyStateRTO(every="10 min"), rl.TrackingMPC()]
        result = rl.compare(plant, {"a": layers}, duration="2 h", disturbances=[rl.Step(d=d)])
        return result.summary["strategies"]["a"]["loss"]

    steps = 0.4, -1.2, 0.1
    assert list(threads.map(loss, steps)) == [loss(d) for d in steps]


def test_one_point_serves_several_threads(threads):
    point = rl.steady(Lag(), u=1)

    def profits(u):
        return {point.changed({"u": u}).profit for _ in range(300)}

    assert list(threads.map(profits, (1.0, 2.0, 3.0))) == [{-1.0}, {-4.0}, {-9.0}]
