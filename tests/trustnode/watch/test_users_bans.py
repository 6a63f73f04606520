"""The user's own bans and lists stay the user's."""

import gzip

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer as Server

from protocols.errors import StoreError
from tests.trustnode.watch.fakes import SIZE, Peer, Qbittorrent, Transmission
from tests.trustnode.watch.waiting import rounds, until
from trustnode.watch.attach import lift

OURS = "203.0.113.7"
THEIRS = "198.51.100.66"


@pytest.mark.parametrize("version", ["4.5.2", "5.3.0"])
async def test_qbittorrent_keeps_what_the_user_banned_even_if_we_did_too(home, version):
    client = await home.client(Qbittorrent(version))
    theirs = [THEIRS, "2001:db8::66", "10.0.0.1 - 10.0.0.9"]
    client.banned = theirs.copy()
    targets = THEIRS, "2001:db8::66", OURS, "192.0.2.0/24", *(f"100.0.0.{2 * n}" for n in range(99))
    for target in targets:
        home.node.deny(target)
    async with home.watching(client):
        await until(lambda: client.refuses(OURS))
        await rounds(client)
        assert client.refuses("192.0.2.1") == (version == "5.3.0")
        assert len(client.changes) == 1
        client.banned.append("198.51.100.67")
        for target in targets:
            home.node.unlist(target)
        await until(lambda: client.banned == [*theirs, "198.51.100.67"])
    assert await home.rated() == []


async def test_a_lifted_ban_that_a_killed_qbittorrent_brings_back_is_lifted_again(home, caplog):
    client = await home.client(Qbittorrent())
    home.node.deny(OURS)
    async with home.watching(client, publish_bans=True):
        await until(lambda: client.banned)
        home.node.unlist(OURS)
        await until(lambda: "lifted" in caplog.text)
        await client.stop()
        await until(lambda: "cannot reach" in caplog.text)
        client.banned = [OURS]
        await client.start()
        await until(lambda: not client.banned)
    assert await home.rated() == []


async def test_bans_by_hand_are_published_when_asked_and_retracted_when_lifted(home):
    client = await home.client(Qbittorrent())
    client.banned = [THEIRS, "192.168.1.5", "10.0.0.1 - 10.0.0.9"]
    home.node.deny(OURS)
    async with home.watching(client, publish_bans=True):
        await until(lambda: client.refuses(OURS))
        await until(home.rated)
        await rounds(client)
    assert await home.rated() == [(THEIRS, 0, "manual")]
    assert (await home.node.blocked(THEIRS)).until is None
    client.banned.remove(THEIRS)
    async with home.watching(client):
        await until(lambda: _has_no_ratings(home))
        await rounds(client)
    assert client.changes == ["transfer/banPeers"]


async def _has_no_ratings(home):
    return not await home.rated()


async def test_a_web_seed_is_no_peer(home):
    client = await home.client(Qbittorrent())
    client.connect(Peer(THEIRS, 0, SIZE, name="nginx"))
    async with home.watching(client):
        await rounds(client, 8)
    assert await home.rated() == []


async def test_a_damaged_record_of_our_bans_is_named_and_nothing_is_lifted(home):
    client = await home.client(Qbittorrent())
    folder = home.options(client).target.folder(home.directory)
    folder.mkdir(parents=True)
    (folder / "bans.json").write_text('{"format": 1, "state": [7]}')
    with pytest.raises(StoreError, match=r"bans\.json is damaged"):
        await lift(home.directory, home.options(client))


@pytest.fixture
async def publisher():
    async def give(request):
        return web.Response(body=server.content)

    app = web.Application()
    app.router.add_get("/list.gz", give)
    async with Server(app) as server:
        server.content = gzip.compress(f"mine:{THEIRS}-{THEIRS}".encode())
        server.url = str(server.make_url("/list.gz"))
        yield server


async def with_a_list(home, url, enabled=True):
    client = await home.client(Transmission())
    client.settings = {"blocklist-enabled": enabled, "blocklist-url": url}
    client.blocklist = [THEIRS]
    home.node.deny(OURS)
    return client


async def test_transmission_keeps_the_users_list_and_url(home, publisher):
    client = await with_a_list(home, publisher.url)
    async with home.watching(client):
        await until(lambda: client.refuses(OURS))
        await rounds(client)
        assert client.refuses(THEIRS)
        assert client.settings == {"blocklist-enabled": True, "blocklist-url": publisher.url}
        publisher.content = b"<html>Down for repair at 192.0.2.1</html>"
        client.blocklist = [THEIRS]  # as after the user's own update
        await until(lambda: client.refuses(OURS))
        assert client.refuses(THEIRS)
    await lift(home.directory, home.options(client))
    assert (client.refuses(OURS), client.refuses(THEIRS)) == (False, True)


async def test_a_list_that_we_cannot_fetch_is_never_replaced(home, publisher, caplog):
    client = await with_a_list(home, publisher.url + ".gone")
    async with home.watching(client):
        await until(lambda: "no ban is put in" in caplog.text)
    assert client.changes == []


async def test_a_list_that_the_user_has_switched_off_stays_off(home, publisher):
    client = await with_a_list(home, publisher.url, enabled=False)
    async with home.watching(client):
        await until(lambda: client.refuses(OURS))
        home.node.deny("192.0.2.9")
        await until(lambda: client.refuses("192.0.2.9"))
        assert not client.refuses(THEIRS)
    await lift(home.directory, home.options(client))
    assert client.settings == {"blocklist-enabled": False, "blocklist-url": publisher.url}


async def test_the_users_url_comes_back_after_a_crash_in_mid_update(home, publisher):
    client = await with_a_list(home, publisher.url)
    async with home.watching(client):
        await until(lambda: client.refuses(OURS))
    client.settings["blocklist-url"] = "http://127.0.0.1:1/trustnode-watch-00"
    async with home.watching(client):
        await until(lambda: client.settings["blocklist-url"] == publisher.url)
    assert client.refuses(THEIRS)


async def test_a_transmission_that_cannot_reach_us_is_told_of(home, caplog):
    client = await home.client(Transmission())
    home.node.deny(OURS)
    client.reaches_us = False
    async with home.watching(client):
        await until(lambda: "--list-address" in caplog.text)
    assert client.settings["blocklist-url"] == ""


async def test_an_older_transmission_restarts_only_the_public_torrent_of_a_banned_peer(
    home, caplog
):
    client = await home.client(Transmission("3.00"))
    client.connect(Peer(OURS))
    client.connect(Peer(OURS), "members", private=True)
    client.connect(Peer(THEIRS), "other")
    client.connect(Peer("2001:db8::7"), "other")
    home.node.deny(OURS)
    home.node.deny("2001:db8::7")
    async with home.watching(client):
        await until(lambda: "torrent-start-now" in client.changes)
        await rounds(client)
    assert [len(one.peers) for one in client.torrents.values()] == [0, 1, 2]
    assert all(one.running for one in client.torrents.values())
    assert "counts no bytes" in caplog.text and "no IPv6" in caplog.text
