"""Holds libtorrent, on loopback, and its stand-in for virtual time to the same behaviour."""

import socket
import sys
import weakref
from asyncio import sleep
from importlib.util import find_spec

import pytest

from overlay.host import NO_DISCOVERY
from overlay.nat.bittorrent_dht import FetchedItem, FinishedPut, LibtorrentDht, require_libtorrent
from overlay.nat.outside_address import _PING, _SEEN
from protocols.errors import InvalidInput
from protocols.membership.rendezvous import NatKind, knock_slots, pair_slots
from tests.overlay.nat.memory_dht import MemoryDht, pong
from tests.overlay.simulation import simulated
from tests.protocols.membership.signing import NOW, ticket, who
from tests.waiting import until, wait_until
from trustnode import Node

NOTE = pair_slots(who("ann"), who("bob").public)[0].to_read(NOW)
KNOCK = knock_slots(ticket("ann"), who("key").key.private_bytes_raw())[0].to_read(NOW)


@pytest.fixture
def nodes():
    """The addresses of a DHT on loopback."""
    lt = pytest.importorskip("libtorrent")
    quiet = dict.fromkeys(["enable_lsd", "enable_upnp", "enable_natpmp"], False)
    ips = [f"127.0.{number}.1" for number in range(1, 5)]
    sessions = [
        lt.session(quiet | {"listen_interfaces": f"{ip}:0", "dht_bootstrap_nodes": ""})
        for ip in ips
    ]
    found = [(ip, wait_until(one.listen_port)) for ip, one in zip(ips, sessions, strict=True)]

    def knows_the_others():
        for address in found[1:]:
            sessions[0].add_dht_node(address)
        state = sessions[0].save_state(lt.save_state_flags_t.save_dht_state)
        return len(state.get(b"dht state", {}).get(b"nodes", ())) == len(found) - 1

    wait_until(knows_the_others, every=0.3)
    yield found
    sessions.clear()


async def started(make, ip, router):
    session = make(ip, [router])
    await until(session.nodes)
    return session


async def stored(session, *items):
    """Puts them all at once."""
    for slot, value in items:
        session.put(slot, value)
    done = []
    await until(lambda: done.extend(session.news()) or len(done) == len(items), 120)
    assert all(isinstance(event, FinishedPut) and event.copies for event in done)
    assert {event.public for event in done} == {slot.public for slot, _ in items}


async def fetched(session, slot):
    session.get(slot.public)
    return await until(session.news)


async def items_are_signed_and_found(make, nodes):
    writer, reader = [await started(make, f"127.0.{n}.1", nodes[0]) for n in (20, 21)]
    assert set(reader.nodes()) <= set(nodes)
    reader.get(bytes(32))
    await stored(writer, (KNOCK, b"\xff\0first"), (NOTE, b"second"))
    assert await fetched(reader, KNOCK) == [FetchedItem(KNOCK.public, 1, b"\xff\0first")]
    assert await fetched(reader, NOTE) == [FetchedItem(NOTE.public, 1, b"second")]


async def numbers_go_on_after_a_restart_and_two_puts_at_once_take_the_same(make, nodes):
    await stored(await started(make, "127.0.20.1", nodes[0]), (NOTE, b"before"))
    writer = await started(make, "127.0.21.1", nodes[0])
    await stored(writer, (NOTE, b"one"), (NOTE, b"other"))
    assert {item.sequence for item in await fetched(writer, NOTE)} == {2}


@pytest.mark.slow
async def test_libtorrent_keeps_items(nodes):
    await items_are_signed_and_found(LibtorrentDht, nodes)


@pytest.mark.slow
async def test_libtorrent_numbers_items(nodes):
    await numbers_go_on_after_a_restart_and_two_puts_at_once_take_the_same(LibtorrentDht, nodes)


@pytest.mark.parametrize(
    "behaviour",
    [
        items_are_signed_and_found,
        numbers_go_on_after_a_restart_and_two_puts_at_once_take_the_same,
    ],
)
@simulated
async def test_the_stand_in_does_the_same(net, behaviour):
    dht = MemoryDht(net)
    await behaviour(dht.session, dht.nodes)


def test_both_say_where_a_ping_came_from(nodes):
    ping = _PING % (bytes(range(20)), b"abcd")
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.30.1", 0))
        udp.settimeout(60)
        udp.sendto(ping, nodes[0])
        real, made_up = udp.recv(1500), pong(ping, udp.getsockname())
    assert real[:13] == made_up[:13] and _SEEN.search(real)
    assert b"1:t4:abcd" in real and b"1:t4:abcd" in made_up


def test_the_session_does_nothing_but_the_dht_and_knows_only_our_routers(nodes):
    settings = LibtorrentDht("127.0.0.1", nodes[:1])._session.get_settings()
    assert settings["dht_bootstrap_nodes"] == f"127.0.1.1:{nodes[0][1]}"
    assert not any(settings[f"enable_{name}"] for name in ("lsd", "upnp", "natpmp"))


async def test_a_node_learns_its_address_and_ends_its_session(nodes, tmp_path):
    router = f"127.0.1.1:{nodes[0][1]}"
    async with Node(tmp_path, listen="127.0.0.1:0", identity_work=0, dht_routers=router) as node:
        await node.invite(anywhere=True)
        rendezvous = node.peer.rendezvous
        assert await until(lambda: rendezvous.outside) == node.peer.links.bound
        assert rendezvous.nat is NatKind.OPEN
        session = weakref.ref(rendezvous._access._board.dht)
    assert session() is None


@pytest.mark.skipif(not find_spec("libtorrent"), reason="libtorrent is not installed")
@pytest.mark.parametrize("may_discover", [False, True])
@simulated
async def test_libtorrents_own_router_is_left_alone_in_tests_and_on_loopback(net, may_discover):
    node = await net.add(listen="127.0.0.1:7468")
    node.peer.host.may_discover = may_discover  # it resolves no name in any case
    await node.invite(anywhere=True)
    await sleep(1)
    assert ("loopback" if may_discover else NO_DISCOVERY) in node.peer.rendezvous.problem


@simulated
async def test_a_missing_libtorrent_is_named(net, monkeypatch):
    node = await net.add()
    await node.peer.membership.issue(1, 3600, anywhere=True)
    monkeypatch.setitem(sys.modules, "libtorrent", None)
    await sleep(1)
    assert "needs libtorrent" in node.peer.rendezvous.problem
    with pytest.raises(InvalidInput, match=r"pip install '.\[bittorrent\]'"):
        require_libtorrent()
