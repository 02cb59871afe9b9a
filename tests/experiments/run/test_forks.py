import os
import signal
import sys
import threading
import time

import psutil
import pytest

import rtoloop as rl
from rtoloop.experiments.run import forks
from rtoloop.experiments.run.running import Run, execute, prepare
from rtoloop.hierarchy.scheduler import HaltError
from tests.toys import Hill, standard_strategies

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def experiment(**keys):
    usual = {
        "plant": Hill(),
        "duration": "40 min",
        "noise": True,
        "disturbances": [rl.Draw("5 min")],
        "strategies": standard_strategies(every="10 min"),
    }
    return rl.Experiment(**usual | keys)


@pytest.fixture
def here(monkeypatch):
    """The strategies that this process simulates itself. Even a short run forks."""
    monkeypatch.setattr(forks, "_FEWEST_SAMPLES", 0)
    names, begin = [], Run.begin
    monkeypatch.setattr(Run, "begin", lambda run, name: names.append(name) or begin(run, name))
    children = psutil.Process().children()
    yield names
    assert set(psutil.Process().children()) <= set(children)


def in_zone_mpc(monkeypatch, mishap):
    """It happens in the second strategy, after five minutes."""
    step = rl.ZoneMPC.step

    def troubled(layer, inbox):
        if inbox.now >= 5 * layer.period:
            mishap()
        return step(layer, inbox)

    monkeypatch.setattr(rl.ZoneMPC, "step", troubled)


def assert_same(result, expected):
    assert result.summary == expected.summary
    assert repr(result.error) == repr(expected.error)
    for table in ("series", "messages", "events"):
        assert getattr(result, table).equals(getattr(expected, table))


def test_strategies_side_by_side_give_the_result_of_strategies_in_turn(here):
    result = execute(experiment(), processes=2)
    assert here == ["rto-only"]
    assert_same(result, execute(experiment()))


@pytest.mark.parametrize(("error", "ran"), [(HaltError("lost"), 3), (ZeroDivisionError(), 2)])
def test_a_failure_is_the_same_as_in_turn(here, monkeypatch, error, ran):
    def fail():
        raise error

    in_zone_mpc(monkeypatch, fail)
    result = execute(experiment(), processes=2)
    assert here == ["rto-only", "rto-soc"] and len(result.summary["strategies"]) == ran
    assert_same(result, execute(experiment()))


def test_the_run_makes_up_for_a_fork_that_dies(here, monkeypatch):
    parent = os.getpid()
    in_zone_mpc(monkeypatch, lambda: os.getpid() == parent or os._exit(9))
    assert len(execute(experiment(), processes=2).summary["ranking"]) == 3
    assert here == ["rto-only", "rto-soc"]


def test_ctrl_c_stops_the_strategy_that_the_run_waits_for(here, monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread hears Ctrl-C")
    in_zone_mpc(monkeypatch, lambda: time.sleep(0.5))
    sent = []

    def progress(name, share):
        if name == "rto-soc" and share > 0.1 and not sent:
            sent.append(signal.raise_signal(signal.SIGINT))

    result = execute(experiment(), progress=progress, processes=2)
    statuses = [outcome["status"] for outcome in result.summary["strategies"].values()]
    assert statuses == ["done", "interrupted"] and isinstance(result.error, KeyboardInterrupt)
    assert 4 <= result.series.query("strategy == 'rto-soc'").time.max() < 40


def test_short_runs_many_changes_and_a_users_layers_stay_in_one_process():
    class Mine(rl.Direct):
        pass

    def pays(**keys):
        return forks.forks_pay(*prepare(experiment(**{"duration": "10 h"} | keys)))

    assert pays() and not pays(duration="1 h")
    assert not pays(disturbances=[rl.Draw(every="2 min")])
    assert not pays(strategies={"a": [rl.HybridRTO(), Mine()], "b": []})
