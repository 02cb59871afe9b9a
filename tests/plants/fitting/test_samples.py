import pytest

from rtoloop.plants.fitting.samples import from_file


@pytest.fixture
def squares(tmp_path):
    """Reads y = u^2 for u from 1 to 5, where the run at u = 3 left rubbish behind."""

    def squares(heading, good, bad):
        rows = [f"{u},{-1 if u == 3 else u * u},{bad if u == 3 else good}" for u in range(1, 6)]
        (tmp_path / "runs.csv").write_text("\n".join([f"u,y,{heading}", *rows]))
        return list(from_file(tmp_path / "runs.csv", ("u",), ("y",))["y"])

    return squares


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("status", "ok", "not converged"),
        ("Status", "Completed without errors", "Completed with errors"),
        ("Run Status", "Solve_Succeeded", "Infeasible_Problem_Detected"),
        ("Converged", "TRUE", "FALSE"),
        ("converged", 1, 0),
        ("failed", 0, 1),
        ("Error", "", "Flash did not converge"),
        ("Quality", 192, 0),
        ("y quality", "Good", "Bad"),
    ],
)
def test_a_run_that_is_flagged_is_left_out(squares, heading, good, bad):
    with pytest.warns(UserWarning, match=r"failed samples are left out: 1, .* runs\.csv, line 4"):
        assert squares(heading, good, bad) == [1, 4, 16, 25]


def test_flags_of_unknown_meaning_are_warned_of(squares):
    with pytest.warns(UserWarning, match=r"unknown meaning in 'status' \(0, 2\)"):
        assert squares("status", 0, 2) == [1, 4, -1, 16, 25]
