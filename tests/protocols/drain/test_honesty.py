import pytest

from protocols.drain.account import MB
from protocols.drain.honesty import HonestyCheck
from protocols.drain.look import Look
from protocols.drain.meter import Carry, Connection


@pytest.mark.parametrize(
    ("steps", "is_honest"),
    [
        ([(0, 0.0), (10, 0.09)], True),
        ([(0, 0.5), (10, 0.9)], True),  # it has other sources too
        ([(0, 0.0), (3, 0.03)], False),  # a trifle
        ([(0, 0.0), (10, 0.0)], False),
        ([(10, 0.9), (10, 0.9)], False),
        ([(0, 0.5), (10, 0.51)], False),
        ([(300, 0.0), (310, 0.1)], False),  # it has started again
    ],
)
def test_a_peer_must_take_a_share_and_show_it(steps, is_honest):
    honesty = HonestyCheck()
    for sent, progress in steps:
        peer = Connection("203.0.113.7", 1, sent * MB, 0, progress)
        found = honesty.look(Look("torrent", "film", 100 * MB, 100 * MB, MB, [peer], Carry.NEVER))
    assert found == ["203.0.113.7"] * is_honest
