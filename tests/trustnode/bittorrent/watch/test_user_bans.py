"""The user's own bans and lists stay the user's."""

import asyncio
import gzip
import shutil

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer as Server

from protocols.errors import StoreError
from tests.trustnode.bittorrent.watch.fakes import SIZE, Peer, Qbittorrent, Transmission
from tests.waiting import until
from trustnode.bittorrent.watch.runner import lift
from trustnode.remote import AsyncRemoteNode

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
        await client.polled()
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


async def test_manual_bans_are_published_when_asked_and_retracted_when_lifted(home):
    client = await home.client(Qbittorrent())
    client.banned = [THEIRS, "192.168.1.5", "10.0.0.1 - 10.0.0.9"]
    home.node.deny(OURS)
    async with home.watching(client, publish_bans=True):
        await until(lambda: client.refuses(OURS))
        await until(home.rated)
        await client.polled()
    assert await home.rated() == [(THEIRS, 0, "manual")]
    assert (await home.node.blocked(THEIRS)).until is None
    client.banned.remove(THEIRS)
    async with home.watching(client):
        await until(home.has_no_ratings)
        await client.polled()
    assert client.changes == ["transfer/banPeers"]


async def test_a_ban_is_retracted_though_the_watcher_stopped_as_it_published_it(home, monkeypatch):
    failures = [StoreError("the disk is full")]

    async def fail_once_then_hang(*arguments, report=AsyncRemoteNode.report, **keywords):
        if failures:
            raise failures.pop()
        await report(*arguments, **keywords)
        await asyncio.Event().wait()

    monkeypatch.setattr(AsyncRemoteNode, "report", fail_once_then_hang)
    client = await home.client(Qbittorrent())
    client.banned = [THEIRS]
    async with home.watching(client, publish_bans=True):
        await until(home.rated)
    client.banned = []
    async with home.watching(client):
        await until(home.has_no_ratings)
        await client.polled()
    assert client.banned == []


async def test_a_lifted_ban_that_a_dialog_saves_back_is_never_published(home):
    client = await home.client(Qbittorrent())
    home.node.deny(OURS)
    async with home.watching(client):
        await until(lambda: client.banned)
        home.node.unlist(OURS)
        await until(lambda: not client.banned)
        await client.polled()
    client.banned = [OURS, THEIRS]
    async with home.watching(client, publish_bans=True):
        await until(home.rated)
        await client.polled()
    assert await home.rated() == [(THEIRS, 0, "manual")]


async def test_a_user_who_lifts_our_ban_in_the_client_is_told_how_to(home, caplog):
    client = await home.client(Qbittorrent())
    home.node.deny(OURS)
    async with home.watching(client):
        await until(lambda: client.banned)
        await client.polled()
        assert "again" not in caplog.text
        client.banned = []
        await until(lambda: client.banned)
    assert f"trustnode allow {OURS}" in caplog.text


async def test_a_web_seed_is_no_peer(home):
    client = await home.client(Qbittorrent())
    client.connect(Peer(THEIRS, 0, SIZE, name="nginx"))
    async with home.watching(client):
        await client.polled(8)
    assert await home.rated() == []


async def test_a_damaged_record_of_our_bans_is_named_and_nothing_is_lifted(home, caplog):
    client = await home.client(Qbittorrent())
    folder = home.options(client).folder(home.directory)
    folder.mkdir(parents=True)
    (folder / "bans.json").write_text('{"format": 1, "state": [7]}')
    with pytest.raises(StoreError, match=r"bans\.json is damaged"):
        await lift(home.directory, home.options(client))
    home.node.deny(OURS)
    async with home.watching(client):  # as under `trustnode run`, whose node must go on
        await until(lambda: "bans.json is damaged" in caplog.text)
        (folder / "bans.json").unlink()
        await until(lambda: client.banned)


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


async def test_a_list_of_the_users_that_is_emptied_does_not_hold_up_our_bans(home, publisher):
    publisher.content = b"# It is no longer kept up.\n"
    client = await with_a_list(home, publisher.url)
    async with home.watching(client):
        await until(lambda: client.refuses(OURS))
    assert not client.refuses(THEIRS)


