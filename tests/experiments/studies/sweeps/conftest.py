import time

import pytest

PLANT = """
import os, time
from pathlib import Path

import rtoloop as rl
from lags import TAU


class Lag(rl.Plant):
    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        x, u = m.state("x", 1.0, scale=1.0), m.input("u", 1.0, min=-5, max=5)
        m.derivative(x, (u + m.disturbance("d", 0.0, span=(-1, 1)) - x) / TAU)
        m.measure(x, noise=0.1)
        m.profit(float((Path(__file__).parent / "data/best.txt").read_text()) - (u - 1) ** 2, "$")


class Hold(rl.Layer):
    '''Holds u at 1 + by + gain (x - 1). Without gain, it loses by^2 a minute.'''

    reads, writes = (rl.Measurement,), (rl.Move,)
    by: float = 0.0
    gain: float = 0.0
    mishap: str = ""

    def step(self, inbox):
        if self.mishap == "raise":
            raise ZeroDivisionError("a slip")
        if self.mishap == "crash":
            os._exit(7)
        if self.mishap.endswith("gate") and not os.path.exists(self.mishap):
            Path(self.mishap + "-reached").write_text(f"{os.getpid()} {os.getppid()}")
            while not os.path.exists(self.mishap):
                time.sleep(0.02)
        print("chatter") if inbox.now == 0 else None
        return rl.Move({"u": 1 + self.by + self.gain * (inbox[rl.Measurement].values["x"] - 1)})
"""
EXPERIMENT = """
duration = "10 min"
seed = 5
noise = true
plant = { name = "../code/plant.py:Lag" }
strategies.still.control = { use = "../code/plant.py:Hold" }
strategies.nervous.control = { use = "../code/plant.py:Hold", gain = 0.5 }
"""


@pytest.fixture
def study(tmp_path):
    """An experiment whose plant lies in another folder, imports a neighbour and reads a file."""
    files = {
        "mine/study/experiment.toml": EXPERIMENT,
        "mine/code/plant.py": PLANT,
        "mine/code/lags.py": "TAU = 5.0",
        "mine/code/data/best.txt": "3",
        "mine/code/unrelated.txt": "stays at home",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path / "mine/study/experiment.toml"


@pytest.fixture
def gate(tmp_path):
    """A run whose `mishap` is this path waits there until it is touched."""
    return tmp_path / "gate"


@pytest.fixture
def reached(gate):
    """Waits for a run to reach the gate, and gives the ids of its process and of the parent."""

    def wait(ended):
        note, deadline = gate.with_name("gate-reached"), time.monotonic() + 300
        while not (note.exists() and note.read_text()):
            assert not ended() and time.monotonic() < deadline
            time.sleep(0.02)
        return [int(number) for number in note.read_text().split()]

    return wait
