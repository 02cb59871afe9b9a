import math
import os
import subprocess
import sys
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder

from tests.conftest import ROOT

SCRIPT = """
import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.simulation.simulator import simulator
from toys import Lag
model = model_of(Lag())
stretch = simulator(model).advance(model.guess.changed({"u": 2.0}), 5.0)
print(rl.__file__, stretch.end["x"], stretch.fallback, sep="|", end="")
"""


def wheel(folder):
    [file] = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(file) as archive:
        archive.extractall(folder / "site")
    return file


def fallback_without_a_compiler(folder):
    path = os.pathsep.join([str(folder / "site"), str(ROOT / "tests")])
    settings = {"PYTHONPATH": path, "CC": "no-such-compiler", "RTOLOOP_CACHE": str(folder / "c")}
    command = [sys.executable, "-c", SCRIPT]
    output = subprocess.check_output(command, cwd=folder, env=os.environ | settings, text=True)
    package, x, fallback = output.split("|")
    assert package.startswith(str(folder)) and float(x) == pytest.approx(2 - 1 / math.e, rel=1e-6)
    return fallback


@pytest.mark.study
def test_a_wheel_needs_no_compiler_and_falls_back_if_its_library_does_not_load(tmp_path):
    assert not wheel(tmp_path).endswith("any.whl")
    assert fallback_without_a_compiler(tmp_path) == ""
    [library] = tmp_path.rglob("*.so")
    library.write_bytes(b"for another machine")
    assert "no C compiler" in fallback_without_a_compiler(tmp_path)


def test_without_a_compiler_the_wheel_is_pure_python(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert wheel(tmp_path).endswith("py3-none-any.whl")
    assert [file.name for file in tmp_path.rglob("rosenbrock*.[cs]*")] == ["rosenbrock.c"]
