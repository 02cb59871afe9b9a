import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import rtoloop as rl
from rtoloop.experiments.spec.catalog import find, reference_to
from rtoloop.plants.fitting.outline import Outline


def test_windows_paths_name_the_same_files_everywhere(project):
    settings = {
        "plant": r"..\project\plant.py:Mill",
        "strategies.hold.control": r".\layer.py:Hold",
        "disturbances.0.replay": r"data\d.csv",
    }
    assert rl.run(project, settings).table.profit["hold"] == pytest.approx(222)


def test_threads_that_load_one_file_all_get_its_finished_class(tmp_path, write):
    write({"slow.py": "import time\ntime.sleep(0.2)\nclass Late: pass"})
    together = threading.Barrier(4)

    def load(_):
        together.wait()
        return find("plant", "slow.py:Late", tmp_path)

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(load, range(4)))) == 1


def test_files_of_one_folder_share_a_module_whose_name_another_folder_has(tmp_path, write):
    for folder in ("first", "second"):
        write({f"{folder}/shared_message.py": f"class Note: folder = {folder!r}"})
        write({f"{folder}/{name}.py": "from shared_message import Note" for name in "ab"})
    for folder in ("first", "second"):
        a, b = (find("layer", f"{folder}/{name}.py:Note", tmp_path) for name in "ab")
        assert a is b and a.folder == folder


def test_a_neighbour_hides_no_installed_package(tmp_path, write):
    write({"simpy.py": "raise SystemExit", "own.py": "from simpy import Environment"})
    assert find("plant", "own.py:Environment", tmp_path).__module__ == "simpy.core"


def test_an_installed_class_is_named_by_its_module():
    reference = reference_to("plant", Outline)
    assert reference == f"{Outline.__module__}:Outline"
    assert find("plant", reference) is Outline
    with pytest.raises(rl.InputError, match=r'not installed.*"absent_plants\.py:Mill"'):
        find("plant", "absent_plants:Mill")
