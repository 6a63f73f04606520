"""Lookups on the simulated network: exact, quick among the dead, and hard to mislead."""

from statistics import median

import pytest

from overlay.transport.contact import Contact
from protocols.limits import K
from tests.bench import scale
from tests.overlay import hostile
from tests.overlay.no_crypto import no_crypto
from tests.overlay.simulation import PORT, simulate, simulated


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
async def test_two_fifths_of_the_nodes_hostile_to_lookups(net):
    with no_crypto():
        routers = await scale.build(net, 400)
        liars = set(net.random.sample(routers, len(routers) * 2 // 5))
        askers = [router for router in routers if router not in liars]
        for attack, referrals in hostile.ways_to_mislead(net, liars).items():
            for router in liars:
                hostile.refer(router, referrals)
            *_, complete = await scale.look_up(net, routers, askers, 200)
            assert complete >= 0.99, attack


@simulated
async def test_one_honest_answer_is_followed_though_liars_name_closer_accomplices(net):
    key = bytes(20)
    routers = [await net.router(upkeep=False) for _ in range(40)]
    routers.sort(key=lambda router: router.me.id)
    sought, accomplices, guide, liars = routers[0], routers[1:21], routers[25], routers[30:37]
    honest, asker = routers[38:]
    for router in (*liars, *accomplices):
        hostile.refer(router, lambda key: [one.me for one in accomplices[:10]])
    hostile.refer(honest, lambda key: [guide.me])
    hostile.refer(guide, lambda key: [sought.me])  # its own table has it only by chance
    for router in routers[:30] + routers[37:38]:
        asker.table.forget(router.me.id)
    for router in (*liars, honest):
        await asker.dht.ping(router.me)
    assert (await found_ids(asker, key))[0] == sought.me.id


def test_links_with_no_crypto_send_the_same_packets():
    async def traffic(net):
        sizes = []
        net.tap = lambda packet, source, target: sizes.append((packet[0], len(packet)))
        await scale.build(net, 6)
        return sizes

    with no_crypto():
        without = simulate(traffic)
    assert simulate(traffic) == without
