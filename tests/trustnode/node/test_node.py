"""Node as an embedding program meets it, on real loopback sockets and plain asyncio."""

import asyncio
import logging
import signal
import socket
import threading
from dataclasses import dataclass
from math import inf, nan

import pytest

from tests.overlay.simulation import key_for, peer, simulated
from trustnode import InvalidInput, Model, NetworkError, Node, TrustnodeError, Verdict


def local(directory, *others, **settings):
    seeds = [other.address for other in others]
    settings = {"listen": "127.0.0.1:0", "bootstrap": seeds, "identity_work": 0} | settings
    return Node(directory, **settings)


def process_state():
    loggers = logging.getLogger(), logging.getLogger("trustnode")
    return (
        asyncio.all_tasks(),
        {thread for thread in threading.enumerate() if "asyncio" not in thread.name},
        [signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)],
        [list(logger.handlers) for logger in loggers],
        type(asyncio.get_event_loop_policy()),
    )


async def test_the_public_contract_and_nothing_left_behind(tmp_path):
    before = process_state()
    async with local(tmp_path / "a") as a, local(tmp_path / "b", a) as b:
        by_name = {"bootstrap": ["localhost:" + a.address.rpartition(":")[2]]}
        async with local(str(tmp_path / "c"), **by_name) as c:
            assert len(bytes.fromhex(c.id)) == 20
            for _ in range(3):
                assert (await a.report("good", 1.0)).replicas >= 2
                await b.report("bad", 0.0, at=1.7e9)
            ranked = await c.rank(["bad", "good", "unknown"])
            assert [(t.subject, t.raters, t.complete) for t in ranked] == [
                ("good", 1, True),
                ("unknown", 0, True),
                ("bad", 1, True),
            ]
            assert await c.choose(["bad", "good"]) == "good"
            assert await c.choose(["bad", "good"], strategy="proportional") in ("bad", "good")
            assert (await c.trust("good", context="music")).raters == 0
    assert process_state() == before
    with pytest.raises(TrustnodeError, match="not running"):
        await a.report("good", 1.0)


async def test_ipv6_and_ipv4_peers_meet_on_a_dual_stack_node(tmp_path):
    try:
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as probe:
            probe.bind(("::1", 0))
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    async with local(tmp_path / "both", listen="[::]:0") as both:
        port = both.address.rpartition(":")[2]
        async with (
            local(tmp_path / "6", listen="[::1]:0", bootstrap=[f"[::1]:{port}"]) as six,
            local(tmp_path / "4", bootstrap=[f"127.0.0.1:{port}"]) as four,
        ):
            assert (await six.report("bob", 1.0)).replicas == 2
            assert (await four.trust("bob")).raters == 1
            async with local(tmp_path / "a", six, listen="[::1]:0") as a:
                async with local(tmp_path / "b", a, listen="[::1]:0"):
                    receipt = await four.report("bob", 1.0)
                assert (receipt.replicas, "listen on [::]" in receipt.reason) == (0, True)


async def test_a_port_in_use_is_named_and_frees_the_directory(tmp_path):
    async with local(tmp_path / "a") as a:
        with pytest.raises(NetworkError, match="already in use"):
            await local(tmp_path / "b", listen=a.address).__aenter__()
        async with local(tmp_path / "b", a) as b:
            assert b.status()["peers"] == 1


@pytest.mark.parametrize("delay", [0, 0.002, 0.02, 0.2])
async def test_a_cancelled_start_leaves_nothing(tmp_path, delay):
    before = process_state()
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        node = local(tmp_path, bootstrap=[f"127.0.0.1:{silent.getsockname()[1]}"])
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(node.__aenter__(), delay)
    assert process_state() == before
    async with local(tmp_path):
        pass


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"listen": "7468"}, "HOST:PORT"),
        ({"listen": "::1:7468"}, r"\[IPv6\]:PORT"),
        ({"listen": "localhost:70000"}, "65535"),
        ({"bootstrap": ["host:0"]}, "real port"),
        ({"bootstrap": 5}, "list of HOST:PORT"),
        ({"network": ""}, "network's name"),
        ({"network_key": ""}, "network key"),
        ({"identity_work": -1}, "identity_work"),
        ({"identity_work": 200}, "identity_work"),
        ({"model": "nope"}, "unknown model"),
    ],
)
def test_bad_settings_are_named(tmp_path, settings, cause):
    with pytest.raises(InvalidInput, match=cause):
        Node(tmp_path, **settings)


@simulated
async def test_bad_input_is_named_and_nothing_is_recorded(net):
    node, _ = await net.grow(2)
    for cause, call in {
        "score must": lambda: node.report("bob", nan),
        "not 1.5": lambda: node.report("bob", 1.5),
        "not 'good'": lambda: node.report("bob", "good"),
        "is empty": lambda: node.report(" ", 1.0),
        "too long": lambda: node.report("é" * 129, 1.0),
        "themselves": lambda: node.report(node.id.upper(), 1.0),
        "in the future": lambda: node.report("bob", 1.0, at=net.now() + 3600),
        "Unix seconds": lambda: node.report("bob", 1.0, at=inf),
        "unknown model": lambda: node.trust("bob", model="nope"),
        "unknown parameter": lambda: node.trust("bob", model="runtrust", nope=1),
        "Ledger only": lambda: node.trust("bob", model="eigentrust"),
        "list of subjects": lambda: node.rank("bob"),
        "no subject": lambda: node.choose([]),
        "unknown strategy": lambda: node.choose(["bob"], strategy="worst"),
    }.items():
        with pytest.raises(InvalidInput, match=cause):
            await call()
    assert peer(node).store.journal.contexts() == []


