import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import rtoloop as rl
from benchmarks.loopback import dask_cluster
from rtoloop.experiments.studies.sweeps import cluster

pytest.importorskip("distributed")


@pytest.mark.study
def test_a_cluster_without_the_files_gives_the_local_numbers_though_a_worker_is_killed(
    study, gate, reached
):
    (study.parent / "feed.csv").write_text(
        "time,d\n2025-01-01 00:00,0.1\n2025-01-01 00:05,0.4\n2025-01-01 00:10,0\n"
    )
    settings = {"disturbances": [{"replay": str(study.parent / "feed.csv"), "columns": {"d": "d"}}]}
    vary, home = {"strategies.nervous.control.mishap": [str(gate), "none"]}, study.parent.parent
    with dask_cluster(workers=2) as (address, workers), ThreadPoolExecutor(1) as pool:
        remote = pool.submit(rl.sweep, study, vary, 3, settings=settings, scheduler=address)
        try:
            worker = reached(lambda: remote.done() and remote.result())[1]
            assert worker in [process.pid for process in workers]
            hidden = home.rename(home.with_name("out-of-reach"))
            os.kill(worker, signal.SIGKILL)
        finally:
            gate.touch()
        runs = remote.result().summary["runs"]
    hidden.rename(home)
    assert [run["status"] for run in runs] == ["done"] * 12
    assert runs == rl.sweep(study, vary, 3, settings=settings, jobs=1).summary["runs"]


@pytest.mark.study
def test_a_killed_client_leaves_no_process_and_the_cluster_takes_a_notebooks_class(
    study, spawn, gate, reached
):
    class Offset(rl.Layer):
        writes = (rl.Move,)

        def step(self, inbox):
            return rl.Move({"u": 1.5})

    with dask_cluster(workers=1) as (address, [worker]):
        stuck = f"strategies.nervous.control.mishap={gate}"
        client = spawn("sweep", study, "--set", stuck, "--scheduler", address)
        try:
            child = psutil.Process(reached(client.poll)[0])
        finally:
            client.kill()
            client.communicate()
        child.wait(timeout=120)

        swept = rl.sweep(study, strategies={"a": [Offset()]}, scheduler=address)
        assert list(swept.runs.loss) == pytest.approx([10 * 0.5**2])
        children = psutil.Process(worker.pid).children()
        assert psutil.wait_procs(children, timeout=120)[1] == []


def test_a_scheduler_that_does_not_answer_is_bad_input(study, cli, monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "_PATIENCE", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        outcome = cli("sweep", study, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert outcome.status == 2 and "cannot reach a Dask scheduler" in outcome.stderr
    assert not (tmp_path / "results").exists()
