import time

import pytest
from aiohttp.test_utils import TestClient, TestServer

from protocols.limits import CONVICTION_LASTS, DAY
from trustnode import Node
from trustnode.api.server import make_app
from trustnode.blocklists.formats import render
from trustnode.lab.local_network import local_network

SIGNED_IN = {"Authorization": "Bearer secret"}


async def rate(node, score, *addresses, **options):
    for address in addresses:
        await node.report(f"ip:{address}", score, **{"context": "bittorrent", **options})


async def listed(node, **options):
    return render(await node.blocklist(**options), "plain").split()


@pytest.fixture
async def node(tmp_path):
    async with Node(tmp_path, listen="127.0.0.1:0", identity_work=0) as running:
        yield running


@pytest.fixture
async def api(node):
    async with TestClient(TestServer(make_app(node, "secret"))) as client:
        yield client


async def test_it_finds_what_friends_accuse_without_having_met_it():
    async with local_network(4) as network:
        copycat, vouched, pinned, stranger = network.nodes
        me = await network.add(client=True)
        for rater in (me, copycat):
            await rate(rater, 1, "192.0.2.1", "192.0.2.2", "192.0.2.3")
        me.pin(pinned.id)
        await pinned.vouch(vouched.id)
        await rate(me, 0, "203.0.113.1")
        await rate(vouched, 0, "203.0.113.2")
        await rate(pinned, 0, "203.0.113.3", "198.51.100.0/24", "2001:db8::/48", "nonsense")
        await rate(pinned, 0, "203.0.113.4", at=time.time() - 31 * DAY)
        await rate(stranger, 0, "203.0.113.5")
        await rate(copycat, 0, "203.0.113.6")
        assert await listed(me) == ["203.0.113.1", "203.0.113.2", "203.0.113.3"]
        assert not (await me.blocked("ip:198.51.100.0/24")).blocked


async def test_what_others_say_of_a_private_address_is_ignored_on_a_public_network(node, tmp_path):
    settings = {"listen": "127.0.0.1:0", "identity_work": 0, "bootstrap": [node.address]}
    async with Node(tmp_path / "friend", **settings) as friend:
        node.pin(friend.id)
        await rate(friend, 0, "192.168.1.1", "203.0.113.1")
        await rate(node, 0, "192.168.1.2")
        assert await listed(node) == ["192.168.1.2", "203.0.113.1"]
        assert "private" in (await node.blocked("ip:192.168.1.1")).reason


async def test_an_ipv6_block_covers_one_64_less_what_is_allowed(node):
    await rate(node, 0, "2001:db8:1:2::/64")
    assert (await node.blocked("ip:2001:db8:1:2:aaaa::1")).blocked
    assert not (await node.blocked("ip:2001:db8:1:3::1")).blocked
    node.allow("2001:db8:1:2::/65")
    assert not (await node.blocked("ip:2001:db8:1:2::1")).blocked
    assert await listed(node) == ["2001:db8:1:2:8000::/65"]


async def test_plain_reports_count_unless_a_context_is_named(node):
    await rate(node, 0, "203.0.113.1", context="default")
    await rate(node, 0, "203.0.113.2", context="mail")
    assert await listed(node) == ["203.0.113.1"]
    assert await listed(node, context="mail") == ["203.0.113.2"]
    assert await listed(node, context="bittorrent") == []


async def test_each_block_leaves_the_list_as_it_lapses(node, monkeypatch):
    async def listed_after(minutes):
        monkeypatch.setattr(node.peer.host, "time", lambda: now + 60 * minutes)
        return [int(address.split(".")[0]) for address in await listed(node)]

    async def convict(minutes):
        at = now - CONVICTION_LASTS + 60 * minutes
        await rate(node, 0, f"{minutes}.0.0.1", cause="drain", at=at)

    now = time.time()
    for minutes in (20, 50, 90):
        await convict(minutes)
    assert await listed_after(0) == [20, 50, 90]
    await convict(30)
    lists = [await listed_after(minutes) for minutes in (19, 21, 31, 89, 91)]
    assert lists == [[20, 30, 50, 90], [30, 50, 90], [50, 90], [90], []]


