import zipfile

import numpy as np
import openpyxl
import pytest

from rtoloop import InputError
from rtoloop.plants.data.cells import LARGEST_TABLE
from rtoloop.plants.data.table import LONGEST_PREAMBLE, read_table

CLEAN = "flow,T (°C)\n1410.5,-3.25\n1399,0.5\n"


@pytest.fixture
def read(tmp_path):
    def read(content, *wanted, **options):
        (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "a.csv", wanted, **options)

    return read


SAVED = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "semicolons": "flow;T (°C)\n1410,5;-3,25\n1399;0,5",
    "grouped by points": "sep=;\nflow;T (°C)\n1.410,5;-3,25\n1.399;0,5",
    "grouped by commas": 'flow,T (°C)\n"1,410.5",\u22123.25\n"1,399",50%',
    "grouped by spaces": "flow\tT (°C)\n1\u00a0410,5\t(3,25)\n1 399\t5E-1",
    "title and units": (
        "Unit 3; all tags\n\nflow,T (°C)\nm3/h,1/K\n\n1410.5,-3.25\n,\n1399,0.5\n\nEnd of report"
    ),
    "padded": "Unit 3;;\n flow ; T (°C) ;\n1410.5 ; -3.25;\n flow ; T (°C) ;\n1399;.5;\n",
    "a stray byte": CLEAN.encode() + "Café".encode("cp1252"),
}


@pytest.mark.parametrize("wanted", [(), ("flow", "T (°C)")], ids=["any", "named"])
@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_clean_numbers(read, form, wanted):
    table = read(SAVED[form], *wanted)
    assert {name: list(table.numbers(name)) for name in table.names} == {
        "flow": [1410.5, 1399],
        "T (°C)": [-3.25, 0.5],
    }


@pytest.mark.parametrize(
    ("name", "encoding"), [("Расход", "cp1251"), ("流量", "gbk"), ("Průtok", "cp1250")]
)
def test_the_wanted_names_settle_the_code_page(read, name, encoding):
    assert list(read(f"a,{name}\n1,2\n".encode(encoding), name).numbers(name)) == [2]


@pytest.mark.parametrize(
    "cell", ["Bad", "I/O Timeout", "", "#DIV/0!", "[-11059] No Good Data", "NaN", "inf", "-"]
)
def test_a_status_is_a_gap(read, cell):
    np.testing.assert_array_equal(read(f"a,b\n1,{cell}\n2,3\n").numbers("b"), [np.nan, 3])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a\tb\n1\t1,234\n", r"line 2.*'1,234' may be 1.234 or 1234: set decimal"),
        ("a;b\n1;1.234\n", "may be 1.234 or 1234"),
        ("a,b\n1,2\n2,3..5\n", r"line 3.*'3\.\.5' is not a number"),
        ("a,b\n1,1e999\n", "is not a number"),
        ("a,b\n1,2\n2,3,5\n", "line 3: 3 cells under 2 column names"),
        ('a,b\n1,2\n2,"3\n4,5\n', "line 3: a quotation mark"),
        ("b,b\n1,2\n", "2 columns named 'b'"),
        ("a,bb\n1,2\n", "did you mean 'bb'"),
        ("a,b\n", "no rows of data"),
        ("", "holds no table"),
        (b"\x89PNG\r\n" + bytes(range(8)) * 50, "neither text nor a workbook"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
        (b"PK\x03\x04 cut", "as a workbook"),
    ],
    ids=lambda value: None if isinstance(value, str) else "bytes",
)
def test_what_is_ambiguous_or_broken_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, "b").numbers("b")


def test_the_decimal_mark_can_be_stated(read):
    assert [read("a\tb\n1\t1,234\n", decimal=mark).numbers("b")[0] for mark in ",."] == [
        1.234,
        1234,
    ]


def test_a_workbooks_sheet_is_found_by_its_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for title, rows in {"May": [["a", "b"], [1.234, 2]], "June": [["a"], [3]]}.items():
        sheet = book.create_sheet(title)
        for row in [["Unit 3"], [], *rows]:
            sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    assert list(read_table(path, ["a", "b"]).numbers("a")) == [1.234]
    assert list(read_table(path, ["a"], sheet="june").numbers("a")) == [3]
    with pytest.raises(InputError, match="set `sheet`"):
        read_table(path, ["a"])


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(LARGEST_TABLE + 1)
    with zipfile.ZipFile(
        tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.write(tmp_path / "a.csv", "sheet.xml")
    for name in ("a.csv", "a.xlsx"):
        with pytest.raises(InputError, match="the limit is 50 MiB"):
            read_table(tmp_path / name)


SETTINGS = "".join(f"Setting {i}:,{i}\n" for i in range(300))
PREAMBLES = {
    "long": SETTINGS + CLEAN,
    "very long": SETTINGS * 20 + CLEAN,
    "with another delimiter": SETTINGS + "flow;T (°C)\n1410,5;-3,25\n1399;0,5\n",
    "that lists the tags": "Channels:,flow,T (°C)\n" + SETTINGS + CLEAN,
    "with stray quotes": 'Pipe,"Main" line\n"Note: no end\n' + CLEAN.replace("flow", '"flow"'),
}


@pytest.mark.parametrize("preamble", PREAMBLES)
def test_a_preamble_is_passed_over(read, preamble):
    table = read(PREAMBLES[preamble], "flow", "T (°C)")
    assert list(table.numbers("flow")) == [1410.5, 1399]
    assert list(table.numbers("T (°C)")) == [-3.25, 0.5]


def test_a_header_that_lies_too_deep_is_refused_with_the_limit(read):
    with pytest.raises(InputError, match="within its first 20,000 rows"):
        read("Note\n" * LONGEST_PREAMBLE + CLEAN, "flow")


def test_a_misspelled_column_below_a_long_preamble_gets_a_suggestion(read):
    with pytest.raises(InputError, match="did you mean 'flow'"):
        read(SETTINGS + CLEAN, "flwo")


@pytest.mark.parametrize(
    "content",
    [
        '"a","b"\n"1",1,5\n"2",2,6\n',
        '"a" "b"\n"7" 1 5\n"3" 2 6\n',
        "a\tb\n1\t1\t5\n2\t2\t6\n",
        "a,b\nbase,1.0,5\nhigh,2.0,6\n",
        ",a,b\n0,1,5\n1,2,6\n",
    ],
)
def test_row_labels_need_no_name(read, content):
    table = read(content, "a", "b")
    assert (list(table.numbers("a")), list(table.numbers("b"))) == ([1, 2], [5, 6])


@pytest.mark.parametrize(
    "content",
    [
        "a,b\n1,1,5\n2,2,5\n",
        "a,b\n08:00,1.5,192\n08:01,2.5,192\n",
        "a,b\n0.1,1.5,7\n0.2,2.5,7\n",
        "No,b\n1,1.5,7\n2,2.5,7\n",
    ],
    ids=["decimal commas", "after times", "after values", "after a counter"],
)
def test_an_extra_cell_that_is_no_label_shifts_no_column(read, content):
    with pytest.raises(InputError, match="line 2: 3 cells under 2 column names"):
        read(content, "b")


def test_columns_that_change_their_order_are_refused(read):
    with pytest.raises(InputError, match="line 3: the columns change their order"):
        read("a,b\n1,5\nb,a\n6,2\n", "a", "b")
