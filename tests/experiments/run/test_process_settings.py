import gc
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import rtoloop as rl
from tests.toys import Lag


def settings():
    blas = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return gc.get_threshold(), {pool["filepath"]: pool["num_threads"] for pool in blas}


def run_calling(action):
    class Caller(rl.Layer):
        writes = (rl.Move,)

        def step(self, inbox):
            action()

    return rl.compare(Lag(), {"a": [Caller(trigger="once")]}, duration="2 min")


def test_runs_that_overlap_keep_their_settings_to_the_end_and_leave_none_behind():
    """The first to start is also the first to end, which a plain save and restore gets wrong."""
    first_started, second_started = threading.Event(), threading.Event()
    seen = []

    def in_first():
        first_started.set()
        assert second_started.wait(120)

    def in_second():
        second_started.set()
        first.result()
        seen.append(settings())

    run_calling(lambda: None)  # It loads every library that a run needs.
    with ThreadPoolExecutor(1) as other_thread:
        limits = other_thread.submit(threadpool_limits, 2).result()
    try:
        before = settings()
        with ThreadPoolExecutor(2) as pool:
            first = pool.submit(run_calling, in_first)
            assert first_started.wait(120)
            pool.submit(run_calling, in_second).result()
        assert settings() == before
    finally:
        with ThreadPoolExecutor(1) as other_thread:
            other_thread.submit(limits.restore_original_limits).result()
    [(thresholds, threads)] = seen
    assert thresholds[0] > before[0][0]
    assert set(threads.values()) == {1} and 2 in before[1].values()


def test_a_handler_that_python_did_not_install_is_left_alone(monkeypatch):
    installed = []
    monkeypatch.setattr(signal, "getsignal", lambda number: None)
    monkeypatch.setattr(signal, "signal", lambda number, handler: installed.append(handler))
    assert run_calling(lambda: None).summary["strategies"]["a"]["status"] == "done"
    assert installed == []


def test_a_run_goes_on_where_no_handler_can_be_installed(monkeypatch):
    def refuse(number, handler):
        raise ValueError("signal only works in main thread of the main interpreter")

    monkeypatch.setattr(signal, "signal", refuse)
    assert run_calling(lambda: None).summary["strategies"]["a"]["status"] == "done"


def test_ctrl_c_gives_the_partial_result_and_the_hosts_handler_is_put_back():
    def handler(number, frame):
        raise AssertionError("the run's own handler is in force")

    previous = signal.signal(signal.SIGINT, handler)
    try:
        with pytest.warns(UserWarning, match="the result is partial"):
            run_calling(lambda: signal.raise_signal(signal.SIGINT))
        assert signal.getsignal(signal.SIGINT) is handler
    finally:
        signal.signal(signal.SIGINT, previous)
