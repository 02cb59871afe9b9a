import math
import os
import subprocess
import sys
from pathlib import Path

import pytest

import rtoloop as rl
from rtoloop.plants.analysis.models import new_model
from rtoloop.plants.simulation.compiled.library import library
from rtoloop.plants.simulation.simulator import Simulator
from tests.conftest import ROOT
from tests.toys import Lag, Tank

SCRIPT = """
from rtoloop.plants.analysis.models import new_model
from rtoloop.plants.simulation.simulator import simulator
from tests.toys import Lag
model = new_model(Lag())
stretch = simulator(model).advance(model.guess.changed({"u": 2.0}), 5.0)
print(stretch.end["x"], stretch.fallback)
"""
EXACT = pytest.approx(2 - 1 / math.e, rel=1e-6)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    library().result()
    monkeypatch.setenv("RTOLOOP_CACHE", str(tmp_path / "cache"))
    yield tmp_path / "cache"
    library.cache_clear()


def advance(plant=None):
    model = new_model(plant or Lag())
    return Simulator(model).advance(model.point({"u": 2.0}), 5.0)


def start():
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT], cwd=ROOT, stdout=subprocess.PIPE, text=True
    )


def test_runs_that_share_a_cold_then_a_damaged_cache_get_the_same_number(cache):
    outputs = [process.communicate()[0] for process in [start(), start(), start()]]
    files = sorted(cache.iterdir())
    assert [file.suffix for file in files] == [".npz", ".so"]
    for file in files:
        file.write_bytes(file.read_bytes()[:2000])
    outputs.append(start().communicate()[0])
    assert outputs == [f"{advance().end['x']} \n"] * 4
    assert float(outputs[0]) == EXACT
    assert all(file.stat().st_size > 2000 for file in files)


def test_only_other_equations_make_another_entry(cache):
    advance()
    advance(Lag(parameters={"tau": 2.0, "x:max": 9.0, "goal": 1.0}))
    assert len(list(cache.glob("model-*"))) == 1
    advance(Tank())
    assert len(list(cache.glob("model-*"))) == 2


def test_a_warm_cache_needs_no_compiler(cache, monkeypatch):
    library.cache_clear()
    cold = advance()
    library.cache_clear()
    monkeypatch.setenv("CC", "no-such-compiler")
    warm = advance()
    assert warm.end["x"] == cold.end["x"] and not warm.fallback


def test_a_cache_that_cannot_be_written_is_done_without(cache):
    cache.write_text("a file in the folder's place")
    library.cache_clear()
    stretch = advance()
    assert stretch.end["x"] == EXACT and not stretch.fallback


def test_a_folder_that_refuses_files_as_on_windows_is_asked_only_once(cache, monkeypatch):
    """There `os.access` ignores permissions, so `tempfile` would try one name after another."""
    cache.mkdir()
    refused = []

    def refusing(create):
        def guarded(path, *arguments, **options):
            if Path(path).parent == cache:
                refused.append(create.__name__)
                raise PermissionError(13, "Access is denied")
            return create(path, *arguments, **options)

        return guarded

    monkeypatch.setattr(os, "mkdir", refusing(os.mkdir))
    monkeypatch.setattr(os, "open", refusing(os.open))
    monkeypatch.setattr(Path, "write_bytes", refusing(Path.write_bytes))
    stretch = advance()
    assert stretch.end["x"] == EXACT and not stretch.fallback
    assert refused == ["write_bytes"]  # The calls of `tempfile` are the other two.


@pytest.mark.parametrize(
    ("compiler", "reason"), [("no-such-compiler", "no C compiler"), ("false", "failed")]
)
def test_without_a_compiler_sundials_integrates_and_says_why(cache, monkeypatch, compiler, reason):
    monkeypatch.setenv("CC", compiler)
    library.cache_clear()
    stretch = advance()
    assert stretch.end["x"] == EXACT and reason in stretch.fallback
    assert not [name for name in os.listdir(cache) if name.endswith(".so")]


def test_a_run_tells_of_the_fallback_once(cache, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    library.cache_clear()
    with pytest.warns(UserWarning, match="no C compiler"):
        result = rl.compare(
            Lag(tolerance=1e-9), {"only": [rl.SteadyStateRTO(), rl.Direct()]}, duration="10 min"
        )
    assert list(result.events.kind).count("fallback") == 1