async def test_transmission_keeps_the_users_list_and_url(home, publisher):
    client = await with_a_list(home, publisher.url)
    async with home.watching(client):
        await until(lambda: client.refuses(OURS))
        await client.polled()
        assert client.refuses(THEIRS)
        assert client.settings == {"blocklist-enabled": True, "blocklist-url": publisher.url}
        publisher.content = b"<html>Down for repair at 192.0.2.1</html>"
        client.blocklist = [THEIRS]  # as after the user's own update
        await until(lambda: client.refuses(OURS))
        assert client.refuses(THEIRS)
    await lift(home.directory, home.options(client))
    assert (client.refuses(OURS), client.refuses(THEIRS)) == (False, True)


@pytest.mark.parametrize("enabled", [True, False])
@pytest.mark.parametrize("url", ["{}.gone", ""])
async def test_a_list_that_we_cannot_fetch_is_never_replaced(home, publisher, caplog, url, enabled):
    client = await with_a_list(home, url.format(publisher.url), enabled)
    async with home.watching(client):
        await until(lambda: "no ban is put in" in caplog.text)
    assert not await lift(home.directory, home.options(client))
    assert client.changes == []


async def test_what_we_left_in_a_transmission_without_a_list_is_not_taken_for_the_users(home):
    client = await home.client(Transmission())
    home.node.deny(OURS)
    for _ in range(2):
        async with home.watching(client):
            await until(lambda: client.refuses(OURS))
        assert await lift(home.directory, home.options(client))
        assert not client.refuses(OURS)


@pytest.mark.parametrize("whose", ["home", "other"])
async def test_the_users_list_may_be_a_nodes(home, homes, whose):
    publisher = home if whose == "home" else await homes("other")
    publisher.node.deny(THEIRS)
    url = await asyncio.to_thread(publisher.api.blocking.blocklist_url, format="dat")
    client = await with_a_list(home, url)
    async with home.watching(client):
        await until(lambda: client.refuses(OURS))
        assert client.refuses(THEIRS)
        home.node.unlist(OURS)
        await until(lambda: not client.refuses(OURS))
    await lift(home.directory, home.options(client))
    assert (client.refuses(OURS), client.refuses(THEIRS)) == (False, True)


async def test_a_list_that_the_user_has_switched_off_stays_off(home, publisher):
    client = await with_a_list(home, publisher.url, enabled=False)
    async with home.watching(client):
        await until(lambda: client.refuses(OURS))
        home.node.deny("192.0.2.9")
        await until(lambda: client.refuses("192.0.2.9"))
        assert not client.refuses(THEIRS)
    await lift(home.directory, home.options(client))
    assert client.settings == {"blocklist-enabled": False, "blocklist-url": publisher.url}


async def test_the_users_url_comes_back_from_our_own_though_the_state_is_lost(home, publisher):
    url = f"{publisher.url}?id=a+b%20c&d=%25#e"
    client = await with_a_list(home, url)
    ours = []
    update = client._blocklist_update

    async def noting_update(arguments):
        ours.append(client.settings["blocklist-url"])
        await update(arguments)

    client._blocklist_update = noting_update
    async with home.watching(client):
        await until(lambda: client.refuses(OURS))
    shutil.rmtree(home.directory / "watch")
    client.settings["blocklist-url"] = ours[0]
    assert await lift(home.directory, home.options(client))
    assert client.settings["blocklist-url"] == url
    assert (client.refuses(OURS), client.refuses(THEIRS)) == (False, True)


async def test_the_users_url_comes_back_after_a_crash_in_mid_update(home, publisher):
    client = await with_a_list(home, publisher.url)
    async with home.watching(client):
        await until(lambda: client.refuses(OURS))
    client.settings["blocklist-url"] = "http://127.0.0.1:1/trustnode-watch-00"
    async with home.watching(client):
        await until(lambda: client.settings["blocklist-url"] == publisher.url)
    assert client.refuses(THEIRS)
