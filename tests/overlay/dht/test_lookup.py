"""Lookups on the simulated network: exact, quick among the dead, and hard to mislead."""

from statistics import median

import pytest

from overlay.dht.routing import closest
from overlay.transport.contact import Contact
from protocols.limits import K
from tests.overlay import hostile
from tests.overlay.simulation import PORT, simulated


def truly_closest(routers, key):
    return sorted((router.me.id for router in routers), key=lambda id: xor(id, key))[:K]


def xor(a, b):
    return int.from_bytes(a) ^ int.from_bytes(b)


async def found_ids(router, key):
    return [contact.id for contact in (await router.dht.locate(key)).managers]


@simulated
async def test_a_lookup_finds_exactly_the_closest(net):
    routers = [await net.router() for _ in range(60)]
    for _ in range(100):
        key = net.random.randbytes(20)
        assert await found_ids(net.random.choice(routers), key) == truly_closest(routers, key)


@simulated
async def test_the_dead_cost_a_moment_not_a_timeout(net):
    net.delay = (0.001, 0.002)
    routers = [await net.router() for _ in range(32)]
    for router in routers[::4]:
        router.host.unbind()
    living, times = [router for router in routers if router.host.bound], []
    for router in living:
        key, started = net.random.randbytes(20), net.loop.time()
        assert (await found_ids(router, key))[:5] == truly_closest(living, key)[:5]  # a majority
        times.append(net.loop.time() - started)
    assert median(times) < 0.2  # in virtual time


@simulated
async def test_a_public_peer_cannot_refer_us_to_private_addresses(net):
    liar, asker = await net.router(), await net.router()
    inside = ["127.0.0.1", "10.0.0.5", "192.168.1.1", "169.254.7.7", "224.0.0.1", "::1", "fd00::1"]
    inside += ["::ffff:10.0.0.5", "0.0.0.0", "255.255.255.255"]
    hostile.refer(liar, lambda key: [Contact(key, (ip, PORT)) for ip in inside])
    targets = set()
    net.tap = lambda packet, source, target: targets.add(target)
    await asker.dht.locate(bytes(20))
    assert targets == {liar.me.address, asker.me.address}
    assert asker.stats.drops["private_referral"] == len(inside)


@pytest.mark.parametrize(("subnet", "most"), [("51.1.1", 10), ("172.18.0", 24)])
@simulated
async def test_one_subnet_gets_few_contacts_unless_it_is_private(net, subnet, most):
    first = await net.router(f"{subnet}.200:{PORT}")
    for n in range(1, 25):
        await net.router(f"{subnet}.{n}:{PORT}")
    managers = (await first.dht.locate(bytes(20))).managers
    if most == 24:
        assert (len(first.table.live), len(managers)) == (24, K)
    else:
        assert 2 <= len(first.table.live) <= most
        assert len(managers) == 2


@pytest.mark.slow
@simulated
async def test_a_fifth_of_the_nodes_hostile_to_lookups(net):
    """A read is complete if it reaches an honest one of the true managers."""
    routers = [await net.router(upkeep=False) for _ in range(300)]
    liars = net.random.sample(routers, len(routers) // 5)
    gang = {router.me.long_id: router.me for router in liars}
    askers = [router for router in routers if router not in liars]
    attacks = {
        "accomplices": lambda key: closest(gang, int.from_bytes(key), 10),
        "silence": lambda key: [],
        "phantoms": hostile.phantoms(net),
    }
    for attack, referrals in attacks.items():
        for router in liars:
            hostile.refer(router, referrals)
        reached = whole = 0
        for _ in range(200):
            key = net.random.randbytes(20)
            wanted = {id for id in truly_closest(routers, key) if int.from_bytes(id) not in gang}
            found = set(await found_ids(net.random.choice(askers), key))
            reached, whole = reached + bool(found & wanted), whole + (found >= wanted)
        print(f"{attack}: {reached} of 200 reached an honest manager, {whole} all of them")
        assert reached >= 198
