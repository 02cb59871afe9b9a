"""Folders as Windows treats them, simulated from its documented behaviour."""

import errno
import os
import stat
import sys

import pytest

import rtoloop as rl
from rtoloop.experiments.results import storage


def denied(*arguments, **keywords):
    raise PermissionError(errno.EACCES, "Access is denied")


def fill(make, folder):
    with make(folder) as staging:
        (staging / "report.html").write_text("new")
        (staging / "runs.csv").write_text("new")


@pytest.mark.parametrize("make", [storage.atomic_folder, storage.replacing])
def test_an_unwritable_folder_is_refused_at_the_first_attempt(make, tmp_path, monkeypatch):
    """On Windows `tempfile` goes on trying other names, as `os.access` says that it may write."""
    attempts = []

    def mkdir(path, *arguments, **keywords):
        attempts.append(path)
        denied()

    monkeypatch.setattr(os, "mkdir", mkdir)
    with pytest.raises(rl.InputError, match=r"cannot write in .*Access is denied"):
        fill(make, tmp_path)
    [attempt] = attempts
    assert str(attempt).endswith(".partial")


@pytest.mark.skipif(sys.platform == "win32", reason="modes stand in for access lists")
@pytest.mark.parametrize("make", [storage.atomic_folder, storage.replacing])
def test_nothing_is_written_in_a_folder_that_is_its_owners_alone(make, tmp_path):
    """On Windows a file keeps the access list of the folder that it was made in."""
    previous = os.umask(0o022)
    try:
        with make(tmp_path) as staging:
            assert stat.S_IMODE(staging.stat().st_mode) == 0o755
    finally:
        os.umask(previous)


def test_a_folder_that_a_virus_scanner_holds_for_a_moment_is_saved(tmp_path, monkeypatch):
    moves = iter([denied, os.replace])
    monkeypatch.setattr(os, "replace", lambda *paths: next(moves)(*paths))
    fill(storage.atomic_folder, tmp_path / "out")
    assert (tmp_path / "out/runs.csv").read_text() == "new"


def test_a_file_that_is_open_elsewhere_is_named_and_the_others_are_replaced(tmp_path, monkeypatch):
    replace = os.replace

    def replace_unless_open(source, target):
        return denied() if target.name == "report.html" else replace(source, target)

    monkeypatch.setattr(os, "replace", replace_unless_open)
    monkeypatch.setattr(storage, "_PAUSES", ())
    with pytest.raises(rl.InputError, match=r"cannot replace report\.html .* close any program"):
        fill(storage.replacing, tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["runs.csv"]
