from protocols.records.history import EMPTY
from protocols.records.shelf import Shelf


def test_only_a_changed_history_is_derived_again():
    once, computed = EMPTY.extend(1.0, 1.0), []

    def count(name, history):
        computed.append(name)
        return name, history.ratings

    shelf = Shelf({"ann": once, "bob": once})
    assert shelf.derive_each("key", count) == [("ann", 1), ("bob", 1)]
    shelf.put("bob", once.extend(0.0, 2.0))
    shelf.put("cy", EMPTY.extend(1.0, 3.0), most=2)
    assert shelf.derive_each("key", count) == [("bob", 2), ("cy", 1)]
    assert shelf.derive_each("key", count) == [("bob", 2), ("cy", 1)]
    assert computed == ["ann", "bob", "bob", "cy"]
    assert shelf.derive_each("other key", lambda name, _: name) == ["bob", "cy"]
