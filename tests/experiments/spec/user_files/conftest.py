import pytest

PLANT = """
from pathlib import Path

import rtoloop as rl
from prices import PRICE

DATA = Path(__file__).parent / "data"


class Mill(rl.Plant):
    '''Earns price + bonus + d a minute.'''

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        x, u = m.state("x", 1.0, scale=1.0), m.input("u", 1.0, min=-5, max=5)
        m.derivative(x, u - x)
        m.measure(x)
        bonus = float((DATA / "bonus.txt").read_text())
        m.profit(PRICE + bonus + m.disturbance("d", 0.0) - (u - 1) ** 2, "$")
"""
LAYER = """
import rtoloop as rl


class Hold(rl.Layer):
    writes = (rl.Move,)
    level_file: str = ""

    def step(self, inbox):
        level = float(open(self.level_file).read()) if self.level_file else 1.0
        return rl.Move({"u": level})
"""
EXPERIMENT = """
duration = "2 min"
plant = "plant.py:Mill"
disturbances = [{ replay = "data/d.csv", columns = { d = "d" } }]
strategies.hold.control = { use = "layer.py:Hold" }
"""


@pytest.fixture
def write(tmp_path):
    def write_files(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write_files


@pytest.fixture
def project(tmp_path, write):
    """Its experiment earns (100 + 10 + 1) * 2 = 222 $."""
    write(
        {
            "project/experiment.toml": EXPERIMENT,
            "project/plant.py": PLANT,
            "project/layer.py": LAYER,
            "project/prices.py": "PRICE = 100",
            "project/data/bonus.txt": "10",
            "project/data/d.csv": "time,d\n2025-01-01 00:00,1\n2025-01-01 00:05,1\n",
            "project/notes.txt": "stays at home",
        }
    )
    return tmp_path / "project"
