"""Web seeds and gateways: the two cases in which an address does not name a peer."""

import asyncio
import re
from contextlib import AsyncExitStack, suppress
from urllib.parse import parse_qs, urlsplit

import libtorrent as lt
import pytest

from tests.trustnode.bittorrent.guard.hosting import add, download, filtered, rated
from tests.waiting import until
from trustnode import Node
from trustnode.bittorrent import Guard
from trustnode.bittorrent.guard.senders import BY_PORT, Senders

PIECE = 65536
ODD_ID = b"\xc3\xa9" * 10  # a peer ID that could be random


@pytest.fixture
async def serve():
    """Starts a TCP server on a host. It stops with the test."""
    async with AsyncExitStack() as stack:

        async def start(host, talk):
            async def connected(reader, writer):
                stack.callback(writer.close)
                with suppress(OSError, EOFError, asyncio.CancelledError):
                    await talk(reader, writer)
                writer.close()

            server = await asyncio.start_server(connected, host, 0)
            stack.callback(server.close)
            return server.sockets[0].getsockname()

        yield start


def mirror(data):
    """Speaks BEP 19 and BEP 17 for a torrent of one file."""

    async def talk(reader, writer):
        while request := (await reader.readuntil(b"\r\n\r\n")).decode():
            if asked := re.search(r"Range: bytes=(\d+)-(\d+)", request):
                first, last = map(int, asked.groups())
                status = f"206 Partial\r\nContent-Range: bytes {first}-{last}/{len(data)}"
            else:
                query = parse_qs(urlsplit(request.split()[1]).query)
                first, last = map(int, query.get("ranges", [f"0-{PIECE - 1}"])[0].split("-"))
                first += int(query["piece"][0]) * PIECE
                last += int(query["piece"][0]) * PIECE
                status = "200 OK"
            body = data[first : last + 1]
            writer.write(
                f"HTTP/1.1 {status}\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body
            )

    return talk


def redirect(host, port):
    async def talk(reader, writer):
        path = (await reader.readuntil(b"\r\n\r\n")).split()[1].decode().partition("?")[0]
        head = f"HTTP/1.1 302 Found\r\nLocation: http://{host}:{port}{path}\r\nContent-Length: 0"
        writer.write(head.encode() + b"\r\n\r\n")
        await reader.read()

    return talk


def relay(peer):
    async def pipe(reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)
                await writer.drain()
        writer.close()

    async def talk(reader, writer):
        far_reader, far_writer = await asyncio.open_connection(*peer)
        await asyncio.gather(pipe(reader, far_writer), pipe(far_reader, writer))

    return talk


@pytest.mark.parametrize(
    ("adding", "redirected", "intact", "late"),
    [
        ("add_url_seed", False, True, False),
        ("add_url_seed", True, False, True),
        ("add_http_seed", False, False, False),
        pytest.param("add_url_seed", False, False, False, marks=pytest.mark.slow),
        pytest.param("add_url_seed", False, False, True, marks=pytest.mark.slow),
        pytest.param("add_http_seed", True, True, True, marks=pytest.mark.slow),
    ],
)
async def test_a_web_seed_is_never_rated_or_blocked(
    swarm, network, session, serve, adding, redirected, intact, late
):
    content = swarm.content_of({"file": PIECE}, "v1", PIECE)
    server = await serve(swarm.host(), mirror(content.files["file"] if intact else bytes(PIECE)))
    host, port = await serve(swarm.host(), redirect(*server)) if redirected else server
    async with Guard(network.nodes[0], session, pop_alerts=not late) as guard:
        handle = add(session, content, swarm.folder(), [])
        getattr(handle, adding)(f"http://{host}:{port}/")
        await until(lambda: is_over(handle))
        guard.observe(session.pop_alerts())
        await guard.flush()
        assert not filtered(session, server[0])
    assert await rated(network.nodes[0]) == {}
    assert not any(one.good_bytes or one.corrupt_pieces for one in guard.peers.values())


def is_over(handle):
    status = handle.status()
    return (status.is_seeding or status.total_failed_bytes) and not status.num_peers


