from itertools import chain

import pytest

from protocols.limits import K
from protocols.wire.messages import REFERRALS, FindValueReply, pack
from protocols.wire.packets import MAX_PLAINTEXT
from protocols.wire.shares import MOST_SHARED, slots_in_share


def briefs(count, size):
    return [(1000.0 - n, f"rater-{n}", size) for n in range(count)]


def test_the_shares_of_a_small_set_have_each_statement_once():
    shares = [slots_in_share(briefs(20, 190), number, 0.0) for number in range(K)]
    assert list(chain(*shares)) == [f"rater-{n}" for n in range(20)]


def test_a_little_news_is_sent_twice_and_what_the_reader_has_is_not():
    shares = [slots_in_share(briefs(20, 190), number, 998.0) for number in range(K)]
    assert list(chain(*shares)) == ["rater-0", "rater-1"] * 2


def test_a_share_fits_a_reply_beside_ipv6_contacts():
    for size in range(180, 1201):
        share = [bytes(size) for _ in slots_in_share(briefs(MOST_SHARED, size), 0, 0.0)]
        reply = FindValueReply([bytes(38)] * REFERRALS, bytes(16), 16_384, share)
        assert len(pack(0, reply)) <= MAX_PLAINTEXT


@pytest.mark.parametrize("number", [-1, K, 2**63])
def test_a_share_that_does_not_exist_is_empty(number):
    assert slots_in_share(briefs(20, 190), number, 0.0) == []
