"""What differs on Windows, simulated from its documented behaviour."""

import errno
import os
import sys
from pathlib import PureWindowsPath
from types import SimpleNamespace

import pytest

import rtoloop as rl
from rtoloop.experiments.studies.sweeps import locking
from rtoloop.experiments.studies.sweeps.bundle import name_in_bundle
from rtoloop.experiments.studies.sweeps.journal import journal, read_header
from rtoloop.experiments.studies.sweeps.plan import make_plan


def test_a_second_sweep_is_locked_out_and_the_runs_stay_readable(study, tmp_path, monkeypatch):
    locked_files = []

    def lock(descriptor, mode, length):
        assert mode == "without waiting"
        if os.fstat(descriptor).st_ino in locked_files:
            raise PermissionError(errno.EACCES, "Permission denied")
        locked_files.append(os.fstat(descriptor).st_ino)

    plan = make_plan(study)
    msvcrt = SimpleNamespace(locking=lock, LK_NBLCK="without waiting")
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setattr(locking, "sys", SimpleNamespace(platform="win32"))
    with journal(tmp_path / "out", plan):
        refusal = pytest.raises(rl.InputError, match="another sweep is running")
        with refusal, journal(tmp_path / "out", plan):
            pass
    assert (tmp_path / "out/runs.jsonl").stat().st_ino not in locked_files


def test_files_need_no_relative_path_from_the_experiment(study, tmp_path, monkeypatch):
    def across_drives(path, start=None):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    plan = make_plan(study)
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", across_drives)
        with journal(tmp_path / "out", plan):
            pass
    assert "files/plant.py" in read_header(tmp_path / "out")["files"]


def test_the_same_path_on_two_drives_stays_two_files_on_a_worker():
    paths = [r"C:\data\feed.csv", r"D:\data\feed.csv", r"\\nas\plant\feed.csv"]
    names = [name_in_bundle(PureWindowsPath(path)) for path in paths]
    assert names == ["C/data/feed.csv", "D/data/feed.csv", "nasplant/feed.csv"]
