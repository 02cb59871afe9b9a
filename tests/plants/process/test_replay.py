import pickle
from datetime import datetime, time
from pathlib import Path

import openpyxl
import pytest

import rtoloop as rl
from rtoloop.experiments.spec.conversion import load_experiment
from tests.toys import Lag

MINUTE = 60_000_000
TOYS = Path(__file__).parents[2] / "toys.py"


@pytest.fixture
def replay(tmp_path):
    def replay(text, columns=None, **options):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return rl.Replay(tmp_path / "a.csv", columns=columns or {"d": "v"}, **options)

    return replay


def played(source):
    """Minutes and values."""
    return [(change.time / MINUTE, *change.values.values()) for change in source.changes(None)]


def table(*times):
    return "t;v\n" + "".join(f"{stamp};{value}\n" for value, stamp in enumerate(times))


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        ("2024-01-31 23:30", "2024-02-01T01:00:00.000", {}),
        ("31/01/2024 23:30", "01/02/2024 01:00", {}),
        ("1/31/24 11:30:00 PM", "2/1/24 1:00:00 AM", {}),
        ("1/13/2024 12:00 AM", "1/13/2024 1:30 am", {}),
        ("01.02.2024 23:30", "02.02.2024 01:00:00,0", {}),
        ("31-Jan-24 23:30:00", "01-FEB-24 01:00:00", {}),
        ("Wed, January 31, 2024 11:30 PM", "Feb 1st, 2024 1:00 AM", {}),
        ("24-01-31 23:30", "24-02-01 01:00", {"date_order": "year-first"}),
        ("01/02/2024 08:00", "01/02/2024 09:30", {}),
        ("01/02/2024 23:30", "02/02/2024 01:00", {"date_order": "day-first"}),
        ("2024-01-01", "2024-01-01 01:30", {}),
        ("2024-03-31T01:00+01:00", "2024-03-31T03:30+0200", {}),
        ("2024-03-31 01:00 CET", "2024-03-31 01:30Z", {}),
        ("2024-03-31 01:00 JST", "2024-03-31 02:30 JST", {}),
        ("2024-03-31 01:00", "2024-03-31 03:30", {"time_zone": "Europe/Berlin"}),
        ("2024-03-31 01:00", "2024-03-31 01:30 UTC", {"time_zone": "Europe/Berlin"}),
        ("23:30:00", "25:00:00", {}),
        ("1700000000", "1700005400", {"time_unit": "s"}),
        ("45322,5", "45322,5625", {"time_unit": "d"}),
    ],
)
def test_every_spelling_of_ninety_minutes(replay, first, second, options):
    assert played(replay(table(first, second), **options)) == [(0, 0), (90, 1)]


