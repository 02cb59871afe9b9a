from functools import partial

from rtoloop.hierarchy.agenda import Agenda


def test_actions_go_by_time_then_priority_then_the_order_of_adding():
    agenda, done = Agenda(), []
    for time, priority, name in [(5, 1, "c"), (9, 0, "e"), (5, 0, "b"), (5, 1, "d"), (2, 7, "a")]:
        agenda.add(time, priority, partial(done.append, name))
    agenda.run(10, lambda: True)
    assert "".join(done) == "abcde"


def test_an_action_may_add_one_for_the_same_instant():
    agenda, done = Agenda(), []
    agenda.add(3, 5, lambda: agenda.add(3, 0, lambda: done.append(("added", agenda.now))))
    agenda.add(3, 6, lambda: done.append(("waiting", agenda.now)))
    agenda.run(4, lambda: True)
    assert done == [("added", 3), ("waiting", 3)]


def test_a_run_that_is_stopped_within_an_instant_goes_on_from_there():
    agenda, done = Agenda(), []
    for priority in range(3):
        agenda.add(1, priority, partial(done.append, priority))
    agenda.run(9, lambda: not done)
    assert done == [0]
    agenda.run(9, lambda: True)
    assert done == [0, 1, 2]
