"""A result folder runs again wherever it is moved, and shows no path of the machine."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path, PureWindowsPath

import pytest

import rtoloop as rl
from rtoloop.experiments.spec.user_files import copies
from tests.plants.process.fmi import strict
from tests.plants.process.fmi.test_fmu import Unit

LEVEL_FILE = "strategies.hold.control.level_file"


def profit(result):
    return result.summary["strategies"]["hold"]["profit"]


def saved_files(folder):
    files = (folder / "files").rglob("*")
    return sorted(file.relative_to(folder / "files").as_posix() for file in files if file.is_file())


def files_that_show(text, folder):
    files = [file for file in folder.rglob("*") if file.is_file()]
    return [file.name for file in files if text.encode() in file.read_bytes()]


def saved_and_orphaned(result, project, report=False):
    """The result's folder, moved to another place, with the project gone."""
    result.save(project / "result", report=report)
    moved = (project / "result").rename(project.with_name("moved"))
    shutil.rmtree(project)
    return moved


def test_a_moved_result_runs_again_and_shows_no_local_path(project, tmp_path):
    moved = saved_and_orphaned(rl.run(project), project, report=True)
    expected = ["data/bonus.txt", "data/d.csv", "layer.py", "plant.py", "prices.py"]
    assert saved_files(moved) == expected
    again = rl.run(moved)
    assert profit(again) == pytest.approx(222)
    assert files_that_show(tmp_path.name, moved) == []

    again.save(tmp_path / "again", report=False)
    rl.load(moved).save(tmp_path / "copy", report=False)
    assert saved_files(tmp_path / "again") == saved_files(tmp_path / "copy") == expected


def test_the_copy_is_the_code_that_ran_and_keeps_to_its_own_modules(project, tmp_path):
    before = rl.run(project)
    (project / "prices.py").write_text("PRICE = 200")
    before.save(tmp_path / "before", report=False)
    assert profit(rl.run(project)) == pytest.approx(422)
    assert profit(rl.run(tmp_path / "before")) == pytest.approx(222)
    assert profit(rl.run(project)) == pytest.approx(422)


def test_files_from_far_apart_keep_only_their_own_folders_names(project, write, tmp_path):
    write({"site/share/levels/u.txt": "3"})
    result = rl.run(project, {LEVEL_FILE: str(tmp_path / "site/share/levels/u.txt")})
    moved = saved_and_orphaned(result, project)
    shutil.rmtree(tmp_path / "site")
    assert {"levels/u.txt", "project/plant.py"} <= set(saved_files(moved))
    assert files_that_show(tmp_path.name, moved) == []
    assert profit(rl.run(moved)) == pytest.approx(222 - 2 * (3 - 1) ** 2)


def test_folders_on_different_drives_get_names_of_their_own():
    roots = [r"C:\Users\ann", r"C:\Users\ann\mill", r"D:\Data", r"\\server\share\data", "E:\\"]
    names = copies.folder_names(map(PureWindowsPath, roots), PureWindowsPath(roots[0]))
    assert sorted(str(name).lower() for name in names.values()) == [
        "files/data",
        "files/data-2",
        "files/drive",
        "files/home",
    ]


def test_a_class_in_a_package_takes_its_relative_imports_along(project, write):
    write(
        {
            "project/works/__init__.py": "",
            "project/works/unused.py": "",
            "project/works/settings.py": "LEVEL = 2.0",
            "project/works/control/__init__.py": "",
            "project/works/control/hold.py": (project / "layer.py")
            .read_text()
            .replace("else 1.0", "else LEVEL")
            .replace("import rtoloop", "from ..settings import LEVEL\nimport rtoloop"),
        }
    )
    result = rl.run(project, {"strategies.hold.control": "works/control/hold.py:Hold"})
    moved = saved_and_orphaned(result, project)
    assert "works/unused.py" not in saved_files(moved)
    assert profit(rl.run(moved)) == pytest.approx(220)


def test_patterns_add_files_and_hidden_ones_stay_behind(project, write):
    write({"project/.env": "PASSWORD=1", "project/prices.py": "PRICE, SECRETS = 100, '.env'"})
    moved = saved_and_orphaned(rl.run(project, {"sweep.files": ["*.txt"]}), project)
    assert "notes.txt" in saved_files(moved) and ".env" not in saved_files(moved)
    experiment = tomllib.loads((moved / "experiment.toml").read_text(encoding="utf-8"))
    assert experiment["sweep"]["files"] == ["files/notes.txt"]


def test_a_file_beyond_the_size_limit_is_left_out_with_a_warning(project, monkeypatch):
    table = project / "data/d.csv"
    table.write_text(table.read_text() + "\n" * 5000)
    monkeypatch.setattr(copies, "MOST_BYTES", 4000)
    with pytest.warns(UserWarning, match="put the file in it as files/data/d.csv"):
        result = rl.run(project)
    content = table.read_text()
    moved = saved_and_orphaned(result, project)
    with pytest.raises(rl.InputError, match=r"there is no file .*d\.csv"):
        rl.run(moved)
    monkeypatch.undo()
    (moved / "files/data/d.csv").write_text(content)
    assert profit(rl.run(moved)) == pytest.approx(222)


def test_the_message_of_a_halt_shows_no_local_path(project, tmp_path):
    (project / "layer.py").write_text(
        (project / "layer.py").read_text().replace("open(self.", "open(__file__ + self.")
    )
    with pytest.raises(FileNotFoundError) as stop:
        rl.run(project, {LEVEL_FILE: ".absent"})
    [text] = stop.value.result.events.query("kind == 'halt'").text
    assert "layer.py.absent" in text and tmp_path.name not in text


def test_a_scripts_copy_gives_its_classes_without_starting_its_runs_again(project, cli, tmp_path):
    runs = "rl.compare(Mill(), {'hold': []}, duration='2 min').save('out', report=False)\n"
    (project / "script.py").write_text((project / "plant.py").read_text() + runs)
    subprocess.run([sys.executable, project / "script.py"], check=True)
    shutil.rmtree(project)
    assert cli("run", "out", "--json").json["strategies"]["hold"]["profit"] == pytest.approx(220)
    assert files_that_show(tmp_path.name, Path("out")) == []


def test_a_class_without_a_file_is_named_when_its_result_is_run_again(project, tmp_path):
    class Idle(rl.Layer):
        writes = (rl.Move,)

        def step(self, inbox):
            return None

    rl.run(project, {"strategies.hold": [Idle()]}).save(tmp_path / "out", report=False)
    with pytest.raises(rl.InputError, match=r"Idle was defined in a notebook.*\.py file"):
        rl.run(tmp_path / "out")


@pytest.mark.skipif(not shutil.which("cc"), reason="building an FMU needs a C compiler")
def test_an_fmu_named_as_on_windows_travels_with_its_result(project, tmp_path, monkeypatch):
    monkeypatch.setenv("STRICT_FMU_JOURNAL", str(tmp_path / "journal"))
    library = strict.compile_library(2, tmp_path).read_bytes()
    strict.pack(project / "data/unit.fmu", 2, library, "any")
    settings = {"plant": r"data\unit.fmu", "model": Unit(), "strategies.hold": {}}
    result = rl.run(project, settings)
    moved = saved_and_orphaned(result, project)
    assert any(name.endswith("data/unit.fmu") for name in saved_files(moved))
    assert profit(rl.run(moved)) == profit(result) != 0
