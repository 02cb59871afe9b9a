import pytest

import rtoloop as rl
from rtoloop.hierarchy.clock import format_time, round_period, ticks


@pytest.mark.parametrize(
    ("text", "seconds"), [("1.5 h", 5400), ("2days", 172800), ("0.1 s", 0.1), ("1e3 ms", 1)]
)
def test_times_are_read_exactly(text, seconds):
    assert ticks(text) == round(seconds * 1e6)
    assert ticks(format_time(ticks(text))) == ticks(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-1 h", "negative"),
        ("nan h", "not a time"),
        (10, "a unit"),
        ("3 mins", "did you mean 'min'"),
        ("1e30 d", "long"),
    ],
)
def test_bad_times_name_the_cause(text, cause):
    with pytest.raises(rl.InputError, match=cause):
        ticks(text)


@pytest.mark.parametrize(
    ("longest", "picked"),
    [("0 s", "1 us"), ("885 ms", "500 ms"), ("5 min", "5 min"), ("23 h", "12 h"), ("3.5 d", "3 d")],
)
def test_a_period_is_rounded_down_to_a_round_one(longest, picked):
    assert format_time(round_period(ticks(longest))) == picked
