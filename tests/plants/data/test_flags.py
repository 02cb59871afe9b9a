import pytest

from rtoloop import InputError


def export(heading, good, bad):
    return f"t,v,{heading}\n08:00,1,{good}\n08:01,0,{bad}\n08:02,2,{good}"


HEEDED = [(0, 1), (2, 2)]
ALL = [(0, 1), (1, 0), (2, 2)]


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("quality", "GOOD (local override)", "Uncertain"),
        ("Quality", "Good", "Scan Off"),
        ("Quality", "G", "B"),
        ("Quality", "TRUE", "FALSE"),
        ("Qualität", "gut", "schlecht"),
        ("Q", "Good", "Bad"),
        ("Zustand", "Good", "Bad"),
        ("StatusCode", "Good", "BadSensorFailure"),
        ("Status", "", "I/O Timeout"),
        ("Status", "No error", "No Good Data"),
        ("OPC Quality", 192, 0),
        ("OPCQuality", 216, 64),
        ("Quality", "192.0", "24.0"),
        ("Quality", 262336, 262144),
        ("Quality", 100, 0),
        ("Status", 0, 2156658688),
        ("Status", 0, -2147483648),
        ("Status", "0x00000000", "0x408F0000"),
        ("Status", 0, -246),
        ("IsValid", 1, 0),
        ("Validity", 1, 0),
        ("Questionable", "False", "True"),
        ("v Quality", "Good", "Bad"),
        ("v_Q", 192, 8),
        ("Status (v)", "OK", "Comm Fail"),
    ],
)
def test_a_value_that_is_flagged_as_bad_is_passed_over(play, heading, good, bad):
    played = play(export(heading, good, bad))
    assert played.rows == HEEDED
    assert f"column {heading!r} marks as bad, from '{bad}' in a.csv, line 3" in played.remarks


@pytest.mark.parametrize(
    ("heading", "usual", "other"),
    [
        ("Quality", 0.95, 0.9),
        ("Quality", 0, 0),
        ("Q", 192, 0),
        ("Pump status", "OK", "Failed"),
        ("w Quality", "Good", "Bad"),
        ("Fault", 0, 1),
    ],
)
def test_a_column_that_says_nothing_of_the_value_is_left_alone(play, heading, usual, other):
    played = play(export(heading, usual, other))
    assert (played.rows, played.remarks) == (ALL, "")


@pytest.mark.parametrize(("good", "bad"), [(1, 0), (0, 1), ("Auto", "Calibrating")])
def test_unknown_flags_are_remarked_on_until_the_good_ones_are_stated(play, good, bad):
    text = export("Status", good, bad)
    assert play(text).rows == ALL
    assert "flags of unknown meaning in 'Status'" in play(text).remarks
    assert play(text, {"column": "v", "good": [good]}).rows == HEEDED


@pytest.mark.parametrize(
    ("header", "a", "b"),
    [
        ("a,a Status,b,b Status", "a", "b"),
        ("a,Quality,b,Quality", "a", "b"),
        ("a,Quality,b,Quality.1", "a", "b"),
        ("FI1.PV,FI1.Quality,FI10.PV,FI10.Quality", "FI1.PV", "FI10.PV"),
        ("a (kg/h),a flag,b [K],b flag", "a (kg/h)", "b [K]"),
    ],
)
def test_each_tag_heeds_its_own_flags(play, header, a, b):
    text = f"t,{header}\n08:00,1,Good,5,Good\n08:01,0,Bad,6,Good\n08:02,2,Good,0,Bad"
    assert play(text, a, b).rows == [(0, 1, 5), (1, 1, 6), (2, 2, 6)]


def test_flags_may_stand_before_their_values_and_some_tags_may_have_none(play):
    text = "t,Status,a,Status,b,c\n08:00,OK,1,OK,5,7\n08:01,Bad,0,OK,6,8\n08:02,OK,2,Bad,0,9"
    assert play(text, "a", "b", "c").rows == [(0, 1, 5, 7), (1, 1, 6, 8), (2, 2, 6, 9)]


def test_the_column_of_flags_can_be_named_or_ignored(play):
    assert play(export("Health", 192, 0), {"column": "v", "quality": "Health"}).rows == HEEDED
    text = export("Quality", "Good", "Bad")
    assert play(text, {"column": "v", "quality": False}).rows == ALL
    assert play(text, where={"Quality": "Bad"}).rows == [(0, 0)]


def test_the_name_of_the_flags_settles_the_code_page(play):
    assert play(export("质量", 192, 0), encoding="gbk").rows == HEEDED


def test_a_tag_with_no_good_value_is_refused(play):
    with pytest.raises(InputError, match="'Quality' marks every value of 'v' as bad"):
        play(export("Quality", "Bad", "Bad"))
