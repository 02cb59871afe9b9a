import struct

import numpy as np
import pytest
from scipy.io import savemat

from rtoloop import InputError, soc
from tests.layers.soc.problems import random_problem, textbook_h, textbook_losses, toy


@pytest.mark.parametrize(("name", "worst"), [("y1", 100), ("y2", 1.0025), ("y3", 0.26), ("y4", 2)])
def test_single_measurements_of_the_toy_lose_what_a_hand_calculation_gives(name, worst):
    assert soc.loss(toy().subset([name]), [1]).worst == pytest.approx(worst)


def test_null_space_of_the_toy_is_y2_minus_four_y3():
    H = soc.null_space(toy().subset(["y2", "y3"]))
    assert H / H[0, 0] == pytest.approx(np.array([[1, -4]]))


@pytest.mark.parametrize("method", [soc.exact_local, soc.null_space, soc.extended_null_space])
def test_each_h_is_scaled_to_the_root_of_juu_and_none_beats_exact_local(method):
    p = random_problem(1)
    H = method(p)
    assert (H @ p.Gy) @ (H @ p.Gy) == pytest.approx(p.Juu)
    least = textbook_losses(p, textbook_h(p))
    for criterion, value in textbook_losses(p, H).items():
        assert getattr(soc.loss(p, [[2, 1], [0, -3]] @ H), criterion) == pytest.approx(value)
        assert (
            value == pytest.approx(least[criterion])
            if method is soc.exact_local
            else value > least[criterion]
        )


def test_exact_local_becomes_the_null_space_as_the_errors_vanish():
    p = random_problem(2, noise=1e-9)
    assert soc.exact_local(p) == pytest.approx(soc.null_space(p), abs=1e-5)


def test_averages_match_a_simulation_of_the_quadratic_cost():
    p, rng = random_problem(3), np.random.default_rng(0)
    H = soc.exact_local(p)
    draws = {
        "gaussian": rng.normal(size=(10, 100_000)),
        "uniform": rng.uniform(-1, 1, (10, 100_000)),
    }
    for name, draw in draws.items():
        d, n = p.Wd[:, None] * draw[:2], p.Wn[:, None] * draw[2:]
        error = -np.linalg.solve(H @ p.Gy, H @ (p.Gyd @ d + n)) + np.linalg.solve(p.Juu, p.Jud @ d)
        assert getattr(soc.loss(p, H), name) == pytest.approx(
            (error * (p.Juu @ error)).sum(0).mean() / 2, rel=0.02
        )


@pytest.mark.parametrize("method", [soc.exact_local, soc.null_space, soc.extended_null_space])
def test_no_free_input_gives_an_empty_h(method):
    p = random_problem(0, nu=0)
    assert method(p).shape == (0, 8)
    assert soc.loss(p, method(p)).worst == 0


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda: soc.exact_local(toy(Juu=-2)), "not positive definite"),
        (lambda: soc.loss(toy(), [0, 1, -2, 0]), "H Gy is singular"),
        (lambda: soc.exact_local(toy(Gy=[0, 0, 0, 0])), "H Gy is singular"),
        (lambda: soc.exact_local(random_problem(0, ny=1)), "too few measurements: 1 for 2"),
        (lambda: soc.null_space(random_problem(0, ny=3)), "too few independent measurements"),
        (lambda: soc.loss(toy(), [1, 2]), r"H has shape \(1, 2\)"),
        (lambda: toy(Gyd=[1, 2]), "Gyd has shape"),
        (lambda: toy(Juu=np.eye(2)), "Juu has shape"),
        (lambda: toy(Jud=[1, 2]), "Jud has shape"),
        (lambda: toy(Wn=np.eye(2)), "Wn has shape"),
        (lambda: toy(Wn=np.ones((4, 4))), "off its diagonal"),
        (lambda: toy(Wn=[1, 0, 1, 1]), "Wn is zero for y2"),
        (lambda: toy(Wd=-1), "negative"),
        (lambda: toy(Jud=np.nan), "Jud must hold finite"),
        (lambda: toy(measurements="abca"), "'a' is listed twice"),
        (
            lambda: soc.Problem(np.eye(2), [1, 1], [[1, 1], [0, 1]], [1, 1], 1, [1, 1]),
            "not symmetric",
        ),
    ],
)
def test_bad_problems_are_refused_by_cause(act, cause):
    with pytest.raises(InputError, match=cause):
        act()


@pytest.mark.parametrize(
    ("Juu", "cause"),
    [
        ([[2, 0], [0, 0]], "flat in input 2 "),
        ([[0.1, 0.3], [0.3, 0.9]], "flat in a combination of inputs 1 and 2"),
        ([[-1, 0], [0, 2]], "curves down along input 1 "),
    ],
)
def test_a_cost_with_no_single_minimum_is_refused_by_its_input(Juu, cause):
    with pytest.raises(InputError, match=cause):
        soc.exact_local(soc.Problem(np.eye(2), [1, 1], Juu, [1, 0], 1, [1, 1]))


