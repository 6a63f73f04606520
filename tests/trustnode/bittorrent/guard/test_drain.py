"""The drain detector on a real libtorrent session."""

import asyncio
import logging

import pytest

from tests.trustnode.bittorrent.guard.hosting import add, filtered
from tests.trustnode.bittorrent.watch.swarm import Taker, Torrent
from tests.waiting import until
from trustnode import SyncNode
from trustnode.bittorrent import Guard
from trustnode.bittorrent.client.torrents import load_torrent
from trustnode.bittorrent.guard import peer_monitor
from trustnode.lab.swarm import Content

DRAINER = "127.0.9.9"
FILM = Torrent("film")
FAST = 60e6  # bytes a second


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch):
    monkeypatch.setattr(peer_monitor, "ROUND", 0.05)


async def seeding(swarm, session, torrent=FILM):
    """Returns where the session listens."""
    folder = swarm.folder()
    torrent.write(folder)
    params = load_torrent(torrent.file)
    params.save_path = str(folder)
    handle = session.add_torrent(params)
    await until(lambda: handle.status().is_seeding)
    return session.get_settings()["outgoing_interfaces"], session.listen_port()


async def visit(taker, copies, stay=0.5):
    return await asyncio.to_thread(taker.visit, copies, stay, FAST)


async def drain(taker, node):
    """Calls again whenever it is dropped, until it is blocked."""

    async def is_blocked():
        await asyncio.to_thread(taker.visit, 5, rate=FAST)
        return (await node.blocked(DRAINER)).blocked

    await until(is_blocked, every=0.05)


async def test_a_drainer_is_cut_off_and_a_downloader_earns_no_rating(swarm, network, session):
    node = network.nodes[0]
    address = await seeding(swarm, session)
    async with Guard(node, session, pop_alerts=True, drain=True) as guard:
        content = Content(FILM.name, {}, FILM.file)
        honest = add(await swarm.session(swarm.host()), content, swarm.folder(), [address])
        await until(lambda: honest.status().is_seeding)
        await drain(Taker(FILM, DRAINER, address), node)
        assert guard.refuses(DRAINER)
        await until(lambda: filtered(session, DRAINER))
        later = Taker(FILM, DRAINER, address)
        await visit(later, 1)
        assert later.taken == 0
    assert [(one["subject"], one["cause"]) for one in await node.ratings()] == [
        (f"ip:{DRAINER}", "drain")
    ]
    (evidence,) = node.parts.evidence.all()
    assert (evidence.outcome, evidence.dealings[0].torrent) == ("convicted", "film")


async def test_what_it_took_is_remembered_across_torrents_and_guards(swarm, network, session):
    """It takes 17 MB of each torrent, and the first test comes at 25 MB."""
    node = network.nodes[0]
    first, second = [
        Taker(torrent, DRAINER, await seeding(swarm, session, torrent))
        for torrent in (FILM, Torrent("sequel"))
    ]
    async with Guard(node, session, pop_alerts=True, drain=True):
        assert await visit(first, 0.8, stay=1)
    async with Guard(node, session, pop_alerts=True, drain=True):
        assert not await visit(second, 0.8, stay=30)
    assert await node.ratings() == []


@pytest.mark.parametrize("is_allowed", [False, True])
async def test_a_known_drainer_is_paused_by_its_name(swarm, network, session, is_allowed):
    node = network.nodes[0]
    taker = Taker(FILM, DRAINER, await seeding(swarm, session), b"-DT0001-")
    async with Guard(node, session, pop_alerts=True, drain=True, allow_known_drainers=is_allowed):
        assert await visit(taker, 0.01, stay=1 if is_allowed else 30) == is_allowed
        await until(lambda: is_allowed or node.parts.evidence.all("pauses"))
    assert await node.ratings() == []


@pytest.mark.parametrize(
    ("torrent", "options"),
    [(FILM, {}), (Torrent("own", private=True), {"drain": True})],
    ids=["not asked", "private"],
)
async def test_it_judges_only_when_asked_and_only_public_torrents(
    swarm, network, session, torrent, options
):
    node = network.nodes[0]
    address = await seeding(swarm, session, torrent)
    async with Guard(node, session, pop_alerts=True, **options):
        assert await visit(Taker(torrent, DRAINER, address), 4, stay=1)
    assert await node.ratings() == []


async def test_a_dry_run_only_tells(swarm, network, session, caplog):
    caplog.set_level(logging.INFO, "trustnode.bittorrent")
    node = network.nodes[0]
    address = await seeding(swarm, session)
    async with Guard(node, session, pop_alerts=True, drain=True, dry_run=True):
        visiting = asyncio.create_task(visit(Taker(FILM, DRAINER, address), 3, stay=2))
        await until(lambda: f"would test {DRAINER}" in caplog.text)
        assert await visiting
    assert await node.ratings() == []
    assert not (node.data_dir / "watch").exists()


async def test_it_works_on_a_sync_node(swarm, session, tmp_path):
    taker = Taker(FILM, DRAINER, await seeding(swarm, session))
    node = SyncNode(tmp_path, listen="127.0.0.1:0", network="test.local", identity_work=0)
    with node, Guard(node, session, pop_alerts=True, drain=True):
        assert not await asyncio.to_thread(taker.take, 1000, node.ratings, FAST)
        await until(lambda: filtered(session, DRAINER))
    assert node.data_dir == tmp_path
