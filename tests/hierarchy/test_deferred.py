import copy
import pickle

from rtoloop.hierarchy.deferred import Deferred


def test_it_is_computed_once_and_only_when_asked_for():
    calls = []
    deferred = Deferred(lambda: calls.append("call") or 42)
    assert not calls
    assert [deferred.value, deferred.value, len(calls)] == [42, 42, 1]


def test_a_copy_or_a_pickle_has_the_value():
    assert pickle.loads(pickle.dumps(Deferred(lambda: 42))).value == 42
    assert copy.deepcopy(Deferred(lambda: 42)).value == 42
