import rtoloop as rl
from rtoloop.hierarchy.clock import SECOND


def test_each_point_of_a_trajectory_holds_from_its_time():
    plan = rl.Setpoints({"u": 0}, ((10, {"u": 1}), (20, {"u": 2})))
    assert [plan.at(time)["u"] for time in (9, 10, 19, 20, 99)] == [0, 1, 1, 2, 2]


def test_the_inbox_takes_a_message_of_the_same_instant_but_not_an_older_one():
    inbox = rl.Inbox()
    arrivals = [rl.Conditions({"n": n}, time=time * SECOND) for n, time in enumerate([2, 2, 1])]
    assert [inbox.put(message) for message in arrivals] == [True, True, False]
    inbox.now = 5 * SECOND
    assert (inbox[rl.Conditions].values["n"], inbox.age(rl.Conditions)) == (1, 3)
