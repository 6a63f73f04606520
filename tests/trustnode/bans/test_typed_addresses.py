"""Every entry point reads an address as it is typed."""

from asyncio import sleep

import pytest

from tests.overlay.simulation import simulated
from trustnode import InvalidInput, Ledger

X, HOST, INSIDE = "ip:203.0.113.7", "ip:2001:db8:1:2::/64", "ip:2001:db8:1:2::9"
FORMS = ["203.0.113.7", "203.0.113.7:6881", "ip:203.000.113.007", "\ufeff203.0.113.7"]


@pytest.mark.parametrize("typed", FORMS)
@simulated
async def test_a_rating_and_an_entry_reach_the_address(net, typed):
    node, other = await net.grow(2)
    receipt = await node.report(typed, 0)
    assert (receipt.subject, receipt.warning) == (X, None)
    assert [ruling.subject for ruling in await node.blocklist()] == [X]
    assert [(t.subject, t.raters) for t in await other.rank(FORMS)] == [(f, 1) for f in FORMS]
    assert await other.choose([typed, "198.51.100.1:1"]) == "198.51.100.1:1"
    other.deny(typed)
    assert all([(await other.blocked(form)).blocked for form in FORMS])
    with pytest.raises(InvalidInput, match="deny list"):
        await other.choose(FORMS)
    other.unlist(FORMS[1])
    assert other.lists == []


def test_a_ledger_reads_addresses_as_a_node_does():
    ledger = Ledger("beta")
    for typed in FORMS:
        ledger.report("ann", typed, 0)
    ledger.report("203.0.113.7:1", "203.0.113.7:2", 1)  # a host's rating of itself
    trust = ledger.trust("bob", FORMS[1])
    assert (trust.subject, trust.raters, trust.evidence) == (FORMS[1], 1, len(FORMS))


@pytest.mark.parametrize(
    ("subject", "warning"),
    [
        *((wide, "never a range") for wide in ("203.0.113.0/24", "2001:db8::/48", "2001:db8::/80")),
        *((odd, "rated as a name") for odd in ("203.0.113.256", "Org:192.0.2.1-192.0.2.9")),
    ],
)
@simulated
async def test_a_rating_that_can_block_nothing_is_taken_with_a_warning(net, subject, warning):
    node = await net.add()
    assert warning in (await node.report(subject, 0)).warning
    assert (await node.trust(subject)).raters == 1
    assert await node.blocklist() == []


@pytest.mark.parametrize(("accused", "praised"), [(X, X), (HOST, INSIDE), (INSIDE, HOST)])
@simulated
async def test_own_good_ratings_acquit_an_address(net, accused, praised):
    me, friend = await net.grow(2)
    me.pin(friend.id)
    address = X if accused == X else INSIDE
    await friend.report(accused, 0)
    assert (await me.blocked(address)).blocked
    await me.report(praised, 1)
    assert (await me.blocked(address)).reason.startswith("you rated it good")
    assert (await me.blocked("2001:db8:1:2::8")).blocked == (accused == HOST)
    await sleep(3)
    listed = [ruling.subject for ruling in await me.blocklist()]
    assert len(listed) == (64 if accused == HOST else 0)
    assert "ip:2001:db8:1:2::8" in listed or accused != HOST


@pytest.mark.parametrize(("bad", "good"), [("default", "bittorrent"), ("bittorrent", "default")])
@pytest.mark.parametrize(("accused", "asked"), [(X, X), (HOST, INSIDE), ("10.0.0.1", "10.0.0.1")])
@simulated
async def test_it_is_never_said_that_no_friend_rated_it_bad_when_one_did(
    net, bad, good, accused, asked
):
    me, *friends = await net.grow(4)
    for friend in friends[1:]:
        await friend.report(asked, 1, context=good)
        me.pin(friend.id)
    assert "neither" in (await me.blocked(asked)).reason or accused == "10.0.0.1"
    await friends[0].report(accused, 0, context=bad, at=net.now() - 20 * 86_400)
    me.pin(friends[0].id)
    assert "neither" not in (await me.blocked(asked)).reason


@simulated
async def test_a_range_or_a_line_of_a_list_is_denied_and_taken_off_whole(net):
    node = await net.add()
    node.deny("Some Org:203.0.113.4-203.0.113.8")
    assert [entry.target for entry in node.lists] == ["ip:203.0.113.4/30", "ip:203.0.113.8"]
    node.unlist("203.0.113.4 - 203.0.113.8")
    assert node.lists == []