async def test_formats(node):
    await rate(node, 0, "2001:db8::/64", "::ffff:203.0.113.7")
    node.deny("9.0.0.0/8", note="private: words,\nhere")
    node.deny("a name")
    rulings = await node.blocklist()
    assert render(rulings, "dat").splitlines() == [
        "9.0.0.0 - 9.255.255.255 , 000 , trustnode denied",
        "203.0.113.7 - 203.0.113.7 , 000 , trustnode distrusted",
        "2001:db8:: - 2001:db8::ffff:ffff:ffff:ffff , 000 , trustnode distrusted",
    ]
    assert render(rulings, "p2p").splitlines() == [
        "trustnode denied:9.0.0.0-9.255.255.255",
        "trustnode distrusted:203.0.113.7-203.0.113.7",
    ]
    assert render(rulings, "plain") == "9.0.0.0/8\n203.0.113.7\n2001:db8::/64\n"


async def test_the_token_in_the_url_opens_the_list_alone_and_can_be_revoked(node, api, tmp_path):
    node.deny("203.0.113.7")
    first = await api.get("/v1/blocklist?format=plain", headers=SIGNED_IN)
    url = first.headers["Content-Location"]
    token = url.rpartition("token=")[2]
    assert await (await api.get(url)).text() == "203.0.113.7\n"
    for path, status in {
        "/v1/blocklist": 401,
        "/v1/blocklist?token=é": 401,
        "/v1/blocklist?token=secret": 401,
        f"/v1/blocklist?token={token}&format=json": 403,
        f"/v1/blocklist?token={token}&format=xml": 400,
        f"/v1/lists?token={token}": 401,
    }.items():
        assert (await api.get(path)).status == status, path
    assert (await api.get("/v1/lists", headers={"Authorization": f"Bearer {token}"})).status == 401
    (tmp_path / "blocklist-token").unlink()
    assert (await api.get(url)).status == 401


async def test_the_list_routes(api):
    async def call(method, path, body=None):
        response = await api.request(method, path, json=body, headers=SIGNED_IN)
        return response.status, await response.json()

    entry = {"list": "deny", "target": "ip:203.0.113.0/24", "note": "", "expires": None}
    assert await call("POST", "/v1/lists", entry) == (200, [entry])
    assert (await call("POST", "/v1/blocked", {"subject": "ip:203.0.113.9"}))[1]["blocked"]
    for wrong in ({"list": []}, {"target": 7}, {"expires": 5}, {"note": {}}, {"note": "x" * 501}):
        assert (await call("POST", "/v1/lists", entry | wrong))[0] == 400
    assert await call("DELETE", "/v1/lists?target=203.0.113.0/24") == (200, [])


async def test_an_unchanged_list_is_not_sent_again(node, api):
    async def get(tag, query="format=json&without_subscriptions=true"):
        headers = SIGNED_IN | {"If-None-Match": tag}
        response = await api.get(f"/v1/blocklist?{query}", headers=headers)
        return None if response.status == 304 else await response.read(), response.headers["ETag"]

    content, empty = await get('"none"')
    assert content == b"[]"
    assert await get(empty) == (None, empty)
    await rate(node, 0, "203.0.113.1")
    content, tag = await get(empty)
    assert b"203.0.113.1" in content
    assert await get(tag) == (None, tag)
    assert (await get(tag, "format=plain"))[0] == b"203.0.113.1\n"
    node.allow("203.0.113.1")
    assert (await get(tag))[0] == b"[]"


async def test_a_long_list_counts_and_indexes_the_pieces_of_a_range(node, monkeypatch):
    await node.record_honest(["203.0.113.77"])
    await rate(node, 0, "203.0.113.1", "203.0.113.2", "203.0.113.3", "192.0.2.9", cause="drain")
    plain = await node.blocklist()
    monkeypatch.setattr("trustnode.blocklists.block_list.MAX_PLAIN", 0)
    lazy = await node.blocklist()
    assert not isinstance(lazy, list)
    assert len(lazy) == 1 + 8  # the lone host, and a /24 without one of its addresses
    assert lazy[:] == plain
