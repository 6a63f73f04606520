import json
from dataclasses import asdict
from ipaddress import ip_network
from random import Random

import pytest

from tests.trustnode.api.served import served
from trustnode.blocklists import block_list
from trustnode.blocklists.block_list import BlockList


@pytest.fixture(params=["short", "long"])
def length(request, monkeypatch):
    if request.param == "long":
        monkeypatch.setattr(block_list, "MAX_PLAIN", 0)
    return request.param


async def test_a_ruling_names_the_source_and_nothing_is_published(node, make_node, listing):
    path = listing("203.0.113.0/24", "2001:db8::/32")
    await node.subscribe(path)
    await node.report("203.0.113.9", 1)
    for subject in ("203.0.113.9", "::ffff:203.0.113.9", "[2001:db8::1]:80", "2001:db8::/64"):
        ruling = await node.blocked(subject)
        assert (ruling.blocked, ruling.subscription, ruling.listed) == (True, str(path), None)
        assert str(path) in ruling.reason
    for subject in ("203.0.114.0", "203.0.112.0/23", "shop"):
        assert not (await node.blocked(subject)).blocked
    assert (node.lists, len(await node.ratings())) == ([], 1)
    async with make_node("friend", bootstrap=[node.address]) as friend:
        friend.pin(node.id)
        assert await friend.blocklist() == []


@pytest.mark.parametrize("seed", range(3))
async def test_the_list_agrees_with_each_ruling(node, listing, length, seed):
    random = Random(seed)
    blocks = [ip_network("203.0.113.0/26"), ip_network("2001:db8::/122")]
    expected = set()
    for name in "ab":
        picks = [(block, random.randrange(54)) for block in blocks for _ in range(4)]
        ranges = [[block[at + n] for n in range(random.randint(1, 10))] for block, at in picks]
        await node.subscribe(listing(*(f"{r[0]}-{r[-1]}" for r in ranges), name=name))
        expected.update(*ranges)
    for block in blocks:
        for bits in (4, 2, 0):
            allowed = ip_network(block[random.randrange(64)]).supernet(bits)
            node.allow(str(allowed))
            expected -= set(allowed)
    node.deny(str(denied := blocks[0][random.randrange(64)]))
    expected.add(denied)

    rulings = await node.blocklist()
    assert isinstance(rulings, BlockList if length == "long" else list)
    listed = [address for one in rulings for address in ip_network(one.subject[3:])]
    everyone = [*blocks[0], *blocks[1]]
    assert listed == [address for address in everyone if address in expected]
    assert listed == [one for one in everyone if (await node.blocked(str(one))).blocked]
    assert rulings == list(rulings) == [rulings[at - len(rulings)] for at in range(len(rulings))]
    assert rulings[1:4] == list(rulings)[1:4]


async def test_a_list_of_20000_rulings_is_a_plain_one(node, listing):
    await node.subscribe(listing(*(f"2001:db8::{2 * n:x}" for n in range(20_000))))
    assert isinstance(await node.blocklist(), list)
    node.deny("192.0.2.1")
    assert isinstance(await node.blocklist(), BlockList)


async def test_whole_private_networks_stay_open_but_on_a_local_network(node, make_node, listing):
    path = listing("9.0.0.0-11.0.0.0", "127.0.0.0/8", "192.168.1.7")
    assert (await node.subscribe(path))["spared"] == ["10.0.0.0/8", "127.0.0.0/8"]
    subjects = [ruling.subject for ruling in await node.blocklist()]
    assert subjects == ["ip:9.0.0.0/8", "ip:11.0.0.0", "ip:192.168.1.7"]
    async with make_node("lan", network="office.local") as lan:
        await lan.subscribe(path)
        assert (await lan.blocked("10.1.2.3")).blocked


async def test_the_routes(node, listing):
    source = str(listing("203.0.113.1-203.0.113.4", "what?", name='a "b".txt'))
    await node.report("203.0.113.4", 0)
    async with served(node) as api:

        async def get(query):
            return await api.send("GET", f"/v1/blocklist?{query}")

        before = await get("format=json&without_subscriptions=true")
        one = await api.ok("POST", "/v1/subscriptions", {"source": source})
        assert (one["entries"], one["skipped"]) == (1, 1)
        assert await api.ok("GET", "/v1/subscriptions") == [one]
        assert (await get("format=p2p")).body.splitlines() == [
            "trustnode subscribed:203.0.113.1-203.0.113.3",
            "trustnode distrusted:203.0.113.4-203.0.113.4",
        ]
        assert (await get("format=plain")).body == "203.0.113.1\n203.0.113.2/31\n203.0.113.4\n"
        whole = await get("format=json")
        assert whole.body == json.loads(json.dumps(await node.blocklist(), default=asdict))
        after = await get("format=json&without_subscriptions=true")
        assert (after.body, after.headers["ETag"]) == (before.body, before.headers["ETag"])
        node.allow("203.0.113.1")
        tags = {answer.headers["ETag"] for answer in (before, whole, await get("format=json"))}
        assert len(tags) == 3
        assert await api.ok("DELETE", f"/v1/subscriptions?source={source}") == []
        assert (await api.send("DELETE", f"/v1/subscriptions?source={source}")).status == 400
