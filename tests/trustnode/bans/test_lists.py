import time

import pytest

from protocols.addresses import network_of, subject_of
from protocols.hosts import host_of
from trustnode import InvalidInput, Ledger, Node, TrustnodeError
from trustnode.blocklists.lists import targets_in


@pytest.fixture
async def node(tmp_path):
    async with Node(tmp_path, listen="127.0.0.1:0", identity_work=0) as running:
        yield running


@pytest.mark.parametrize(
    ("given", "target"),
    [
        ("203.0.113.7", "ip:203.0.113.7"),
        (" IP:203.0.113.7/32 ", "ip:203.0.113.7"),
        ("203.0.113.7/24", "ip:203.0.113.0/24"),
        ("::ffff:203.0.113.7", "ip:203.0.113.7"),
        ("ip:::ffff:203.0.113.0/120", "ip:203.0.113.0/24"),
        ("[2001:DB8::1]", "ip:2001:db8::1"),
        ("fe80::1%eth0", "ip:fe80::1"),
        ("AB" * 20, "ab" * 20),
        ("Seller 1.2", "Seller 1.2"),
    ],
)
def test_a_target_has_one_spelling(given, target):
    assert targets_in(given) == [target]


@pytest.mark.parametrize(
    "typo",
    ["1.2.3.256", "1.2.3.0/33", "ip:nonsense", "1.2.3.4:x", "1.2.3.*", "10.0/8", "::/129"],
)
def test_a_mistyped_address_is_refused(typo):
    with pytest.raises(InvalidInput, match="neither an IP address"):
        targets_in(typo)


@pytest.mark.parametrize(
    ("address", "host"),
    [
        ("::ffff:203.0.113.7", "ip:203.0.113.7"),
        ("2001:db8:1:2:aaaa::1", "ip:2001:db8:1:2::/64"),
        ("2001:0:4136:e378::1", "ip:2001:0:4136:e378::1"),  # Teredo
        ("64:ff9b::cb00:7107", "ip:64:ff9b::cb00:7107"),  # NAT64: its /64 is all of IPv4
        ("::1", "ip:::1"),
    ],
)
def test_addresses_are_grouped_by_host(address, host):
    assert subject_of(host_of(network_of(address))) == host


async def test_lists_decide_the_order_and_leave_the_value(node):
    ledger, now = Ledger(), time.time()
    for subject, score in (("ip:203.0.113.7", 1), ("plain", 0.8), ("bad", 0)):
        await node.report(subject, score, at=now)
        ledger.report(node.id, subject, score, at=now)
    node.deny("203.0.113.0/24")
    node.allow("bad")
    ranked = await node.rank(["ip:203.0.113.7", "plain", "bad"], at=now)
    assert [(t.subject, t.listed) for t in ranked] == [
        ("bad", "allow"),
        ("plain", None),
        ("ip:203.0.113.7", "deny"),
    ]
    assert [t.value for t in ranked] == [
        ledger.trust(node.id, t.subject, at=now).value for t in ranked
    ]
    for strategy in ["best"] + ["proportional"] * 10:
        assert await node.choose(["ip:203.0.113.7", "plain"], strategy=strategy) == "plain"
        assert await node.choose(["bad", "plain"], strategy=strategy) == "bad"
    with pytest.raises(InvalidInput, match="all are on the deny list"):
        await node.choose(["ip:203.0.113.7"])


async def test_the_most_specific_entry_wins(node):
    node.deny("203.0.113.0/29", note="a hoster")
    node.allow("203.0.113.0/30")
    node.deny("203.0.113.1")
    blocked = [n for n in range(10) if (await node.blocked(f"::ffff:203.0.113.{n}")).blocked]
    assert blocked == [1, 4, 5, 6, 7]
    assert [r.subject for r in await node.blocklist()] == ["ip:203.0.113.1", "ip:203.0.113.4/30"]
    reason = (await node.blocked("ip:203.0.113.5")).reason
    assert reason == "ip:203.0.113.0/29 is on your deny list (a hoster)"


async def test_entries_survive_a_restart_and_expire(tmp_path):
    node = Node(tmp_path, listen="127.0.0.1:0", identity_work=0)
    async with node:
        node.allow("a")
        node.deny("a", note="moved")
        node.deny("b", expires=time.time() + 100)
        node.deny("c")
        node.unlist("c")
    with pytest.raises(TrustnodeError, match="not running"):
        node.deny("d")
    async with node:
        entries = [(e.list, e.target, e.note) for e in node.lists]
        assert entries == [("deny", "a", "moved"), ("deny", "b", "")]
        assert (await node.blocked("b")).blocked
        node.parts.bans.lists._clock = lambda: time.time() + 101
        assert not (await node.blocked("b", at=time.time() + 101)).blocked
        assert [entry.target for entry in node.lists] == ["a"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"expires": 3600}, "in the past"), ({"expires": "soon"}, "Unix"), ({"note": 1}, "note")],
)
async def test_a_bad_entry_changes_nothing(node, options, cause):
    with pytest.raises(InvalidInput, match=cause):
        node.deny("a", **options)
    assert node.lists == []
