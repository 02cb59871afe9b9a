"""The rows are made in UTC and written in local time, so the right times are known."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from rtoloop import InputError

AUTUMN = {
    "Europe/Berlin": datetime(2024, 10, 26, 23, tzinfo=UTC),
    "America/New_York": datetime(2024, 11, 3, 4, tzinfo=UTC),
    "Australia/Sydney": datetime(2024, 4, 6, 14, tzinfo=UTC),
}
"""Two hours before the clocks go back."""
MINUTES = {
    "even": range(0, 241, 15),
    "hourly": range(0, 241, 60),
    "uneven": [0, 40, 70, 110, 125, 155, 190, 235],
}


def stamp(minute, zone="Europe/Berlin", form="%Y-%m-%d %H:%M"):
    return f"{(AUTUMN[zone] + timedelta(minutes=minute)).astimezone(ZoneInfo(zone)):{form}}"


def export(header, rows):
    return "\n".join([header, *rows])


@pytest.mark.parametrize("is_stated", [True, False])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("spacing", MINUTES)
@pytest.mark.parametrize("zone", AUTUMN)
def test_a_wide_export_plays_the_repeated_hour_twice(play, zone, spacing, order, is_stated):
    rows = [f"{stamp(minute, zone)},{minute}" for minute in MINUTES[spacing]]
    played = play(export("t,v", rows[::order]), time_zone=zone if is_stated else None)
    assert played.rows == [(minute, minute) for minute in MINUTES[spacing]]
    assert ("set `time_zone`" in played.remarks) == (not is_stated)


@pytest.mark.parametrize("zone", ["Europe/Berlin", None])
@pytest.mark.parametrize("spacing", MINUTES)
@pytest.mark.parametrize("sorted_by", ["time", "tag"])
def test_a_long_export_plays_it_twice_for_each_tag(play, sorted_by, spacing, zone):
    samples = [(minute, tag) for minute in MINUTES[spacing] for tag in "ABC"]
    if sorted_by == "tag":
        samples.sort(key=lambda sample: sample[1])
    text = export("tag,t,v", [f"{tag},{stamp(minute)},{minute}" for minute, tag in samples])
    for tag in "ABC":
        played = play(text, where={"tag": tag}, time_zone=zone)
        assert played.rows == [(minute, minute) for minute in MINUTES[spacing]]


def test_a_rare_tag_takes_its_pass_from_the_others(play):
    samples = sorted([(minute, "A") for minute in MINUTES["even"]] + [(0, "B"), (160, "B")])
    text = export("tag,t,v", [f"{tag},{stamp(minute)},{minute}" for minute, tag in samples])
    assert play(text, where={"tag": "B"}, time_zone="Europe/Berlin").rows == [(0, 0), (160, 160)]


def test_rows_that_were_sorted_by_local_time_alternate(play):
    rows = [f"{stamp(minute)},{minute}" for minute in sorted(MINUTES["even"], key=stamp)]
    played = play(export("t,v", rows), time_zone="Europe/Berlin")
    assert played.rows == [(minute, minute) for minute in MINUTES["even"]]


def test_stamps_that_repeat_anyway_do_not_start_the_second_pass(play):
    rows = [f"{stamp(minute)},{minute + half}" for minute in MINUTES["even"] for half in (0, 0.5)]
    played = play(export("t,v", rows), time_zone="Europe/Berlin")
    assert played.rows == [(minute, minute + 0.5) for minute in MINUTES["even"]]


@pytest.mark.parametrize("zone", ["America/New_York", None])
def test_the_change_settles_whether_11_03_is_in_november(play, zone):
    rows = [f"{stamp(x, 'America/New_York', '%m/%d/%Y %H:%M')},{x}" for x in MINUTES["even"]]
    assert play(export("t,v", rows), time_zone=zone).rows == [(x, x) for x in MINUTES["even"]]


def test_a_date_that_may_be_that_of_a_change_is_not_guessed(play):
    text = "t,v\n03/10/2024 01:30,1\n03/10/2024 03:30,2"
    with pytest.raises(InputError, match="set date_order"):
        play(text, time_zone="America/New_York")
    played = play(text, time_zone="America/New_York", date_order="month-first")
    assert played.rows == [(0, 1), (60, 2)]


def test_two_swapped_rows_are_no_clock_change(play):
    minutes = [0, 1, 3, 2, 4, 5]
    played = play(export("t,v", [f"2024-10-27 02:1{minute},{minute}" for minute in minutes]))
    assert played.rows == [(minute, minute) for minute in range(6)]
    assert "time runs backwards at a.csv, line 5" in played.remarks


def test_a_zone_without_changes_leaves_the_times_as_they_stand(play):
    text = "t,v\n2024-10-27 02:10,1\n2024-10-27 02:50,2\n2024-10-27 02:20,3\n2024-10-27 03:00,4"
    played = play(text, time_zone="UTC")
    assert (played.rows, played.remarks) == ([(0, 1), (10, 3), (40, 2), (50, 4)], "")


def test_the_hour_that_spring_skips_is_pointed_out(play):
    text = "t,v\n2024-03-31 01:30,1\n2024-03-31 01:45,2\n2024-03-31 03:00,3\n2024-03-31 03:15,4"
    assert "an hour is missing before a.csv, line 4" in play(text).remarks
    assert play(text, time_zone="Europe/Berlin").rows == [(0, 1), (15, 2), (30, 3), (45, 4)]
