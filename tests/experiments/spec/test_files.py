import pytest

from rtoloop import InputError
from rtoloop.experiments.spec.files import LARGEST_FILE, overridden, parse_settings, read_data

TEXT = 'description = "Café"\nseed = 1\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "a.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_data(tmp_path / "a.toml") == {"description": "Café", "seed": 1}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TEXT.encode("cp1252"), r"not UTF-8 text \(see line 1\)"),
        ("a = \u201cb\u201d".encode(), "curly quotes"),
        (f"```toml\n{TEXT}```".encode(), "remove the lines of ```"),
        (b"#" * (LARGEST_FILE + 1), "larger than 1 MiB"),
    ],
    ids=["code page", "quotes", "fence", "size"],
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
