import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pytest

import rtoloop as rl
from rtoloop.plants.data.table import read_table


@pytest.fixture
def workbook(tmp_path):
    """`saved` stands for the formula's cell B3, as a program that calculates would leave it."""

    def workbook(rows, saved=None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "written.xlsx")
        with (
            zipfile.ZipFile(tmp_path / "written.xlsx") as written,
            zipfile.ZipFile(tmp_path / "a.xlsx", "w") as edited,
        ):
            for name in written.namelist():
                content = written.read(name).decode()
                if saved and '<c r="B3">' in content:
                    before, _, rest = content.partition('<c r="B3">')
                    content = before + saved + rest.partition("</c>")[2]
                edited.writestr(name, content)
        return tmp_path / "a.xlsx"

    return workbook


ROWS = [["a", "b"], [1, 2], [2, "=A3*2"], [3, 6]]


@pytest.mark.parametrize("saved", [None, '<c r="B3"><f>A3*2</f><v>0</v></c>'])
def test_a_formula_that_was_never_calculated_is_refused(workbook, saved):
    table = read_table(workbook(ROWS, saved), ["a", "b"])
    assert list(table.numbers("a")) == [1, 2, 3]
    with pytest.raises(rl.InputError, match=r"line 3, column 'b': the formula =A3\*2 has no saved"):
        table.numbers("b")


@pytest.mark.parametrize(
    ("saved", "value"),
    [
        ('<c r="B3"><f>A3*2</f><v>4</v></c>', 4),
        ('<c r="B3" t="str"><f>""</f><v></v></c>', np.nan),
        ('<c r="B3" t="e"><f>1/0</f><v>#DIV/0!</v></c>', np.nan),
    ],
)
def test_a_formula_that_was_calculated_gives_its_saved_value(workbook, saved, value):
    np.testing.assert_equal(read_table(workbook(ROWS, saved), ["b"]).numbers("b"), [2, value, 6])


@pytest.mark.parametrize("count", [1, 5])
def test_times_that_were_never_calculated_are_refused(workbook, count):
    rows = [["t", "v"], [datetime(2024, 3, 14), 1], *[["=A2+1", 2]] * count]
    with pytest.raises(rl.InputError, match="line 3, column 't': the formula"):
        rl.Replay(workbook(rows), columns={"d": "v"})


def test_an_error_in_a_cell_is_remarked_on(workbook):
    rows = [["t", "v"], ["08:00", 1], ["08:01", "#DIV/0!"], ["Total", "=SUM(B2:B3)"]]
    (remark,) = rl.Replay(workbook(rows), columns={"d": "v"}).remarks(0)
    assert "1 bad cell in 'v', from '#DIV/0!'" in remark


def test_a_long_preamble_is_passed_over(workbook):
    settings = [[f"Setting {i}", i] for i in range(250)]
    table = read_table(workbook([*settings, ["a", "b"], [1, 2]]), ["b"])
    assert list(table.numbers("b")) == [2]
