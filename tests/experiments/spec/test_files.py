import tomllib

import pytest

from rtoloop import InputError
from rtoloop.experiments.spec.files import LARGEST_FILE, overridden, parse_settings, read_data

TEXT = 'description = "Café"\nseed = 1\n'


@pytest.fixture(autouse=True)
def machine_in_utf8(monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "utf-8")


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "a.toml").write_bytes(content)
        return read_data(tmp_path / "a.toml")

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "a.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_data(tmp_path / "a.toml") == {"description": "Café", "seed": 1}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('# °C\na = "Расход"'.encode("cp1251"), r"not UTF-8 text \(see line 2\)"),
        (rb'a = "C:\data\"', "ends in a backslash"),
        ("a = \u201cb\u201d".encode(), "curly quotes"),
        (f"```toml\n{TEXT}```".encode(), "remove the lines of ```"),
        (b"#" * (LARGEST_FILE + 1), "larger than 1 MiB"),
    ],
    ids=["code page", "backslash", "quotes", "fence", "size"],
)
def test_an_unreadable_file_is_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_data(tmp_path / "a.toml")


def test_settings_reach_lists_quoted_names_and_every_strategy():
    data = {
        "disturbances": [{}],
        "strategies": {"gain 0.5": {"rto": {}}, "b": {"rto": {}}, "hold": {}},
    }
    settings = [
        "disturbances.0.set.F=1.5",
        "strategies.*.rto.every=2 h",
        'strategies."gain 0.5".rto.inputs=["u"]',
    ]
    assert overridden(data, parse_settings(settings)) == {
        "disturbances": [{"set": {"F": 1.5}}],
        "strategies": {
            "gain 0.5": {"rto": {"every": "2 h", "inputs": ["u"]}},
            "b": {"rto": {"every": "2 h"}},
            "hold": {},
        },
    }


@pytest.mark.parametrize(
    ("comment", "encoding"),
    [("25 °C", "cp1252"), ("25 °C", "cp850"), ("Расход, °C", "cp1251"), ("流量の表", "cp932")],
)
def test_a_comment_may_be_in_any_code_page(read, comment, encoding):
    text = f'# {comment}\ntag = "# 1"  # {comment}\nseed = 1\n'
    assert read(text.encode(encoding)) == {"tag": "# 1", "seed": 1}


def test_a_value_may_be_in_the_code_page_of_the_machine(read, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "cp1251")
    assert read('column = "Расход"'.encode("cp1251")) == {"column": "Расход"}


def test_a_western_letter_may_stray_into_utf8(read):
    content = 'a = "T (°C)"\n'.encode() + 'b = "Größe"'.encode("cp1252")
    assert read(content) == {"a": "T (°C)", "b": "Größe"}


@pytest.mark.parametrize(
    "text",
    [
        r"data\feed.csv",
        r"data\new\tags.xlsx",
        r"C:\Users\me\unit 3\log.csv",
        r"C:\temp",
        r"..\models\tank.py:Tank",
        r"\\server\share\feed.csv",
        r"\\PISRV\FI-101",
    ],
)
def test_backslashes_in_double_quotes_stay_as_typed(read, text):
    assert read(f'a = {{ b = "{text}" }}  # it\'s "\\x"'.encode()) == {"a": {"b": text}}
    assert parse_settings([f'a="{text}"', f"b={text}"]) == {"a": text, "b": text}


@pytest.mark.parametrize(
    "text",
    [
        r'a = "data\\feed.csv"',
        r'a = "caf\u00e9.csv"',
        r'a = "Flow\n(kg/h)"',
        r'description = "One line,\nthen feed.csv"',
        r'a = "the \"new\"\tfeed.csv"',
        r"""a = '"data\feed.csv"'""",
        'a = """\n"data\\feed.csv" \\\n  """',
    ],
)
def test_escapes_that_are_meant_keep_their_meaning(read, text):
    assert read(text.encode()) == tomllib.loads(text)


def test_a_misspelled_strategy_is_refused_unless_a_new_one_is_meant():
    data = {"strategies": {"hold": {}}}
    with pytest.raises(InputError, match="unknown strategy 'hodl'"):
        overridden(data, {"strategies.hodl.rto.every": "1 h"})
    with pytest.raises(InputError, match="unknown layer 'rto'"):
        overridden(data, {"strategies.hold.rto.every": "1 h"})
    added = overridden(data, {"strategies.new.control.use": "pi"})
    assert added["strategies"]["new"] == {"control": {"use": "pi"}}
