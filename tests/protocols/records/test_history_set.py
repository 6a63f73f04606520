from random import Random
from time import process_time

from protocols.records.history import EMPTY
from protocols.records.history_set import HistorySet, most_recent
from protocols.records.retraction import retraction_of


def test_a_bounded_set_keeps_those_rated_last():
    random, bounded, every = Random(1), HistorySet(), {}
    for second in range(3000):
        name = str(random.randrange(random.choice([3, 40])))
        history = every.get(name, EMPTY).extend(random.random(), second // 3)
        if random.random() < 0.2:
            history = history.extend_all([retraction_of(("default", name), history)])
        every[name] = history
        bounded.put(name, history, most=10)
        expected = most_recent(every, 10)
        assert (bounded, bounded.whole) == (expected, expected.whole)


def test_a_flood_of_subjects_does_not_search_the_full_set_for_each():
    history_set, started = HistorySet(), process_time()
    for second in range(30_000):
        history_set.put(str(second), EMPTY.extend(0.0, second), most=10_000)
    assert process_time() - started < 3
    assert history_set.keys() == set(map(str, range(20_000, 30_000)))


def test_only_a_changed_history_is_derived_again():
    once, computed = EMPTY.extend(1.0, 1.0), []

    def count(name, history):
        computed.append(name)
        return name, history.ratings

    history_set = HistorySet({"ann": once, "bob": once})
    assert history_set.derive_each("key", count) == [("ann", 1), ("bob", 1)]
    history_set.put("bob", once.extend(0.0, 2.0))
    history_set.put("cy", EMPTY.extend(1.0, 3.0), most=2)
    assert history_set.derive_each("key", count) == [("bob", 2), ("cy", 1)]
    assert history_set.derive_each("key", count) == [("bob", 2), ("cy", 1)]
    assert computed == ["ann", "bob", "bob", "cy"]
    assert history_set.derive_each("other key", lambda name, _: name) == ["bob", "cy"]