def test_inputs_in_very_different_units_are_not_taken_for_flat():
    problem = soc.Problem(np.diag([1e9, 1e-9]), [0, 0], np.diag([1e18, 1e-18]), [0, 0], 1, [1, 1])
    assert soc.loss(problem, np.eye(2)).worst == pytest.approx(0.5)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 1), (2, 3)])
def test_files_hold_weights_as_vectors_or_diagonals(tmp_path, suffix, diagonal, shape):
    p = random_problem(4, 3, *shape)
    data = {"Juu": p.Juu, "measurements": ["a", "long", "c"]}
    if diagonal:
        data |= {"G": p.Gy, "Gd": p.Gyd, "Jud": p.Jud, "Wd": np.diag(p.Wd), "Wn": np.diag(p.Wn)}
    else:
        data |= {
            "Gy": p.Gy.squeeze(),
            "Gyd": p.Gyd.squeeze(),
            "Jud": p.Jud.squeeze(),
            "Wd": p.Wd,
            "Wn": p.Wn,
        }
    path = tmp_path / f"p{suffix}"
    np.savez(path, **data) if suffix == ".npz" else savemat(path, data)
    read = soc.load(path)
    assert read.measurements == ("a", "long", "c")
    assert soc.exact_local(read) == pytest.approx(soc.exact_local(p))


def test_bad_files_are_refused(tmp_path):
    np.savez(tmp_path / "pickled.npz", Gy=np.array([{}], dtype=object))
    np.savez(tmp_path / "short.npz", Gy=[1], Gd=[1], Juu=1, Jud=1)
    for name in ("text.npz", "text.mat"):
        (tmp_path / name).write_text("not matrices")
    causes = {
        "pickled.npz": "pickled",
        "short.npz": "has no Wd, Wn",
        "text.npz": "damaged",
        "text.mat": "damaged",
    }
    for name, cause in (causes | {"absent.mat": "no file", "a.txt": "neither"}).items():
        with pytest.raises(InputError, match=cause):
            soc.load(tmp_path / name)


def mat_element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def mat_array(array_class, *parts):
    return mat_element(14, mat_element(6, struct.pack("<II", array_class, 0)) + b"".join(parts))


def mat_string_array(name):
    """MATLAB saves it as an opaque object: three names, and a reference to its content."""
    shape, no_name = mat_element(5, struct.pack("<ii", 6, 1)), mat_element(1, b"")
    reference = mat_element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    names = [mat_element(1, text) for text in (name.encode(), b"MCOS", b"string")]
    return mat_array(17, *names, mat_array(13, shape, no_name, reference))


def test_matlabs_string_arrays_are_refused_only_where_they_are_needed(tmp_path):
    path = tmp_path / "p.mat"
    savemat(path, {key: getattr(toy(), key) for key in ("Gy", "Gyd", "Juu", "Jud", "Wd", "Wn")})
    matrices = path.read_bytes()
    path.write_bytes(matrices + mat_string_array("author") + mat_string_array("notes"))
    assert soc.load(path).measurements == ("y1", "y2", "y3", "y4")
    path.write_bytes(matrices + mat_string_array("measurements") + mat_string_array("notes"))
    with pytest.raises(InputError, match=r"measurements = cellstr\(measurements\)"):
        soc.load(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM".ljust(388, b"\0") + b"\x89HDF", "7.3"),
        (b"# Created by Octave\n# name: Gy\n# type: scalar\n1\n" * 4, "not what its suffix says"),
    ],
    ids=["7.3", "Octave's text"],
)
def test_other_formats_of_mat_files_are_refused_with_the_remedy(tmp_path, content, cause):
    (tmp_path / "p.mat").write_bytes(content)
    with pytest.raises(InputError, match=f"{cause}.*'-v7'"):
        soc.load(tmp_path / "p.mat")


def test_recycle_matches_the_closed_loop_worked_by_hand():
    """y = u + d0 and J = (u - 2 d0)^2, with d0 = d + y / 4.

    They give y = 4 (u + d) / 3 and J = (u - 8 d)^2 / 9.
    """
    local = soc.Problem(Gy=[1], Gyd=[1], Juu=2, Jud=-4, Wd=1, Wn=1)
    closed = soc.with_recycle(local, 0.25, Jdd=8)
    found = [matrix.item() for matrix in (closed.Gy, closed.Gyd, closed.Juu, closed.Jud)]
    assert found == pytest.approx([4 / 3, 4 / 3, 2 / 9, -16 / 9])
    with pytest.raises(InputError, match="give Jdd"):
        soc.with_recycle(local, 0.25)
    with pytest.raises(InputError, match="loop gain of one"):
        soc.with_recycle(local, 1.0)


def test_a_recycle_of_what_the_inputs_do_not_move_changes_f_but_not_gy():
    local = soc.Problem(Gy=[2, 0], Gyd=[1, 1], Juu=2, Jud=-4, Wd=1, Wn=[1, 1])
    closed = soc.with_recycle(local, [0, 0.75])
    assert closed.Gy == pytest.approx(local.Gy)
    assert closed.optimal_sensitivity == pytest.approx(4 * local.optimal_sensitivity)
