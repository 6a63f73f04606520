"""What the overlay assumes of the path between two nodes."""

import asyncio
import socket

import pytest

from overlay.host import Host
from protocols.limits import MAX_DATAGRAM, SAFE_DATAGRAM
from protocols.wire.messages import TAGS_PER_PAGE, StoreRequest
from tests.overlay.simulation import key_for, peer, simulated


@pytest.mark.parametrize("raters", [TAGS_PER_PAGE - 1, 400])
@simulated
async def test_everything_fits_the_smallest_mtu_of_ipv6(net, raters):
    sizes = set()
    net.tap = lambda packet, source, target: sizes.add(len(packet))
    nodes = await net.grow(3)
    statements = [net.statement("bob", [1.0] * (1 + n % 7)) for n in range(raters)]
    await peer(nodes[0]).dht.store(key_for("bob"), statements)
    for n in range(40):
        await nodes[0].report("s" * 256, n % 2, context="c" * 64)
    await asyncio.gather(*(nodes[0].report(f"s{n}", 1) for n in range(70)))
    newcomer = await net.add()
    await asyncio.sleep(5)
    for _ in range(2):
        await newcomer.rank([f"s{n}" for n in range(70)], model="beta")
    assert (await newcomer.trust("bob", model="beta")).raters == raters
    assert (await newcomer.trust("s" * 256, model="beta", context="c" * 64)).evidence == 40
    assert SAFE_DATAGRAM - 30 < max(sizes) <= SAFE_DATAGRAM


@simulated
async def test_longer_datagrams_are_still_accepted(net):
    one, other = await net.grow(2)
    sizes = set()
    net.tap = lambda packet, source, target: sizes.add(len(packet))
    for padding in range(1235, 1241):
        assert await peer(one).rpc.call(peer(other).me, StoreRequest(False, [bytes(padding - 1)]))
    assert MAX_DATAGRAM - 4 <= max(sizes) <= MAX_DATAGRAM


@pytest.mark.parametrize("wildcard", ["0.0.0.0", "::"])
async def test_a_reply_comes_from_the_address_that_was_called(wildcard):
    host, loop = Host(), asyncio.get_running_loop()
    with socket.socket(type=socket.SOCK_DGRAM) as caller:
        caller.setblocking(False)
        try:
            socket.socket(socket.AF_INET6 if ":" in wildcard else socket.AF_INET).close()
            caller.bind(("127.0.0.2", 0))
        except OSError:
            pytest.skip("this machine has no IPv6, or only one loopback address")
        try:
            _, port = host.bind((wildcard, 0), host.send)
            for called in ("127.0.0.3", "127.0.0.4"):
                caller.sendto(b"echo", (called, port))
                reply = await asyncio.wait_for(loop.sock_recvfrom(caller, 16), 30)
                assert reply == (b"echo", (called, port))
        finally:
            host.close()
