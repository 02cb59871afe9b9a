import pytest

from rtoloop import InputError

PAIRS = """
    2024-03-14 08:00,1,2024-03-14 08:00,50
    2024-03-14 08:01,2,2024-03-14 09:00,60
    2024-03-14 08:02,3,,"""
BOTH = [(0, 1, 50), (1, 2, 50), (2, 3, 50), (60, 3, 60)]


@pytest.mark.parametrize(
    "header",
    [
        "a Time,a,v Time,v",
        "Timestamp (a),a,Timestamp (v),v",
        "Time,a,Time,v",
        "Time,a,Time.1,v",
        ",a,,v",
        "a,,v,",
        "Time,a,v_time,v",
    ],
)
def test_each_tag_plays_at_its_own_times(play, header):
    both = play(header + PAIRS, "a", "v")
    assert (both.rows, both.remarks) == (BOTH, "")
    assert play(header + PAIRS).rows == [(0, 50), (60, 60)]


@pytest.mark.parametrize("header", ["a,a Time,v,v Time", "a,Time,v,Time"])
def test_times_may_follow_their_values(play, header):
    text = f"{header}\n1,08:00,50,08:00\n2,08:01,60,09:00\n3,08:02"
    assert play(text, "a", "v").rows == BOTH


@pytest.mark.parametrize("header", ["a t,a,v t,v", "t1,a,t2,v"])
def test_times_of_each_tag_may_be_numbers(play, header):
    assert play(f"{header}\n0,1,0,50\n1,2,60,60\n2,3", "a", "v", time_unit="min").rows == BOTH


def test_a_temperature_is_no_time(play):
    assert play("t,a,T,v\n0,1,20,5\n1,2,30,6", time_unit="min").rows == [(0, 5), (1, 6)]


def test_each_tag_may_have_a_date_and_a_time(play):
    text = """Date,Time,a,Date,Time,v
        2024-03-14,23:00,1,2024-03-14,23:30,50
        2024-03-14,23:01,2,2024-03-15,00:30,60"""
    assert play(text, "a", "v").rows == [(0, 1, 50), (1, 2, 50), (90, 2, 60)]


def test_the_tags_share_one_order_of_dates(play):
    text = "t,a,t,v\n01/02/2024,1,02/02/2024,50\n13/02/2024,2,03/02/2024,60"
    assert play(text, "a", "v").rows == [(0, 1, 50), (2 * 1440, 1, 60), (12 * 1440, 2, 60)]


def test_a_choice_by_position_alone_is_remarked_on_and_can_be_overruled(play):
    text = "Logged,a,Analysed,v" + PAIRS
    assert "'v' is played at the times in 'Analysed'" in play(text).remarks
    assert play(text, time="Logged").rows == [(0, 50), (1, 60)]
    assert play(text, "a", {"column": "v", "time": "Analysed"}, time="Logged").rows == BOTH


@pytest.mark.parametrize(
    "text",
    [
        "UTC,Local,v\n08:00,10:00,1\n08:05,10:30,2",
        "t,v,Modified\n08:00,1,10:00\n08:05,2,10:30",
        '"t","v"\n"1","2024-03-14 08:00:00",1\n"2","2024-03-14 08:05:00",2',
        '"Tag","t","v"\n"1","A","08:00",1\n"2","A","08:05",2',
        '"v"\n"2024-03-14 08:00:00",1\n"2024-03-14 08:05:00",2',
        "Tag,v\nUnit,kg/h\nLimit 1,100\n08:00,1\n08:05,2\nMean,1.5",
    ],
)
def test_other_times_and_labels_do_not_mislead(play, text):
    assert play(text).rows == [(0, 1), (5, 2)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,v\n14 Foo 2024 08:00,1", "line 2: '14 Foo 2024 08:00' is not a date or time in a"),
        ("t,v\n2024-01-01,1\n2024-01-02,2\nJan 3,3", "line 4: 'Jan 3' is not a date"),
    ],
)
def test_a_date_that_cannot_be_read_is_named(play, text, cause):
    with pytest.raises(InputError, match=cause):
        play(text)


REPEATED = "t,v\n08:00,1\n08:00,2\n08:01,3\n08:01,Bad\n08:01,6\n08:02,7"


def test_of_several_values_at_one_time_the_last_is_played(play):
    played = play(REPEATED)
    assert played.rows == [(0, 2), (1, 6), (2, 7)]
    assert "2 repeated timestamps, from a.csv, line 3: the last is played" in played.remarks


def test_or_their_mean(play):
    assert play(REPEATED, repeated="mean").rows == [(0, 1.5), (1, 4.5), (2, 7)]


def test_where_the_newest_row_is_first_the_last_value_is_the_upper_one(play):
    assert play("t,v\n08:01,4\n08:01,3\n08:00,2\n08:00,1").rows == [(0, 2), (1, 4)]


@pytest.mark.parametrize(("heading", "a", "b"), [("Messstelle", "FI-1", "TI-2"), ("TagID", 7, 8)])
def test_the_tags_of_a_long_export_are_not_taken_for_repeats(play, heading, a, b):
    text = f"{heading},t,v\n{a},08:00,1\n{b},08:00,50\n{a},08:01,2\n{b},08:01,60"
    with pytest.raises(InputError, match=f'where = {{ "{heading}" = "{a}" }}'):
        play(text)
    assert play(text, repeated="mean").rows == [(0, 25.5), (1, 31)]


def test_tags_that_never_share_a_time_are_remarked_on(play):
    assert "mixes 2 tags" in play("Tag,t,v\nA,08:00,1\nB,08:01,50").remarks
