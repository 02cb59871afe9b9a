import pytest

import rtoloop as rl
from rtoloop.experiments.results.local_paths import without_folders
from tests.experiments.ovens import Script, bake


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ('use = "/srv/plants/unit/layer.py:Own"', 'use = "layer.py:Own"'),
        ("/Users/Site A/My Plants/plant one.py:Oven", "plant one.py:Oven"),
        (r'file = "C:\\Users\\Site A\\feed.csv"', 'file = "feed.csv"'),
        (r"cannot read \\server\share\unit\feed.csv", "cannot read feed.csv"),
        ("(D:/plant's data/feed.csv, line 3)", "(feed.csv, line 3)"),
        ("/a/b/one.csv and /c/d/two.csv differ by 3 kg/h", "one.csv and two.csv differ by 3 kg/h"),
        ("no folder /srv/plants/data", "no folder data"),
    ],
)
def test_an_absolute_path_is_cut_to_its_last_name(text, shown):
    assert without_folders(text) == shown


@pytest.mark.parametrize(
    "text", ["kg/m3/h", "a / b / c.d", "../code/plant.py", "https://host/a/b.html", "$ /h", "</b>"]
)
def test_other_text_stays(text):
    assert without_folders(text) == text


def test_a_report_shows_no_local_folder(tmp_path):
    class Fails(Script):
        def step(self, inbox):
            raise rl.SolveError(f"cannot read {tmp_path / 'gains.csv'}")

    with pytest.warns(UserWarning, match="cannot read"):
        bake(duration="5 min", strategies={"a": [Fails()]}).save(tmp_path / "run")
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert "cannot read gains.csv" in page and "ovens.py:Oven" in page
    assert tmp_path.name not in page and "tests/experiments" not in page