@pytest.mark.parametrize("late", [False, True], ids=["seen connected", "seen once it has gone"])
async def test_a_poisoner_cannot_pass_for_a_web_seed(swarm, session, serve, late):
    content = swarm.content_of({"file": PIECE}, "v1", PIECE)
    asked = asyncio.Event()

    async def poison(reader, writer):
        """Has the one piece, unchokes, and answers with zeros or not at all."""
        handshake = await reader.readexactly(68)
        writer.write(handshake[:20] + bytes(8) + handshake[28:48] + ODD_ID)
        writer.write(b"\0\0\0\2\5\x80" + b"\0\0\0\1\1")
        while True:
            message = await reader.readexactly(int.from_bytes(await reader.readexactly(4)))
            if message[:1] == b"\6":
                asked.set()
            if message[:1] == b"\6" and late:
                block = b"\7" + message[1:9] + bytes(int.from_bytes(message[9:]))
                writer.write(len(block).to_bytes(4) + block)

    poisoner = await serve(swarm.host(), poison)
    plain = {"enable_outgoing_utp": False, "out_enc_policy": int(lt.enc_policy.disabled)}
    session.apply_settings(plain)
    session.apply_settings({"alert_mask": lt.alert_category.block_progress})
    handle = add(session, content, swarm.folder(), [poisoner])
    await until(lambda: is_over(handle) if late else asked.is_set())
    requests = [a for a in session.pop_alerts() if isinstance(a, lt.block_downloading_alert)]
    assert set(map(Senders(shares_private=True).name_of, requests)) == {poisoner[0]}


@pytest.fixture
async def node(tmp_path):
    """In a network that does not rate private addresses."""
    async with Node(tmp_path / "node", listen="127.0.0.1:0", identity_work=0) as running:
        yield running


async def test_a_poisoner_shuts_out_nobody_else_behind_its_gateway(swarm, node, serve):
    poisoned = swarm.content(300_000)
    other = swarm.content(300_000)
    gateway = swarm.host()
    poisoner = await serve(gateway, relay(await swarm.seeder(poisoned, corrupt=1)))
    honest = await serve(gateway, relay(await swarm.seeder(poisoned, other)))
    session = await swarm.session(swarm.host(), enable_outgoing_utp=False)
    async with Guard(node, session, pop_alerts=True) as guard:
        first = add(session, poisoned, swarm.folder(), [poisoner])
        await until(lambda: session.get_settings()[BY_PORT])
        first.connect_peer(honest)
        second = add(session, other, swarm.folder(), [honest])
        await until(lambda: first.status().is_seeding and second.status().is_seeding)
        assert not guard.refuses(gateway)
    assert guard.peers.keys() == {gateway}
    assert guard.peers[gateway].corrupt_ports == {poisoner[1]}
    assert guard.peers[gateway].good_bytes >= 600_000
    assert await rated(node) == {}
    assert not session.get_settings()[BY_PORT]


@pytest.mark.slow
async def test_a_download_gives_up_on_a_private_poisoner_at_once(swarm, node, session, tmp_path):
    content = swarm.content(300_000)
    peers = [await swarm.seeder(content, corrupt=1)]
    async with Guard(node, session) as guard:
        fetching = download(session, guard, content.torrent, tmp_path / "out", peers)
        assert "has sent corrupt data" in (await fetching.run()).problem
    assert await rated(node) == {}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["v1", "v2", "hybrid"])
async def test_a_download_tells_apart_two_peers_behind_one_gateway(
    swarm, node, serve, tmp_path, kind
):
    content = swarm.content(1_000_000, kind)
    gateway = swarm.host()
    seeders = [await swarm.seeder(content, corrupt=share) for share in (1, 0)]
    peers = [await serve(gateway, relay(seeder)) for seeder in seeders]
    session = await swarm.session(swarm.host(), enable_outgoing_utp=False)
    async with Guard(node, session) as guard:
        fetching = download(session, guard, content.torrent, tmp_path / "out", peers)
        assert (await fetching.run()).complete
    assert content.is_intact_in(tmp_path / "out")
    assert peers[1][1] not in guard.peers[gateway].corrupt_ports