@pytest.mark.parametrize("order", [1, -1])
def test_the_hour_that_autumn_repeats_is_played_twice(replay, order):
    rows = table(
        *(f"2024-10-27 {x}" for x in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00"))
    ).splitlines()
    text = "\n".join([rows[0], *rows[1:][::order]])
    assert played(replay(text, time_zone="Europe/Berlin")) == [(30 * i, i) for i in range(6)]
    unstated = replay(text)
    assert played(unstated) == [(30 * i, i) for i in range(6)]
    assert "set `time_zone`" in unstated.remarks(0)[0]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (
            table("01/02/2024", "02/02/2024"),
            {},
            "line 2: day and month are ambiguous.*01 February 2024 or 02 January",
        ),
        (table("13/01/2024", "01/14/2024"), {}, "line 3: the date is not in the order"),
        (table("13/01/2024"), {"date_order": "month-first"}, "as `date_order` says"),
        (table("2024-02-28", "2024-02-30", "2024-03-01"), {}, "line 3: '2024-02-30' is not a date"),
        (table("2024-02-28", "", "2024-03-01"), {}, "line 3: '' is not a date"),
        (table("23:50", "00:10"), {}, "may pass midnight"),
        (table("2024-01-01 00:00Z", "2024-01-01 02:00"), {}, "line 3: this time has no zone"),
        (table("2024-03-31 02:30"), {"time_zone": "Europe/Berlin"}, "skipped this time"),
        (table("2024-01-01"), {"time_zone": "Europe/Berln"}, "did you mean 'Europe/Berlin'"),
        (table(0, 5), {}, "set `time_unit`"),
        (table(0, 1e30), {"time_unit": "d"}, "more than a century"),
        (table("08:00", "09:00"), {"skip": "2 h"}, "past the end"),
        ("t,v\n08:00,Bad\n", {}, "holds no number"),
        (table("08:00"), {"where": {"t": "8:00"}}, "did you mean '08:00'"),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_cause(replay, text, options, cause):
    with pytest.raises(rl.InputError, match=cause):
        replay(text, **options)


def test_unsorted_rows_with_bad_cells_hold_the_last_good_value(replay):
    text = """Unit 3
    No.,Date,Time,a,b
    ,,,kg/h,%
    1,2024-01-01,08:07,I/O Timeout,30
    2,2024-01-01,08:00,Bad,10
    3,2024-01-01,08:02,5,-9999
    4,2024-01-01,08:30,7,
    4,2024-01-01,08:30,7,
    ,Mean,,6,20"""
    columns = {"x": "A", "y": {"column": "b", "scale": 0.5, "offset": 1, "valid": [0, 100]}}
    source = replay(text, columns, at="1 h")
    assert played(source) == [(60, 5, 6), (67, 5, 16), (90, 7, 16)]
    assert source.remarks(600 * MINUTE) == [
        "passed over 2 bad cells in 'A', from 'I/O Timeout' in a.csv, line 4",
        "passed over 1 bad cell in 'b', from '-9999' in a.csv, line 6",
        "a.csv ends at 90 min, and its last values hold from there",
    ]


def test_skip_starts_later_and_every_plays_means_weighted_by_time(replay):
    text = table("08:00", "08:09", "08:12", "08:20")
    assert played(replay(text, skip="10 min")) == [(0, 1), (2, 2), (10, 3)]
    assert played(replay(text, every="10 min")) == [(0, 0.1), (10, 1.8), (20, 3)]


def test_tags_of_a_long_table_keep_their_common_clock(replay):
    text = "Tag,Time,v\nA,08:00,1\nB,08:05,2\nA,08:10,3\nB,08:10,4\n"
    assert played(replay(text, where={"Tag": "B"})) == [(0, 2), (10, 4)]


def test_a_workbook_gives_the_same_as_its_csv(tmp_path):
    book = openpyxl.Workbook()
    rows = [[datetime(2024, 1, 2), time(23, 30), 1.234], [datetime(2024, 1, 3), time(0, 15), "Bad"]]
    for row in [["Day", "Time", "v"], *rows, [datetime(2024, 1, 3), time(1), 2]]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert played(rl.Replay(tmp_path / "a.xlsx", columns={"d": "v"})) == [(0, 1.234), (90, 2)]


def test_it_pickles_and_compares(replay):
    source = replay(table("08:00", "09:00"))
    assert (copy := pickle.loads(pickle.dumps(source))) == source and played(copy) == played(source)


def test_a_replay_beside_its_experiment_runs_like_the_steps_it_holds(cli, tmp_path):
    (project := tmp_path / "project").mkdir()
    (project / "log.csv").write_text(
        "Zeit;d in %\n13.01.2024 08:00;0\n13.01.2024 08:05;Bad\n13.01.2024 08:10;50,0\n"
    )
    (project / "experiment.toml").write_text(f"""duration = "15 min"
        plant = {{ name = '{TOYS}:Lag' }}
        strategies.hold = {{}}
        [[disturbances]]
        replay = "log.csv"
        columns.d = {{ column = "d in %", scale = 0.01 }}""")
    outcome = cli("run", "project", "--out", "first", "--json")
    stepped = rl.compare(
        Lag(), {"hold": []}, duration="15 min", disturbances=[rl.Step("10 min", d=0.5)]
    )
    assert outcome.json["strategies"]["hold"]["loss"] == pytest.approx(
        stepped.table["loss"]["hold"], rel=1e-6
    )
    assert "passed over 1 bad cell" in outcome.stderr
    assert rl.run("first").summary["strategies"] == outcome.json["strategies"]
    refused = cli("run", "project", "--set", "disturbances.0.replay=gone.csv")
    assert refused.status == 2 and "disturbances.0: there is no file" in refused.stderr


@pytest.mark.parametrize("name", [r"'data\feed.csv'", r'"data\feed.csv"', r'".\data\feed.csv"'])
def test_a_path_may_have_backslashes(tmp_path, name):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "feed.csv").write_text(table("08:00", "09:00"))
    (tmp_path / "a.toml").write_text(f"""duration = "15 min"
        plant = {{ name = '{TOYS}:Lag' }}
        disturbances = [{{ replay = {name}, columns.d = "v" }}]
        strategies.hold = {{}}""")
    (source,) = load_experiment(tmp_path / "a.toml").disturbances
    assert played(source) == [(0, 0), (60, 1)]
