import rtoloop as rl


class Family(rl.Layer):
    name = "family"
    a: int = 0
    b: int = 0
    c: int = 0


class Member(Family):
    name = "member"


class OnMessage(rl.Layer):
    trigger: str = "message"


def test_a_given_option_beats_the_layers_tuning_which_beats_its_familys():
    tuned = Member(c=3).tuned({"member": {"b": 2, "c": 2}, "family": {"a": 1, "b": 1, "c": 1}})
    assert (tuned.a, tuned.b, tuned.c) == (1, 2, 3)


def test_a_period_makes_a_layer_periodic_unless_its_trigger_is_given():
    assert OnMessage().trigger == "message"
    assert OnMessage(every="1 s").trigger == "periodic"
    assert OnMessage(every="1 s", trigger="message").trigger == "message"