@simulated
async def test_concurrent_reports_of_one_subject_all_count(net):
    nodes = await net.grow(10)
    receipts = await asyncio.gather(*(nodes[0].report("bob", float(n % 7 > 0)) for n in range(60)))
    assert [receipt.sequence for receipt in receipts] == list(range(1, 61))
    assert {receipt.reason for receipt in receipts} == {None}
    assert (await nodes[1].trust("bob", model="runtrust")).explanation["terms"]["ratings"] == 60


@simulated
async def test_a_cancelled_report_is_still_delivered(net):
    nodes = await net.grow(10)
    net.partition(nodes[:1])
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(nodes[0].report("bob", 1.0), 0.01)
    net.heal()
    await asyncio.sleep(5)
    assert (await nodes[1].trust("bob")).raters == 1


@simulated
async def test_closing_ends_the_calls_under_way(net):
    nodes = await net.grow(10)
    net.partition(nodes[:1])
    calls = [asyncio.create_task(c) for c in (nodes[0].report("bob", 1.0), nodes[0].trust("bob"))]
    await asyncio.sleep(0.01)
    await net.stop(nodes[0])
    for outcome in await asyncio.gather(*calls, return_exceptions=True):
        assert isinstance(outcome, TrustnodeError)
        assert "closed" in str(outcome)


@simulated
async def test_pins_and_presence_survive_a_restart(net):
    node, friend = await net.grow(2)
    node.pin(friend.id.upper())
    node.record_stay("home", 600)
    node.record_stay("work", 400)
    node.record_encounter("bob", "home", 300)
    node.record_encounter("bob", "work", 100)
    await net.stop(node)
    node = await net.restart(node)
    assert node.pinned == {friend.id}
    assert (await node.trust("bob", model="sttm")).value == pytest.approx(0.4)


@simulated
async def test_a_large_subject_is_computed_off_the_loop(net):
    @dataclass(frozen=True)
    class Spy(Model):
        async def evaluate(self, view, subject):
            return Verdict(len(await view.about(subject)) / 1000)

    node, _ = await net.grow(2)
    await peer(node).dht.store(key_for("bob"), [net.statement("bob") for _ in range(700)])
    host, offloaded = peer(node).host, []
    offload, host.offload = host.offload, lambda work: offloaded.append(work) or offload(work)
    assert (await node.trust("eve", model=Spy())).value == len(offloaded) == 0
    assert (await node.trust("bob", model=Spy())).value == 0.7
    assert offloaded


@simulated
async def test_a_query_reads_one_key_for_each_name_however_many_raters_are_pinned(net):
    node, *friends = await net.grow(11)
    for friend in friends:
        node.pin(friend.id)
    await friends[0].report("203.0.113.7:6881", 0.0)
    reader, asked = node.peer.reader, []
    read = reader.read_names

    def spy(kind, names, *more):
        asked.extend((kind, name) for name in names)
        return read(kind, names, *more)

    reader.read_names = spy
    assert (await node.trust("203.0.113.7")).raters == 1  # vantage asks for the friends' indexes
    assert asked[:2] == [("subject", "ip:203.0.113.7"), ("subject", node.id)]
    assert sorted(asked[2:]) == sorted(("rater", friend.id) for friend in friends)
    asked.clear()
    answers = await node.rank(["203.0.113.7", "ip:203.0.113.7:1", "198.51.100.1"], model="beta")
    assert [answer.raters for answer in answers] == [0, 1, 1]
    assert asked == [("subject", "ip:203.0.113.7"), ("subject", "ip:198.51.100.1")]


def test_a_plain_with_names_the_node_for_threads(tmp_path):
    with pytest.raises(TypeError, match=r"async with.*SyncNode"), local(tmp_path / "unmade"):
        pass
    assert not (tmp_path / "unmade").exists()


@pytest.mark.parametrize(
    "call",
    [
        lambda node: node.report("bob", 1.0),
        lambda node: node.trust("bob"),
        lambda node: node.rank(["bob"]),
        lambda node: node.choose(["bob"]),
        lambda node: node.blocked("bob"),
        lambda node: node.blocklist(),
        lambda node: node.__aexit__(None, None, None),
    ],
)
async def test_another_loop_is_refused_and_harms_nothing(tmp_path, call):
    async with local(tmp_path) as node:
        with pytest.raises(TrustnodeError, match=r"another event loop.*SyncNode"):
            await asyncio.to_thread(asyncio.run, call(node))
        assert (await node.report("bob", 1.0)).sequence == 1
